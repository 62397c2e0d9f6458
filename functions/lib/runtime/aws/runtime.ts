import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { SQSClient } from '@aws-sdk/client-sqs';
import { dynamoStore } from '../../ledger/dynamo.ts';
import { POLICY_ASSET, QUEUE_VARIABLES, readEnvironment } from './environment.ts';
import { sqsQueues } from './sqs.ts';
import { storedSecrets } from './stored-secrets.ts';
import { cloudWatchTelemetry } from './telemetry.ts';
import { proxySetting } from '../../util/http/exchange.ts';
import { openLedger } from '../../ledger/ledger.ts';
import { QUEUE_NAMES } from '../../model/messages.ts';
import { hashPolicy, policySchema } from '../../policy/schema.ts';
import { createGates, type Runtime } from '../runtime.ts';

/** The SDK's own default is to wait for ever. */
export const CLIENT_OPTIONS = {
  requestHandler: { connectionTimeout: 3000, requestTimeout: 10_000, throwOnRequestTimeout: true },
};

function create(): Runtime {
  const environment = readEnvironment(process.env);
  const policy = policySchema.parse(JSON.parse(readFileSync(join(environment.LAMBDA_TASK_ROOT, POLICY_ASSET), 'utf8')));
  // Node.js makes `fetch` obey the proxy variables by itself, but the SDK brings its own agent.
  const proxied = proxySetting() && { httpsAgent: { keepAlive: true, proxyEnv: process.env } };
  const options = { requestHandler: { ...CLIENT_OPTIONS.requestHandler, ...proxied } };
  const queueUrls = Object.fromEntries(QUEUE_NAMES.map((queue) => [queue, environment[QUEUE_VARIABLES[queue]]]));
  const writable = new Set(environment.LEDGER_WRITES?.split(','));
  return {
    policy,
    policyHash: hashPolicy(policy),
    now: Date.now,
    sleep,
    ledger: openLedger(dynamoStore(new DynamoDBClient(options), environment.LEDGER_TABLE), {
      clock: { now: Date.now, timeZone: policy.timeZone },
      savesCorrections: (name) => writable.has(name),
    }),
    queues: sqsQueues(new SQSClient({ ...options, useQueueUrlAsEndpoint: false }), queueUrls),
    secrets: storedSecrets(new SecretsManagerClient(options), environment),
    gates: createGates(policy),
    ...cloudWatchTelemetry(environment.DEPLOYMENT_NAME),
  };
}

let runtime: Runtime | undefined;

/** Made on the first invocation, so that importing a handler has no effect. */
export function awsRuntime(): Runtime {
  runtime ??= create();
  return runtime;
}
