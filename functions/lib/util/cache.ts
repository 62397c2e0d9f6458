export type Cache<T> = (key: string, read: () => Promise<T>, isCacheable?: (value: T) => boolean) => Promise<T>;

/** Keeps what was read for a while. Callers share a read that is under way, and a failure is not kept. */
export function createCache<T>(lifeMs: number, now: () => number): Cache<T> {
  const entries = new Map<string, { until: number; value: Promise<T> }>();
  return async (key, read, isCacheable = () => true) => {
    let entry = entries.get(key);
    if (!entry || entry.until < now()) {
      entry = { until: now() + lifeMs, value: read() };
      entries.set(key, entry);
    }
    try {
      const value = await entry.value;
      if (!isCacheable(value)) entries.delete(key);
      return value;
    } catch (error) {
      entries.delete(key);
      throw error;
    }
  };
}
