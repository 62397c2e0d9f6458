import pMap from 'p-map';

export type NonEmpty<T> = [T, ...T[]];

export function chunk<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, i) => items.slice(i * size, (i + 1) * size));
}

/** `Map.groupBy`, which Node 20 lacks. */
export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, NonEmpty<T>> {
  const groups = new Map<K, NonEmpty<T>>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

export function unique<T>(items: Iterable<T>): T[] {
  return [...new Set(items)];
}

/** The first item with each key. */
export function uniqueBy<T>(items: Iterable<T>, keyOf: (item: T) => unknown): T[] {
  return [...groupBy(items, keyOf).values()].map(([first]) => first);
}

export function sum<T>(items: readonly T[], count: (item: T) => number): number {
  return items.reduce((total, item) => total + count(item), 0);
}

export function isPresent<T>(value: T | undefined | null): value is T {
  return value !== undefined && value !== null;
}

export function isNonEmpty<T>(items: T[]): items is NonEmpty<T> {
  return items.length > 0;
}

export function mapNonEmpty<T, R>([first, ...rest]: NonEmpty<T>, map: (item: T) => R): NonEmpty<R> {
  return [map(first), ...rest.map(map)];
}

/** Splits items, in order, into lists that hold at most `maxItems` and serialize to about `maxBytes` at most. */
export function pack<T>(items: readonly T[], maxItems: number, maxBytes: number): T[][] {
  const packs: T[][] = [];
  let bytes = 0;
  for (const item of items) {
    const size = Buffer.byteLength(JSON.stringify(item));
    const last = packs.at(-1);
    if (last && last.length < maxItems && bytes + size <= maxBytes) {
      last.push(item);
      bytes += size;
    } else {
      packs.push([item]);
      bytes = size;
    }
  }
  return packs;
}

/**
 * Maps concurrently. After a failure it starts nothing more, lets what is under way finish, and throws that failure,
 * so that no write is still in flight when the caller moves on or Lambda freezes the process.
 */
export async function mapConcurrently<T, R>(
  items: readonly T[],
  concurrency: number,
  map: (item: T) => Promise<R>,
): Promise<R[]> {
  const failures: unknown[] = [];
  async function attempt(item: T): Promise<R[]> {
    try {
      return failures.length > 0 ? [] : [await map(item)];
    } catch (error) {
      failures.push(error);
      return [];
    }
  }
  const results = await pMap(items, attempt, { concurrency });
  if (failures.length > 0) throw failures[0];
  return results.flatMap((result) => result);
}
