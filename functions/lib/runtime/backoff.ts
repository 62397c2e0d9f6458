/** What becomes of a message that could not be handled. */

import { MAX_RECEIVES } from './aws/topology.ts';
import { CredentialsError, isPermanent, RetryLater, ServiceError, SetupError } from '../util/errors.ts';
import { MINUTE_MS, SECOND_MS } from '../util/time.ts';

const FIRST_WAIT_MS = 4 * SECOND_MS;
export const LONGEST_WAIT_MS = 15 * MINUTE_MS;
/** A message that only waits is replaced at this delivery, so that half of its deliveries are always left for failures. */
const RENEW_AT_RECEIVE = MAX_RECEIVES / 2;
/** Lambda stops a function that is reached about 16 times in one chain of messages. */
const MAX_RENEWALS = 12;

export interface Delivery {
  receives: number;
  renewals: number;
  /** A sweep has started since it was sent. */
  isOlderThanSweep: boolean;
  /** An earlier message of its project went to the dead-letter queue, and none has succeeded since. */
  followsDeadLetter: boolean;
}

export interface NextTry {
  /** Hand it back to the queue, replace it with a copy, or drop it: each sweep takes up the work again. */
  how: 'hand-back' | 'renew' | 'drop';
  waitMs: number;
  isFailure: boolean;
}

/** How long the error asks to wait, if that is all that it says. */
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

/** Waiting as asked is no failure, until it has gone on through all renewals, which takes hours. */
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
