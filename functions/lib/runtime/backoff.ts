/** What becomes of a message that could not be handled. */

import { MAX_RECEIVES } from './aws/topology.ts';
import { CredentialsError, isPermanent, RetryLater, ServiceError, SetupError } from '../util/errors.ts';
import { MINUTE_MS, SECOND_MS } from '../util/time.ts';

const FIRST_WAIT_MS = 4 * SECOND_MS;
export const LONGEST_WAIT_MS = 15 * MINUTE_MS;
/** A message that only waits is renewed (replaced by a copy) at this delivery, which leaves half the deliveries for failures. */
const RENEW_AT_RECEIVE = MAX_RECEIVES / 2;
/** Lambda stops a function that is reached about 16 times in one chain of messages. */
const MAX_RENEWALS = 12;

export interface Delivery {
  receives: number;
  renewals: number;
  /** A sweep has started since the message was sent. */
  isOlderThanSweep: boolean;
  /** An earlier message of its project went to the dead-letter queue, and none has succeeded since. */
  followsDeadLetter: boolean;
}

export interface NextTry {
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
