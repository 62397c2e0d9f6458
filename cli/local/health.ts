import type { Policy } from '../../functions/lib/policy/schema.ts';
import { MINUTE_MS } from '../../functions/lib/util/time.ts';

/** What `GET /health` answers from. */
export interface Health {
  passed(pass: 'poll' | 'sweep'): void;
  failed(): void;
  isOnTime(): boolean;
}

/** One pass may fail, as a service can be down for a moment. Two in a row may not, and nor may the very first. */
export function watchHealth(schedule: Policy['schedule'], now = (): number => performance.now()): Health {
  const lastAt = { poll: now(), sweep: now() };
  let record: 'none' | 'only-failures' | 'has-passed' = 'none';
  return {
    passed(pass) {
      record = 'has-passed';
      // A sweep does all that a poll does.
      lastAt.poll = now();
      lastAt[pass] = now();
    },
    failed() {
      if (record === 'none') record = 'only-failures';
    },
    isOnTime: () =>
      record !== 'only-failures' &&
      (['poll', 'sweep'] as const).every((pass) => now() - lastAt[pass] <= 2 * schedule[pass] + MINUTE_MS),
  };
}
