/** How other commands reach the ledger and the queues of a running `serve`. */
import { readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { SQSClient } from '@aws-sdk/client-sqs';
import * as z from 'zod';
import { dynamoStore } from '../../functions/lib/ledger/dynamo.ts';
import type { Queues } from '../../functions/lib/model/messages.ts';
import type { Store } from '../../functions/lib/model/store.ts';
import { sqsQueues } from '../../functions/lib/runtime/aws/sqs.ts';
import { codeOf, SetupError } from '../../functions/lib/util/errors.ts';
import { jsonOf } from '../../functions/lib/util/http/exchange.ts';
import { accessFilePath, LEDGER_TABLE, notYours } from './ledger.ts';
import { loopbackClient } from './loopback.ts';

const engineSchema = z.object({ endpoint: z.string().regex(/^http:\/\/127\.0\.0\.1:\d+$/), accessKey: z.string() });
const accessSchema = z.object({
  policyHash: z.string(),
  dynamo: engineSchema,
  sqs: engineSchema,
  queueUrls: z.record(z.string(), z.string()),
});
type Access = z.infer<typeof accessSchema>;

export interface Serving {
  store: Store;
  queues: Queues;
  /** Of the policy that `serve` was started with. */
  policyHash: string;
  close(): void;
}

/** Writes the keys to a file that only this user can read, and returns a function that removes it. */
export async function publishAccess(stateDir: string, access: Access): Promise<() => Promise<void>> {
  const file = accessFilePath(stateDir);
  const partial = `${file}.partial`;
  await rm(partial, { force: true });
  await writeFile(partial, JSON.stringify(accessSchema.parse(access)), { mode: 0o600, flag: 'wx' });
  await rename(partial, file);
  return () => rm(file, { force: true });
}

async function readAccess(stateDir: string): Promise<Access | undefined> {
  const file = accessFilePath(stateDir);
  try {
    // Windows has no user ids. There the folder's own access list decides.
    if (process.getuid && (await stat(file)).uid !== process.getuid()) throw notYours(stateDir);
    const access = accessSchema.safeParse(jsonOf(await readFile(file, 'utf8'))).data;
    if (access) return access;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
  throw new SetupError(`${file} is damaged, or is from another version of polaris-triage. Restart "serve".`);
}

function explainLostConnection<Args, Result>(next: (args: Args) => Promise<Result>): (args: Args) => Promise<Result> {
  return (args) =>
    next(args).catch((error: unknown) => {
      if (!['ECONNREFUSED', 'ECONNRESET', 'EPIPE'].includes(codeOf(error) ?? '')) throw error;
      throw new SetupError('"serve" stopped while this command was using its ledger. Run the command again.');
    });
}

/** Connects to the `serve` that holds a ledger's lock. Undefined if the holder is another command. */
export async function connectToServe(stateDir: string): Promise<Serving | undefined> {
  const access = await readAccess(stateDir);
  if (!access) return undefined;
  const dynamo = new DynamoDBClient(loopbackClient(access.dynamo));
  const sqs = new SQSClient({ ...loopbackClient(access.sqs), useQueueUrlAsEndpoint: false });
  dynamo.middlewareStack.add(explainLostConnection, { step: 'initialize' });
  sqs.middlewareStack.add(explainLostConnection, { step: 'initialize' });
  return {
    store: dynamoStore(dynamo, LEDGER_TABLE),
    queues: sqsQueues(sqs, access.queueUrls),
    policyHash: access.policyHash,
    close() {
      dynamo.destroy();
      sqs.destroy();
    },
  };
}
