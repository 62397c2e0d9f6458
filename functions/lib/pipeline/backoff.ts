import { isPermanent, RetryLater, ServiceError, SetupError } from '../util/errors.ts';
import { MINUTE_MS, SECOND_MS } from '../util/time.ts';

export class UnreadableMessage extends Error {
  override name = 'UnreadableMessage';
}

const FIRST_WAIT_MS = 4 * SECOND_MS;
const LONGEST_WAIT_MS = 15 * MINUTE_MS;

/** How long a message waits after a failure. It blocks its project all that time, so no longer than is useful. */
export function backoffMs(error: unknown, receiveCount: number): number {
  // Waiting cannot mend it: let it use up its deliveries and reach the dead-letter queue.
  if (error instanceof UnreadableMessage) return 0;
  if (error instanceof RetryLater) return error.waitMs;
  if (error instanceof ServiceError && error.retryAfterMs) return error.retryAfterMs;
  if (error instanceof SetupError || isPermanent(error)) return LONGEST_WAIT_MS;
  return Math.min(LONGEST_WAIT_MS, FIRST_WAIT_MS * 5 ** (receiveCount - 1)) * (0.75 + Math.random() / 4);
}
