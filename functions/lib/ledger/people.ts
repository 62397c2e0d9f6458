import * as z from 'zod';
import type { Collection } from '../model/store.ts';
import { createCache } from '../util/cache.ts';
import { HOUR_MS, MINUTE_MS } from '../util/time.ts';

/** What a service answered about a person. Without `id`, the service knows no such person. */
export const lookUpSchema = z.object({ id: z.string().optional(), at: z.number() });
export type LookUp = z.infer<typeof lookUpSchema>;

/** A person's id as the ledger has it, or else as `ask` gives it. Undefined means nobody, and is cached too. A failure is not cached. */
export type LookUps = (key: string, ask: () => Promise<string | undefined>) => Promise<string | undefined>;

/** A group of the directory, as the syncs have left it. */
export const groupSchema = z.object({
  /** The active members at the last sync that gave any, each as Jira knows them. Absent until the directory has answered. */
  members: z.array(z.string()).optional(),
  syncedAt: z.number().optional(),
  /** The last try: when, under which policy, and why it failed. */
  triedAt: z.number(),
  policyHash: z.string(),
  failure: z.string().optional(),
  /** From when `status` calls the members stale. */
  staleAt: z.number(),
});
export type Group = z.infer<typeof groupSchema>;

/** Well under a day, so that the daily full read asks again. */
const LIFE_MS = 12 * HOUR_MS;

export function keptLookUps(items: Collection<LookUp>, now: () => number): LookUps {
  const cache = createCache<string | undefined>(MINUTE_MS, now);
  return (key, ask) =>
    cache(key, async () => {
      const cached = (await items.get(key))?.value;
      if (cached && now() - cached.at < LIFE_MS) return cached.id;
      const id = await ask();
      await items.put(key, { id, at: now() });
      return id;
    });
}
