/** A service that hangs keeps each caller for a whole timeout, and with it all the work that waits behind that caller. */

import { NoAnswer, ServiceError } from '../errors.ts';
import { MINUTE_MS } from '../time.ts';
import type { Gate } from './gate.ts';

const TIMEOUTS_IN_A_ROW = 6;
const PAUSE_MS = MINUTE_MS;

/**
 * Once several requests in a row have timed out, the next ones fail at once for a while, and ask to be tried later. After
 * that, one more timeout starts the next pause.
 */
export function pausingWhenSilent(gate: Gate, now: () => number): Gate {
  let timeouts = 0;
  let pause: { until: number; cause: NoAnswer } | undefined;
  return {
    ...gate,
    run: (request) =>
      gate.run(async () => {
        if (pause && now() < pause.until)
          throw new ServiceError(pause.cause.message, { retryAfterMs: PAUSE_MS, cause: pause.cause });
        try {
          const answer = await request();
          timeouts = 0;
          pause = undefined;
          return answer;
        } catch (error) {
          if (error instanceof NoAnswer && ++timeouts >= TIMEOUTS_IN_A_ROW)
            pause = { until: now() + PAUSE_MS, cause: error };
          throw error;
        }
      }),
  };
}
