import { setTimeout as sleep } from 'node:timers/promises';
import { digestHandler } from '../../functions/digest/handler.ts';
import { syncDirectory } from '../../functions/directory/sync.ts';
import { evaluateHandler } from '../../functions/evaluate/handler.ts';
import { openLedger, type LedgerOptions } from '../../functions/lib/ledger/ledger.ts';
import type { Emit } from '../../functions/lib/model/events.ts';
import type { Pass, Queues } from '../../functions/lib/model/messages.ts';
import type { Store } from '../../functions/lib/model/store.ts';
import { directorySettings } from '../../functions/lib/policy/directory.ts';
import { hashPolicy, type Policy } from '../../functions/lib/policy/schema.ts';
import { hasSeveralSources } from '../../functions/lib/policy/scope.ts';
import { sqsQueues } from '../../functions/lib/runtime/aws/sqs.ts';
import { WORKER_NAMES, TIMEOUT_SECONDS, WORKER_QUEUES } from '../../functions/lib/runtime/aws/topology.ts';
import { createGates, type Runtime } from '../../functions/lib/runtime/runtime.ts';
import { messageOf } from '../../functions/lib/util/errors.ts';
import type { Secrets } from '../../functions/lib/util/secrets.ts';
import { pollHandler } from '../../functions/poll/handler.ts';
import { ticketsHandler } from '../../functions/tickets/handler.ts';
import { triageHandler } from '../../functions/triage/handler.ts';
import { webhookHandler } from '../../functions/webhook/handler.ts';
import type { WebhookResponse } from '../../functions/webhook/request.ts';
import type { Engine } from './loopback.ts';
import { contextFor, pump, watchRetries, type Mapping, type Unfinished } from './pump.ts';
import { createWorkerQueue, startSqs, type Sqs } from './sqs.ts';

export interface HostOptions extends Pick<LedgerOptions, 'savesCorrections'> {
  policy: Policy;
  secrets: Secrets;
  store: Store;
  emit: Emit;
  now?: () => number;
  /** How long one message may be waited for. The default is a minute. */
  patienceMs?: number;
  onDelivery?: () => void;
  observe?: Runtime['observe'];
  /** In place of the embedded SQS. */
  startQueues?: () => Promise<Sqs>;
}

/** The functions of the stack, in this process. */
export interface Host {
  runtime: Runtime;
  sqs: Engine;
  queueUrls: Record<string, string>;
  /** Syncs the directory first, if that is due. */
  startPass(pass: Pass): Promise<void>;
  syncDirectory: () => Promise<unknown>;
  digest: () => Promise<void>;
  /** Takes an HTTP API event. */
  webhook(event: unknown): Promise<WebhookResponse>;
  /** Works until the queues are empty and `stayUp` is false, and returns what would have needed a longer wait. */
  drain(stayUp?: () => boolean): Promise<Unfinished[]>;
  close(): Promise<void>;
}

const HANDLERS = { evaluate: evaluateHandler, triage: triageHandler, tickets: ticketsHandler };
const CONCURRENT_PROJECTS = 8;
const HEAD_START_MS = 2000;

export function localRuntime(
  { policy, secrets, store, emit, observe, savesCorrections, now = Date.now }: HostOptions,
  queues: Queues,
): Runtime {
  return {
    policy,
    policyHash: hashPolicy(policy),
    now,
    sleep,
    ledger: openLedger(store, { clock: { now, timeZone: policy.timeZone }, savesCorrections }),
    queues,
    secrets,
    gates: createGates(policy, now),
    emit,
    observe,
    flush() {},
  };
}

export async function startHost(options: HostOptions): Promise<Host> {
  const sqs = await (options.startQueues ?? startSqs)();
  const workers = await Promise.all(
    WORKER_NAMES.map(async (name) => ({ name, queueUrl: await createWorkerQueue(sqs, name) })),
  );
  const retries = watchRetries(options.patienceMs ?? 60_000);
  const emit: Emit = (event) => {
    if (event.type === 'deferred') retries.deferred(event);
    options.emit(event);
  };
  const queueUrls = Object.fromEntries(workers.map(({ name, queueUrl }) => [WORKER_QUEUES[name], queueUrl]));
  const queues = sqsQueues(sqs.client, queueUrls);
  const runtime = localRuntime({ ...options, emit, savesCorrections: () => true }, queues);
  const poll = pollHandler(() => runtime);
  const webhook = webhookHandler(() => runtime);
  const digest = digestHandler(() => runtime);
  const syncIfDue = directorySchedule(runtime);
  const mappings = workers.map(({ name, queueUrl }): Mapping => ({
    queueUrl,
    timeoutSeconds: TIMEOUT_SECONDS[name],
    handler: HANDLERS[name](() => runtime),
    batchSize: 1,
    concurrency: CONCURRENT_PROJECTS,
  }));
  return {
    runtime,
    sqs,
    queueUrls,
    startPass: (pass) => syncIfDue().then(() => poll({ pass }, contextFor(TIMEOUT_SECONDS.poll))),
    syncDirectory: syncIfDue,
    digest: () => digest({}, contextFor(TIMEOUT_SECONDS.digest)),
    webhook: (event) => webhook(event, contextFor(TIMEOUT_SECONDS.webhook)),
    async drain(stayUp = () => false) {
      await pump(sqs.client, mappings, {
        ...retries,
        keepWaiting: () => stayUp() || retries.anyDueSoon(),
        delivering(ids) {
          retries.delivering(ids);
          options.onDelivery?.();
        },
      });
      return retries.unfinished();
    },
    close: () => sqs.close(),
  };
}

/** Starts a host, has `start` queue something on it, and works until the queues are empty. */
export async function runUntilEmpty(
  options: HostOptions,
  start: (host: Host) => Promise<unknown>,
): Promise<Unfinished[]> {
  let deliveries = 0;
  const onDelivery = (): void => {
    deliveries++;
    options.onDelivery?.();
  };
  const host = await startHost({ ...options, onDelivery });
  try {
    let isStarting = true;
    const started = Promise.allSettled([start(host)]).finally(() => (isStarting = false));
    // What one source has queued does not wait for another that hangs.
    await (hasSeveralSources(options.policy)
      ? Promise.race([started, sleep(HEAD_START_MS, 0, { ref: false })])
      : started);
    if (isStarting) await host.drain(() => isStarting);
    const [result] = await started;
    const unfinished = await host.drain();
    if (result.status === 'fulfilled') return unfinished;
    // One source can fail a pass that has queued the projects of another.
    if (deliveries === 0) throw result.reason;
    return [...unfinished, { message: messageOf(result.reason) }];
  } finally {
    await host.close();
  }
}

/** Stands in for the directory's schedule: however often it is called, a sync is started no more often than on AWS. */
function directorySchedule(runtime: Runtime): () => Promise<unknown> {
  const lookEvery = directorySettings(runtime.policy)?.lookEvery ?? Infinity;
  let last: { at: number; done: Promise<unknown> } | undefined;
  return () => {
    if (!last || Math.abs(runtime.now() - last.at) >= lookEvery) {
      const context = contextFor(TIMEOUT_SECONDS.directory);
      const done = syncDirectory({ runtime, remainingMs: () => context.getRemainingTimeInMillis() }).catch(
        (error: unknown) => {
          // The ledger failed, not the directory, so the next call need not wait.
          last = undefined;
          throw error;
        },
      );
      last = { at: runtime.now(), done };
    }
    return last.done;
  };
}
