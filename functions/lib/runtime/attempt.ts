/** One attempt at one queue message: the record of its errors, and what becomes of a message that could not be handled. */

import { isDeepStrictEqual } from 'node:util';
import * as z from 'zod';
import { isInFuture } from '../ledger/future-times.ts';
import type { Emit } from '../model/events.ts';
import type { Messages, ProjectMessage, QueueName } from '../model/messages.ts';
import { CredentialsError, isPermanent, messageOf, RetryLater, ServiceError, SetupError } from '../util/errors.ts';
import { unique } from '../util/lists.ts';
import { truncate } from '../util/text.ts';
import { HOUR_MS, MINUTE_MS, SECOND_MS } from '../util/time.ts';
import { MAX_RECEIVES } from './aws/topology.ts';
import type { Invocation } from './job.ts';
import type { Runtime } from './runtime.ts';

const FIRST_WAIT_MS = 4 * SECOND_MS;
const LONGEST_WAIT_MS = 15 * MINUTE_MS;
/** A message that only waits is renewed (replaced by a copy) at this delivery, which leaves half the deliveries for failures. */
const RENEW_AT_RECEIVE = MAX_RECEIVES / 2;
/** Lambda stops a function that is reached about 16 times in one chain of messages. */
const MAX_RENEWALS = 12;

interface Delivery {
  receives: number;
  renewals: number;
  /** A sweep has started since the message was sent. */
  isOlderThanSweep: boolean;
  /** An earlier message of its project went to the dead-letter queue, and none has succeeded since. */
  followsDeadLetter: boolean;
}

interface NextTry {
  /** Dropping a message loses nothing, since each sweep takes up the work again. */
  how: 'hand-back' | 'renew' | 'drop';
  waitMs: number;
  isFailure: boolean;
}

/** The wait that the error asks for. Undefined if the error is a real failure. */
function askedWaitMs(error: unknown): number | undefined {
  if (error instanceof RetryLater) return error.waitMs;
  if (!(error instanceof ServiceError)) return undefined;
  return error.retryAfterMs || (error.status === 429 ? FIRST_WAIT_MS : undefined);
}

/** A message blocks its project while it waits, so it waits no longer than is useful. */
function backoffMs(error: unknown, receives: number): number {
  if (error instanceof SetupError || isPermanent(error)) return LONGEST_WAIT_MS;
  return Math.min(LONGEST_WAIT_MS, FIRST_WAIT_MS * 5 ** (receives - 1)) * (0.75 + Math.random() / 4);
}

/** For a message that has not failed, but must wait. */
export function afterWait({ receives, renewals }: Pick<Delivery, 'receives' | 'renewals'>): NextTry['how'] {
  if (receives < RENEW_AT_RECEIVE) return 'hand-back';
  return renewals < MAX_RENEWALS ? 'renew' : 'drop';
}

/** A wait that was asked for is no failure until the renewals are used up, which takes hours. */
export function nextTry(error: unknown, delivery: Delivery): NextTry {
  const { receives, renewals, isOlderThanSweep, followsDeadLetter } = delivery;
  const askedMs = askedWaitMs(error);
  if (askedMs !== undefined && renewals < MAX_RENEWALS) {
    const waitMs = Math.max(askedMs, Math.min(LONGEST_WAIT_MS, askedMs * 2 ** renewals));
    return { how: afterWait(delivery), waitMs, isFailure: false };
  }
  // A dead token has an alarm of its own, and a second dead letter would say nothing that the first does not.
  const isReported = error instanceof CredentialsError || followsDeadLetter;
  const how = isReported && (isOlderThanSweep || receives >= MAX_RECEIVES) ? 'drop' : 'hand-back';
  return { how, waitMs: Math.max(askedMs ?? 0, backoffMs(error, receives)), isFailure: true };
}

const MAX_MESSAGES = 20;

interface ErrorFlags {
  hasDeadLetter: boolean;
  isOfSweep: boolean;
}

interface LastErrors extends ErrorFlags {
  messages: string[];
  /** Deletes the item if there is no message and no dead letter. A failed write is only a warning. */
  replace(messages: string[], flags: Partial<ErrorFlags>): Promise<void>;
}

/** The errors of a project's last work on a queue, which the ledger keeps for `status`. */
async function openLastErrors(
  { ledger, emit, now }: Runtime,
  queue: QueueName,
  projectId: string,
): Promise<LastErrors> {
  const key = `${projectId} ${queue}`;
  const warn = (error: unknown): undefined => {
    emit({ type: 'warning', message: `The project's status could not be noted: ${messageOf(error)}` });
  };
  const stored = (await ledger.lastErrors.get(key).catch(warn))?.value;

  async function write(found: string[], { hasDeadLetter, isOfSweep }: Partial<ErrorFlags>): Promise<void> {
    const messages = unique(found)
      .slice(0, MAX_MESSAGES)
      .map((message) => truncate(message, 1000));
    if (messages.length === 0 && !hasDeadLetter) return ledger.lastErrors.delete(stored ? [key] : []);
    const flags = { ...(hasDeadLetter && { hasDeadLetter }), ...(isOfSweep && { isOfSweep }) };
    const item = { projectId, at: now(), messages, ...flags };
    const isCurrent = stored && isDeepStrictEqual({ ...item, at: stored.at }, stored) && item.at - stored.at <= HOUR_MS;
    return isCurrent ? undefined : ledger.lastErrors.put(key, item);
  }

  return {
    messages: stored?.messages ?? [],
    hasDeadLetter: stored?.hasDeadLetter === true,
    isOfSweep: stored?.isOfSweep === true,
    replace: (...what) => write(...what).catch(warn),
  };
}

export interface Worker<Q extends QueueName> {
  queue: Q;
  schema: z.ZodType<Messages[Q]>;
  /**
   * Returns `superseded` if another message has done this work since this message was sent, and `partial` if the work
   * that failed earlier was not retried, so that the earlier errors still stand.
   */
  work(message: Messages[Q], invocation: Invocation): Promise<'superseded' | 'partial' | void>;
}

export interface Setback extends NextTry {
  error: unknown;
}

/** As in the ledger, a time in the future is not believed. */
function withBelievedTimes<M extends ProjectMessage & { scanSeenAt?: number }>(message: M, now: number): M {
  const { sentAt = 0, scanSeenAt = 0 } = message;
  return {
    ...message,
    ...(isInFuture(sentAt, now) && { sentAt: now }),
    ...(isInFuture(scanSeenAt, now) && { scanSeenAt: now }),
  };
}

/** Does a message's work. Returns what is to become of the message if the work is not finished. */
export async function attempt<Q extends QueueName>(
  worker: Worker<Q>,
  received: Messages[Q],
  receives: number,
  invocation: Invocation,
): Promise<Setback | undefined> {
  const { runtime } = invocation;
  const message = withBelievedTimes(received, runtime.now());
  const isSweep = 'pass' in message && message.pass !== 'poll';
  const { projectId, sentAt = Infinity, renewed } = message;
  // A FIFO queue cannot delay a single message, so a renewed message arrives at once and is handed back here.
  const waitMs = Math.min((renewed?.notBefore ?? 0) - runtime.now(), renewed?.waitMs ?? LONGEST_WAIT_MS);
  if (renewed && receives === 1 && waitMs > 0)
    return { how: 'hand-back', waitMs, isFailure: false, error: new RetryLater(renewed.why, waitMs) };

  const problems: string[] = [];
  const emit: Emit = (event) => {
    if (event.type === 'problem') problems.push(event.message);
    runtime.emit(event);
  };
  const lastErrors = await openLastErrors(runtime, worker.queue, projectId);
  const keepsSweepErrors = lastErrors.isOfSweep && !isSweep;
  try {
    const outcome = await worker.work(message, { ...invocation, runtime: { ...runtime, emit } });
    if (outcome === 'partial' || keepsSweepErrors) problems.push(...lastErrors.messages);
    if (outcome !== 'superseded') await lastErrors.replace(problems, { isOfSweep: keepsSweepErrors });
    return undefined;
  } catch (error) {
    const next = nextTry(error, {
      receives,
      renewals: renewed?.times ?? 0,
      isOlderThanSweep: runtime.now() - sentAt > runtime.policy.schedule.sweep,
      followsDeadLetter: lastErrors.hasDeadLetter,
    });
    if (next.isFailure || !(error instanceof RetryLater)) problems.push(messageOf(error));
    const becomesDeadLetter = next.how === 'hand-back' && receives >= MAX_RECEIVES;
    if (keepsSweepErrors) problems.push(...lastErrors.messages);
    await lastErrors.replace(problems, {
      hasDeadLetter: lastErrors.hasDeadLetter || becomesDeadLetter,
      isOfSweep: keepsSweepErrors || (isSweep && next.isFailure),
    });
    return { ...next, error };
  }
}
