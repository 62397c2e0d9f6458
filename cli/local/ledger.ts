import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { CreateTableCommand, DescribeTableCommand, DynamoDBClient, ListTablesCommand } from '@aws-sdk/client-dynamodb';
import dynalite from 'dynalite';
import { Level } from 'level';
import { dynamoStore } from '../../functions/lib/aws/dynamo.ts';
import type { Store } from '../../functions/lib/model/store.ts';
import { messageOf, SetupError } from '../../functions/lib/util/errors.ts';
import { listen, loopbackClient } from './loopback.ts';

export interface Dynamo {
  endpoint: string;
  client: DynamoDBClient;
  close(): Promise<void>;
}

const TableName = 'ledger';

/** LevelDB's own lock keeps a second process out, and dies with its holder. dynalite hides the reason when it meets it. */
async function checkOpens(path: string, stateDir: string): Promise<void> {
  try {
    await mkdir(path, { recursive: true, mode: 0o700 });
    const database = new Level(path);
    await database.open();
    await database.close();
  } catch (error) {
    const cause = error instanceof Error && error.cause instanceof Error ? error.cause : error;
    if (cause instanceof Error && 'code' in cause && cause.code === 'LEVEL_LOCKED') {
      throw new SetupError(
        `Another polaris-triage is using ${stateDir}. Wait for it to end or, if it is "serve", stop it.`,
      );
    }
    throw new SetupError(
      `The ledger in ${stateDir} cannot be opened (${messageOf(cause)}). Choose a writable directory with --state.`,
    );
  }
}

export function ledgerPath(stateDir: string): string {
  return join(stateDir, 'ledger');
}

/** DynamoDB on loopback: on disk in `stateDir`, or in memory without one. */
export async function startDynamo(stateDir?: string): Promise<Dynamo> {
  if (stateDir) await checkOpens(ledgerPath(stateDir), stateDir);
  const server = dynalite({ path: stateDir && ledgerPath(stateDir), createTableMs: 0 });
  const endpoint = await listen(server);
  const client = new DynamoDBClient(loopbackClient(endpoint));
  return {
    endpoint,
    client,
    async close() {
      client.destroy();
      await promisify(server.close.bind(server))();
    },
  };
}

/** dynalite activates a table a moment after creating it. */
export async function untilActive(client: DynamoDBClient, name: string): Promise<void> {
  for (let attempt = 0; attempt < 500; attempt++) {
    if ((await client.send(new DescribeTableCommand({ TableName: name }))).Table?.TableStatus === 'ACTIVE') return;
    await sleep(10);
  }
  throw new SetupError(
    'The local ledger was interrupted while it was first being set up, and is empty. Delete the state directory.',
  );
}

export async function ledgerStore({ client }: Dynamo): Promise<Store> {
  if (!(await client.send(new ListTablesCommand({}))).TableNames?.includes(TableName)) {
    await client.send(
      new CreateTableCommand({
        TableName,
        BillingMode: 'PAY_PER_REQUEST',
        AttributeDefinitions: ['pk', 'sk'].map((AttributeName) => ({ AttributeName, AttributeType: 'S' })),
        KeySchema: [
          { AttributeName: 'pk', KeyType: 'HASH' },
          { AttributeName: 'sk', KeyType: 'RANGE' },
        ],
      }),
    );
  }
  await untilActive(client, TableName);
  return dynamoStore(client, TableName);
}
