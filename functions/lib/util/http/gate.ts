import pLimit from 'p-limit';
import pThrottle from 'p-throttle';
import { RequestTimeout, ServiceError } from '../errors.ts';
import { MINUTE_MS } from '../time.ts';

/** Bounds the requests that one process has under way to one service and, if need be, their rate. */
export interface Gate {
  run<T>(request: () => Promise<T>): Promise<T>;
  /** Halves the concurrency after a 429. The concurrency grows back as requests succeed. */
  easeOff(): void;
  succeeded(): void;
}

const SUCCESSES_PER_STEP = 20;

export function createGate(maxConcurrency: number, perSecond?: number): Gate {
  const turn = perSecond && pThrottle({ limit: perSecond, interval: 1000, strict: true })(() => Promise.resolve());
  const limit = pLimit(maxConcurrency);
  let successes = 0;
  return {
    run: (request) =>
      limit(async () => {
        if (turn) await turn();
        return request();
      }),
    easeOff() {
      successes = 0;
      limit.concurrency = Math.ceil(limit.concurrency / 2);
    },
    succeeded() {
      if (++successes % SUCCESSES_PER_STEP === 0 && limit.concurrency < maxConcurrency) limit.concurrency += 1;
    },
  };
}

const TIMEOUTS_IN_A_ROW = 6;
const PAUSE_MS = MINUTE_MS;

/**
 * A circuit breaker, since a service that hangs would block each caller for a whole timeout. After several timeouts in a
 * row, requests fail at once for a while and ask to be retried later. One more timeout then starts the next pause.
 */
export function pausingWhenSilent(gate: Gate, now: () => number): Gate {
  let timeouts = 0;
  let pause: { until: number; cause: RequestTimeout } | undefined;
  return {
    ...gate,
    run: (request) =>
      gate.run(async () => {
        if (pause && now() < pause.until)
          throw new ServiceError(pause.cause.message, { retryAfterMs: PAUSE_MS, cause: pause.cause });
        try {
          const response = await request();
          timeouts = 0;
          pause = undefined;
          return response;
        } catch (error) {
          if (error instanceof RequestTimeout && ++timeouts >= TIMEOUTS_IN_A_ROW)
            pause = { until: now() + PAUSE_MS, cause: error };
          throw error;
        }
      }),
  };
}
