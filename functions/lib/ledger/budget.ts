import { setTimeout as sleep } from 'node:timers/promises';
import type { Collection } from '../model/store.ts';
import { RetryLater } from '../util/errors.ts';
import { SECOND_MS } from '../util/time.ts';

/** A counter that starts again each day. */
export interface Budget {
  counters: Collection<{ day: string; used: number }>;
  key: string;
  day: string;
}

const ATTEMPTS = 30;

/** Adds `amount(used so far)` to the day's count, safely among concurrent workers, and returns what it added. */
export async function spend(
  { counters, key, day }: Budget,
  amount: (used: number, countedDay: string) => number,
): Promise<number> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const stored = await counters.get(key);
    // A worker that began before midnight must not reset the new day's count.
    const current = stored && stored.value.day >= day ? stored.value : { day, used: 0 };
    const added = amount(current.used, current.day);
    if (added === 0 || (await counters.swap(key, { day: current.day, used: current.used + added }, stored?.rev)))
      return added;
    await sleep(Math.random() * 10 * attempt);
  }
  throw new RetryLater('Many workers are counting against the same daily limit.', 5 * SECOND_MS);
}

/** Gives back what was spent on `budget.day` and not used. After that day there is nothing to give back to. */
export async function refund(budget: Budget, amount: number): Promise<void> {
  if (amount > 0) await spend(budget, (used, countedDay) => (countedDay === budget.day ? -Math.min(used, amount) : 0));
}

/** What a stored counter has counted on a day. */
export function usedOn(day: string, counter: { day: string; used: number } | undefined): number {
  return counter && counter.day >= day ? counter.used : 0;
}
