import { fork, spawnSync, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import * as z from 'zod';
import { ledgerStore, startDynamo } from '../cli/local/ledger.ts';
import { newAccessKey } from '../cli/local/loopback.ts';
import { pump, type Mapping } from '../cli/local/pump.ts';
import { createWorkerQueue, startSqs } from '../cli/local/sqs.ts';
import {
  FUNCTION_NAMES,
  type FunctionName,
  POLICY_ASSET,
  QUEUE_VARIABLES,
  TIMEOUT_SECONDS,
  WORKER_NAMES,
  WORKER_QUEUES,
} from '../functions/lib/runtime/aws/topology.ts';
import type { Sandbox } from '../sandbox/sandbox.ts';
import { serve } from '../sandbox/server.ts';
import { policyFor } from './portfolio.ts';

const answerSchema = z.object({ result: z.unknown().optional(), error: z.string().optional(), peakMb: z.number() });
const batchResultSchema = z.object({ batchItemFailures: z.array(z.object({ itemIdentifier: z.string() })) });
const IMPORT_RUNS = 11;

function bundleOf(name: FunctionName): string {
  return resolve('dist/functions', name, 'index.mjs');
}

function medianMs(args: string[]): number {
  const runs = Array.from({ length: IMPORT_RUNS }, () => {
    const started = performance.now();
    if (spawnSync(process.execPath, args).status !== 0) throw new Error(`node ${args.join(' ')} failed.`);
    return performance.now() - started;
  });
  return Math.round(runs.toSorted((a, b) => a - b)[IMPORT_RUNS >> 1] ?? 0);
}

export function measureBundles(): { emptyMs: number; bundles: { name: string; kib: number; ms: number }[] } {
  const bundles = FUNCTION_NAMES.map((name) => ({
    name,
    kib: Math.round(statSync(bundleOf(name)).size / 1024),
    ms: medianMs([bundleOf(name)]),
  }));
  return { emptyMs: medianMs(['--eval', '']), bundles };
}

/** One full pass by the bundles, one process for each function, with batches of ten. Returns each one's peak memory. */
export async function runBundles(
  sandbox: Sandbox,
  policy = policyFor(sandbox),
): Promise<{ seconds: number; peakMb: Record<string, number> }> {
  const secretsManager = await serve(() => ({ status: 200, body: { SecretString: JSON.stringify(sandbox.secrets) } }));
  const accessKey = newAccessKey();
  const [sqs, dynamo] = await Promise.all([startSqs(accessKey), startDynamo(undefined, accessKey)]);
  await ledgerStore(dynamo);
  const workers = await Promise.all(
    WORKER_NAMES.map(async (name) => ({
      name,
      queue: WORKER_QUEUES[name],
      timeoutSeconds: TIMEOUT_SECONDS[name],
      queueUrl: await createWorkerQueue(sqs, name),
    })),
  );
  const root = mkdtempSync(join(tmpdir(), 'polaris-triage-'));
  writeFileSync(join(root, POLICY_ASSET), JSON.stringify(policy));
  const env = {
    ...Object.fromEntries(workers.map(({ queue, queueUrl }) => [QUEUE_VARIABLES[queue], queueUrl])),
    LAMBDA_TASK_ROOT: root,
    LEDGER_TABLE: 'ledger',
    DEPLOYMENT_NAME: 'bench',
    POLARIS_SECRET_ID: 'polaris',
    JIRA_SECRET_ID: 'jira',
    AWS_REGION: 'us-east-1',
    AWS_ACCESS_KEY_ID: accessKey,
    AWS_SECRET_ACCESS_KEY: 'bench',
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_ENDPOINT_URL: secretsManager.url,
    AWS_ENDPOINT_URL_SQS: sqs.endpoint,
    AWS_ENDPOINT_URL_DYNAMODB: dynamo.endpoint,
  };

  const children: ChildProcess[] = [];
  const peakMb: Record<string, number> = {};
  function launch(name: FunctionName, timeoutSeconds: number): (event: unknown) => Promise<unknown> {
    // Lambda sizes the heap to the function's memory. Without that, V8 would spread into all of this machine's.
    const execArgv = ['--max-old-space-size=460', '--max-semi-space-size=25'];
    const child = fork('bench/function-process.ts', [bundleOf(name), String(timeoutSeconds)], {
      env,
      execArgv,
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
    children.push(child);
    const died = once(child, 'exit').then(([code]) => [{ error: `${name} exited with ${String(code)}`, peakMb: 0 }]);
    return async (event) => {
      child.send(z.looseObject({}).parse(event));
      const answer = answerSchema.parse((await Promise.race([once(child, 'message'), died]))[0]);
      if (answer.error) throw new Error(answer.error);
      peakMb[name] = Math.round(answer.peakMb);
      return answer.result;
    };
  }

  try {
    const poll = launch('poll', TIMEOUT_SECONDS.poll);
    const mappings = workers.map(({ name, queueUrl, timeoutSeconds }): Mapping => {
      const invoke = launch(name, timeoutSeconds);
      return {
        queueUrl,
        timeoutSeconds,
        batchSize: 10,
        concurrency: 1,
        handler: async (event) => batchResultSchema.parse(await invoke(event)),
      };
    });
    const started = performance.now();
    await poll({ pass: 'full' });
    const errors: unknown[] = [];
    await pump(sqs.client, mappings, {
      keepWaiting: () => false,
      delivering() {},
      crashed: (error) => errors.push(error),
    });
    if (errors.length > 0) throw errors[0];
    return { seconds: (performance.now() - started) / 1000, peakMb };
  } finally {
    for (const child of children) child.kill();
    await Promise.all([sqs.close(), dynamo.close(), secretsManager.close()]);
    rmSync(root, { recursive: true });
  }
}
