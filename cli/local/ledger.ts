/** The local ledger: where its folder is, and the embedded DynamoDB that serves it. */

import { existsSync, statSync } from 'node:fs';
import { chmod, mkdir, rm, stat } from 'node:fs/promises';
import type { IncomingMessage } from 'node:http';
import { dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { CreateTableCommand, DescribeTableCommand, DynamoDBClient, ListTablesCommand } from '@aws-sdk/client-dynamodb';
import dynalite from 'dynalite';
import { Level } from 'level';
import { dynamoStore } from '../../functions/lib/ledger/dynamo.ts';
import type { Store } from '../../functions/lib/model/store.ts';
import { codeOf, messageOf, SetupError } from '../../functions/lib/util/errors.ts';
import { unique } from '../../functions/lib/util/lists.ts';
import { type Engine, listen, loopbackClient, newAccessKey, requireAccessKey } from './loopback.ts';

const DEFAULT_STATE = '.polaris-triage';

export interface StateOptions {
  config: string;
  state?: string;
}

export interface State {
  dir: string;
  hasLedger: boolean;
  /** The whole paths of the folders that were looked in. */
  searched: string[];
  /** A second ledger, beside the policy, which is not used. */
  other?: string;
}

function ledgerPath(stateDir: string): string {
  return join(stateDir, 'ledger');
}

export function notYours(stateDir: string): SetupError {
  return new SetupError(
    `The ledger in ${resolve(stateDir)} is closed to this user. Run the command as the user who owns that folder.`,
  );
}

function holdsLedger(stateDir: string): boolean {
  try {
    return statSync(ledgerPath(stateDir)).isDirectory();
  } catch (error) {
    // A folder that cannot be looked into must not pass for an empty one.
    if (codeOf(error) === 'EACCES' || codeOf(error) === 'EPERM') throw notYours(stateDir);
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return false;
    throw error;
  }
}

/** `--state` if given. Otherwise the folder in the working directory or, if only that exists, the folder beside the policy. */
export function findState({ config, state }: StateOptions, cwd = process.cwd()): State {
  const whole = (dir: string): string => resolve(cwd, dir);
  const besidePolicy = whole(join(dirname(config), DEFAULT_STATE));
  const candidates = state === undefined ? [DEFAULT_STATE, besidePolicy] : [state];
  const used = candidates.find((one) => holdsLedger(whole(one)));
  const dir = used ?? candidates.find((one) => existsSync(whole(one))) ?? state ?? DEFAULT_STATE;
  const hasOther = state === undefined && whole(dir) !== besidePolicy && existsSync(ledgerPath(besidePolicy));
  return {
    dir,
    hasLedger: used !== undefined,
    searched: unique(candidates.map(whole)),
    other: hasOther ? besidePolicy : undefined,
  };
}

export interface Dynamo extends Engine {
  client: DynamoDBClient;
  close(): Promise<void>;
}

export class LedgerInUse extends SetupError {}

export const LEDGER_TABLE = 'ledger';

/** Where `serve` leaves its keys for other commands. */
export function accessFilePath(stateDir: string): string {
  return join(ledgerPath(stateDir), 'serve.json');
}

/** The folder may have been made or restored with wider permissions. */
async function makePrivate(path: string): Promise<void> {
  await mkdir(path, { recursive: true, mode: 0o700 });
  const { uid, mode } = await stat(path);
  if (uid === process.getuid?.() && (mode & 0o077) !== 0) await chmod(path, 0o700);
}

/** LevelDB's own lock keeps a second process out, and dies with its holder. dynalite would hide that a lock is the cause. */
async function checkOpens(stateDir: string): Promise<void> {
  const path = ledgerPath(stateDir);
  try {
    await makePrivate(path);
    const database = new Level(path);
    await database.open();
    // The lock was free, so this can only be from a `serve` that crashed.
    await rm(accessFilePath(stateDir), { force: true });
    await database.close();
  } catch (error) {
    const cause = error instanceof Error && error.cause instanceof Error ? error.cause : error;
    if (codeOf(cause) === 'LEVEL_LOCKED')
      throw new LedgerInUse(
        `Another polaris-triage is using ${stateDir}. Wait for it to end. If it is "serve", that makes the passes already.`,
      );
    if (process.getuid && existsSync(path) && (await stat(path)).uid !== process.getuid()) throw notYours(stateDir);
    throw new SetupError(
      `The ledger in ${stateDir} cannot be opened (${messageOf(cause)}). Choose a writable directory with --state.`,
    );
  }
}

/** DynamoDB on loopback: on disk in `stateDir`, or in memory without one. */
export async function startDynamo(stateDir?: string, accessKey = newAccessKey()): Promise<Dynamo> {
  if (stateDir) await checkOpens(stateDir);
  const server = dynalite({ path: stateDir && ledgerPath(stateDir), createTableMs: 0 });
  // dynalite ends the whole process if a request breaks off, as that of an interrupted command does.
  server.on('request', (request: IncomingMessage) => request.removeAllListeners('error'));
  requireAccessKey(server, accessKey);
  const engine = { endpoint: await listen(server), accessKey };
  const client = new DynamoDBClient(loopbackClient(engine));
  return {
    ...engine,
    client,
    async close() {
      client.destroy();
      const closed = promisify(server.close.bind(server))();
      server.closeAllConnections();
      await closed;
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
  if (!(await client.send(new ListTablesCommand({}))).TableNames?.includes(LEDGER_TABLE)) {
    await client.send(
      new CreateTableCommand({
        TableName: LEDGER_TABLE,
        BillingMode: 'PAY_PER_REQUEST',
        AttributeDefinitions: ['pk', 'sk'].map((AttributeName) => ({ AttributeName, AttributeType: 'S' })),
        KeySchema: [
          { AttributeName: 'pk', KeyType: 'HASH' },
          { AttributeName: 'sk', KeyType: 'RANGE' },
        ],
      }),
    );
  }
  await untilActive(client, LEDGER_TABLE);
  return dynamoStore(client, LEDGER_TABLE);
}
