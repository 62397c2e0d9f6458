/**
 * Finds the items that make a bulk request fail. A request that is safe to repeat is halved at once (`createHalver`). A
 * write with an unknown outcome is not safe to repeat, so the ledger stores the failure with each item, and the next try
 * uses smaller calls (`splitIntoCalls`) until the bad item fails alone.
 */
import * as z from 'zod';
import { isServerError, mayConcernOneItem, ServiceError } from './errors.ts';
import { chunk, groupBy } from './lists.ts';

/** How many items were in the last call that failed, and how many calls have. */
export const failureSchema = z.object({ callSize: z.number(), times: z.number() });
export type Failure = z.infer<typeof failureSchema>;

/** Up to this many items are next tried one by one, so a call of 500 reaches single items at its third try. */
const ONE_BY_ONE = 25;
/** So many calls that fail with no success between them mean an outage. */
const OUTAGE_FAILURES = 5;

export function afterFailure(earlier: Failure | undefined, callSize: number): Failure {
  return { callSize, times: (earlier?.times ?? 0) + 1 };
}

export function failsAlone(failure: Failure | undefined): boolean {
  return failure?.callSize === 1 && failure.times > 1;
}

/** Whether an error counts against the items of its call. A rate limit says nothing about the items. */
export function countsAsFailure(error: unknown): boolean {
  return error instanceof ServiceError && (isServerError(error) || !error.retryAfterMs);
}

/** Whether other items may still be tried. A server error with Retry-After stops all, unless its item keeps failing alone. */
export function mayCarryOn(error: unknown, isKnownToFail: boolean): error is ServiceError {
  return mayConcernOneItem(error) || (isKnownToFail && isServerError(error));
}

/** Splits items into calls. Those that have failed least often come first. */
export function splitIntoCalls<T>(items: T[], maxSize: number, failureOf: (item: T) => Failure | undefined): T[][] {
  const timesOf = (item: T): number => failureOf(item)?.times ?? 0;
  function sizeFor(item: T): number {
    const failure = failureOf(item);
    if (!failure) return maxSize;
    return failure.callSize <= ONE_BY_ONE ? 1 : Math.ceil(Math.sqrt(failure.callSize));
  }
  const inOrder = items.toSorted((a, b) => timesOf(a) - timesOf(b));
  return [...groupBy(inOrder, sizeFor)].flatMap(([size, alike]) => chunk(alike, size));
}

/** Lets a worker carry on past failures, and hand its message back to the queue when the rest is done. */
export interface FailureWatch {
  succeeded(): void;
  /** An item that is known to keep failing is reported by the caller, and is left to the next sweep. */
  failed(error: unknown, isKnownToFail: boolean): void;
  /** Has the queue deliver the message again, without counting towards an outage. */
  retryLater(error: unknown): void;
  /** Whether to stop making calls of this kind for now. */
  isOutage(): boolean;
  /** Throws the first failure that is worth a retry by the queue. */
  throwIfAny(): void;
}

/** A watch with a `parent` detects an outage of one kind of call, and passes its errors to the parent to throw. */
export function watchFailures(parent?: FailureWatch): FailureWatch {
  const errors: unknown[] = [];
  let inARow = 0;
  const retryLater = (error: unknown): void => (parent ? parent.retryLater(error) : void errors.push(error));
  return {
    succeeded() {
      inARow = 0;
    },
    failed(error, isKnownToFail) {
      inARow++;
      if (!isKnownToFail) retryLater(error);
    },
    retryLater,
    isOutage: () => inARow >= OUTAGE_FAILURES,
    throwIfAny() {
      if (errors.length > 0) throw errors[0];
    },
  };
}

interface FailedItems<T> {
  items: T[];
  error: ServiceError;
}

/** Sends items together, halves them after each failure, and returns those that still fail. */
export type Halver = <T>(items: T[], send: (some: T[]) => Promise<void>) => Promise<FailedItems<T>[]>;

/**
 * `isWorthHalving` picks the errors that lead to halving; other errors are thrown. After `maxFailuresInARow`, a single
 * item is unlikely to be the cause, and the halving stops.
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
