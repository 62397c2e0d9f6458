/** Where a vendor's documents allow two readings, the ledger records which reading a site follows. */
import * as z from 'zod';
import type { Collection } from '../model/store.ts';
import { MINUTE_MS } from '../util/time.ts';

export const learnedSchema = z.object({
  /** Polaris's filter for default branches is refused, or leaves projects out. */
  listsPortfolioUnfiltered: z.boolean().optional(),
  /** Polaris's list of findings does not take an OR of two keys. */
  readsDueApart: z.boolean().optional(),
  /** The ids by which Polaris's triage call selects findings. */
  triageSelector: z.enum(['issue', 'occurrence']).optional(),
  /** Guards that are known to work in a triage call. */
  triageGuards: z.array(z.string()).optional(),
  /** The guard that matched untriaged findings last. */
  untriagedGuard: z.string().optional(),
  triageNeedsComment: z.boolean().optional(),
  dismissalNeedsStatus: z.boolean().optional(),
  /** How Data Center takes a comment's property, and whether a comment has gone through that way. */
  commentProperty: z.object({ form: z.enum(['object', 'text']), hasWorked: z.boolean() }).optional(),
  /** Jira transitions that are refused without a comment, each as project key and id. */
  transitionsNeedingComment: z.array(z.string()).optional(),
});
export type Lessons = z.infer<typeof learnedSchema>;

export interface Learned {
  recall(): Promise<Lessons>;
  remember(lessons: Lessons): Promise<void>;
}

const CACHE_MS = 10 * MINUTE_MS;

/** What is known of the service at one address. Two processes can overwrite each other's lesson, which is then learned again. */
export function learnedAbout(items: Collection<Lessons>, address: string, now: () => number): Learned {
  let cached: { at: number; lessons: Promise<Lessons> } | undefined;
  const read = async (): Promise<Lessons> => (await items.get(address))?.value ?? {};
  return {
    async recall() {
      if (!cached || Math.abs(now() - cached.at) > CACHE_MS) cached = { at: now(), lessons: read() };
      try {
        return await cached.lessons;
      } catch (error) {
        cached = undefined;
        throw error;
      }
    },
    async remember(fresh) {
      const lessons = { ...(await cached?.lessons), ...(await read()), ...fresh };
      cached = { at: now(), lessons: Promise.resolve(lessons) };
      await items.put(address, lessons);
    },
  };
}
