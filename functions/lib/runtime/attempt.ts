/** One try at one message. */

import * as z from 'zod';
import { isInFuture } from '../ledger/future-times.ts';
import type { Emit } from '../model/events.ts';
import type { Messages, ProjectMessage, QueueName } from '../model/messages.ts';
import { messageOf, RetryLater } from '../util/errors.ts';
import { MAX_RECEIVES } from './aws/topology.ts';
import { LONGEST_WAIT_MS, nextTry, type NextTry } from './backoff.ts';
import type { Invocation } from './job.ts';
import { openLastErrors } from './last-errors.ts';

export interface Worker<Q extends QueueName> {
  queue: Q;
  schema: z.ZodType<Messages[Q]>;
  /**
   * A message is superseded if its work has been done for another since it was sent. Its work is partial if what went
   * wrong before was not tried again, so the earlier errors still stand.
   */
  work(message: Messages[Q], invocation: Invocation): Promise<'superseded' | 'partial' | void>;
}

export interface Setback extends NextTry {
  error: unknown;
}

/** The times in a message are no more believed than those in the ledger. */
function withBelievedTimes<M extends ProjectMessage & { scanSeenAt?: number }>(message: M, now: number): M {
  const { sentAt = 0, scanSeenAt = 0 } = message;
  return {
    ...message,
    ...(isInFuture(sentAt, now) && { sentAt: now }),
    ...(isInFuture(scanSeenAt, now) && { scanSeenAt: now }),
  };
}

/** Does a message's work. If that is not finished, it says what is to become of the message. */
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
  // A FIFO queue cannot delay a single message, so a copy arrives at once and sits out its wait here.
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
