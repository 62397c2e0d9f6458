import pMap from 'p-map';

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
  const results = await pMap(
    items,
    async (item): Promise<R[]> => {
      if (failures.length > 0) return [];
      try {
        return [await map(item)];
      } catch (error) {
        failures.push(error);
        return [];
      }
    },
    { concurrency },
  );
  if (failures.length > 0) throw failures[0];
  return results.flatMap((result) => result);
}
