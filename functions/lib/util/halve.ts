/** Finds the items that make a bulk request fail, when it is safe to send the others again at once. */
import { isServerError, mayConcernOneItem, type ServiceError } from './errors.ts';
import { chunk } from './lists.ts';

export interface FailedItems<T> {
  items: T[];
  error: ServiceError;
}

/** Sends items together, halves them after each failure, and returns those that still fail. */
export type Halver = <T>(items: T[], send: (some: T[]) => Promise<void>) => Promise<FailedItems<T>[]>;

/**
 * `isWorthHalving` picks the errors to answer in this way; the rest are thrown. After `maxFailuresInARow` the fault
 * is likely not one item's, and what fails is no longer halved.
 */
export function createHalver(isWorthHalving: (error: ServiceError) => boolean, maxFailuresInARow: number): Halver {
  let failuresInARow = 0;
  async function halve<T>(items: T[], send: (some: T[]) => Promise<void>): Promise<FailedItems<T>[]> {
    try {
      await send(items);
      failuresInARow = 0;
      return [];
    } catch (error) {
      if (!mayConcernOneItem(error) || !isWorthHalving(error)) throw error;
      if (++failuresInARow >= maxFailuresInARow || items.length <= 1) return [{ items, error }];
    }
    const halves = chunk(items, Math.ceil(items.length / 2));
    const failed: FailedItems<T>[] = [];
    // In a fixed order, many bad items at the front would keep the same good ones waiting at every pass.
    for (const half of Math.random() < 0.5 ? halves : halves.toReversed()) failed.push(...(await halve(half, send)));
    return failed;
  }
  return halve;
}

/** Whether a read failed in a way that one bad row can cause. The caller must still rule out an outage. */
export function mayBeOneBadRow(error: unknown): error is ServiceError {
  return mayConcernOneItem(error) && (isServerError(error) || (error.permanent && error.status !== 404));
}
