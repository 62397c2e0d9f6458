import pLimit from 'p-limit';
import pThrottle from 'p-throttle';

/** Bounds the requests that one process has under way to one service and, if need be, their rate. */
export interface Gate {
  run<T>(request: () => Promise<T>): Promise<T>;
  /** The service answered 429: halve the concurrency. It grows back as requests succeed. */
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
