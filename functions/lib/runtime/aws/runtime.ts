/** A function's `Runtime` on AWS: its secrets, logs and metrics, ledger and queues. */

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@aws-lambda-powertools/logger';
import { Metrics } from '@aws-lambda-powertools/metrics';
import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { SQSClient } from '@aws-sdk/client-sqs';
import * as z from 'zod';
import { dynamoStore } from '../../ledger/dynamo.ts';
import { openLedger } from '../../ledger/ledger.ts';
import type { Event } from '../../model/events.ts';
import { QUEUE_NAMES } from '../../model/messages.ts';
import { hashPolicy, policySchema } from '../../policy/schema.ts';
import { CredentialsError } from '../../util/errors.ts';
import { jsonOf, proxySetting } from '../../util/http/exchange.ts';
import { type DigestSecretName, isDigestSecret, type SecretName, type Secrets } from '../../util/secrets.ts';
import { MINUTE_MS, SECOND_MS } from '../../util/time.ts';
import { createGates, type Runtime } from '../runtime.ts';
import type { Environment, SecretGroup } from './topology.ts';
import { POLICY_ASSET, QUEUE_VARIABLES, readEnvironment, SECRET_VARIABLES } from './topology.ts';
import { METRIC_NAMESPACE, metricsOf } from './metrics.ts';
import { sqsQueues } from './sqs.ts';

const GROUPS: Record<Exclude<SecretName, DigestSecretName>, SecretGroup> = {
  POLARIS_API_TOKEN: 'polaris',
  COVERITY_API_TOKEN: 'coverity',
  SQUORE_API_TOKEN: 'squore',
  JIRA_EMAIL: 'jira',
  JIRA_API_TOKEN: 'jira',
  LDAP_PASSWORD: 'directory',
  SCAN_WEBHOOK_SECRET: 'webhooks',
  JIRA_WEBHOOK_SECRET: 'webhooks',
  UPLOAD_SECRET: 'webhooks',
};
const CACHE_MS = 5 * MINUTE_MS;
/** How long a missing value or a failure is kept. Without it, each anonymous webhook request would cost a call. */
const RETRY_MS = 10 * SECOND_MS;
const valuesSchema = z.record(z.string(), z.string());

interface Fetch {
  values: Promise<Record<string, string>>;
  /** Absent while the call is under way. */
  ended?: { at: number; names: string[] };
}

function isStale({ ended }: Fetch, name: SecretName): boolean {
  return ended !== undefined && Math.abs(Date.now() - ended.at) >= (ended.names.includes(name) ? CACHE_MS : RETRY_MS);
}

/** Secrets Manager secrets, each a JSON object whose keys are the secrets' names. */
export function storedSecrets(client: SecretsManagerClient, environment: Environment): Secrets {
  const cache = new Map<string, Fetch>();
  const secretIdOf = (name: SecretName): string | undefined =>
    environment[SECRET_VARIABLES[isDigestSecret(name) ? 'digest' : GROUPS[name]]];

  async function fetchValues(SecretId: string): Promise<Record<string, string>> {
    try {
      const { SecretString = '' } = await client.send(new GetSecretValueCommand({ SecretId }));
      const values = valuesSchema.safeParse(jsonOf(SecretString)).data;
      if (!values)
        throw new CredentialsError(`The secret ${SecretId} must be a JSON object of texts, such as {"NAME": "value"}.`);
      return values;
    } catch (error) {
      // A secret that has been created but never given a value.
      if (error instanceof Error && error.name === 'ResourceNotFoundException') return {};
      throw error;
    }
  }

  function startFetch(secretId: string): Fetch {
    const started: Fetch = { values: fetchValues(secretId) };
    const end = (values: Record<string, string>): void => {
      started.ended = { at: Date.now(), names: Object.keys(values).filter((name) => values[name]?.trim()) };
    };
    // Each reader gets the failure from `values`.
    started.values.then(end, () => end({}));
    return started;
  }

  return {
    async read(name) {
      const secretId = secretIdOf(name);
      if (!secretId) return undefined;
      let entry = cache.get(secretId);
      if (!entry || isStale(entry, name)) {
        entry = startFetch(secretId);
        cache.set(secretId, entry);
      }
      return (await entry.values)[name];
    },
    forget: () => cache.clear(),
    howToSet: (name) =>
      `Store it under the key ${name} in the Secrets Manager secret ${secretIdOf(name) ?? 'of this stack'}.`,
  };
}

/** Powertools' name for the request id. */
const REQUEST_ID = 'function_request_id';

function levelOf(event: Event): 'info' | 'warn' | 'error' {
  if (event.type === 'deferred') return event.failed ? 'error' : 'warn';
  if (event.type === 'problem' || event.type === 'webhook-failed' || event.type === 'credentials-rejected')
    return 'error';
  return event.type === 'warning' || event.type === 'duplicate' ? 'warn' : 'info';
}

/** One JSON log line for each event, and embedded metrics whose only dimension is the deployment. */
export function cloudWatchTelemetry(deploymentName: string): Required<Pick<Runtime, 'begin' | 'emit' | 'flush'>> {
  const logger = new Logger({ serviceName: deploymentName });
  const metrics = new Metrics({ namespace: METRIC_NAMESPACE, serviceName: deploymentName });
  let requestId: string | undefined;
  return {
    begin(id) {
      requestId = id;
    },
    emit(event) {
      const { type, message = type, ...details } = { message: undefined, ...event };
      logger[levelOf(event)](message, { event: type, [REQUEST_ID]: requestId, ...details });
      for (const [name, count] of metricsOf(event)) {
        // Each time, as a full buffer is published by itself and loses its metadata.
        if (requestId) metrics.addMetadata(REQUEST_ID, requestId);
        metrics.addMetric(name, 'Count', count);
      }
    },
    flush() {
      if (metrics.hasStoredMetrics()) metrics.publishStoredMetrics();
    },
  };
}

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
