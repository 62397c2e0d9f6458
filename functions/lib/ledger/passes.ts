/** What the ledger records of the poll function's passes, and which of their failures still stand. */
import * as z from 'zod';
import { passSchema, type Pass } from '../model/messages.ts';
import { FEEDS } from '../model/risk.ts';
import { SOURCE_IDS } from '../model/source-kind.ts';
import type { Stored } from '../model/store.ts';

/** The last pass of its kind that reached any source. */
export const lastPassSchema = z.object({
  at: z.number(),
  /** The feeds that its policy used. */
  feeds: z.array(z.enum(FEEDS)).optional(),
  /** It went on although a source would not list its scans, which a poll cannot. */
  lacksScans: z.boolean().optional(),
});
export type LastPass = z.infer<typeof lastPassSchema>;

/** A failure is never deleted, since looking for one would cost every pass a read. */
export const failedPassSchema = z.object({
  /** Absent if the failure was not one source's. */
  source: z.enum(SOURCE_IDS).optional(),
  pass: passSchema,
  at: z.number(),
  message: z.string(),
  /** The revisions of the last passes at that moment. They tell a later pass from an earlier one whatever the clock said. */
  passRevs: z.array(z.string()).optional(),
});
export type FailedPass = z.infer<typeof failedPassSchema>;

/** A sweep does all the work of a poll, and a full pass all the work of a sweep. */
const COVERED_BY: Record<Pass, string[]> = {
  poll: ['poll', 'sweep', 'full'],
  sweep: ['sweep', 'full'],
  full: ['full'],
};

/** Whether no later pass has done the failed pass's work. A later pass that failed too has a record of its own. */
export function isStillFailing({ pass, at, passRevs }: FailedPass, lastPasses: Stored<LastPass>[]): boolean {
  return !lastPasses.some(({ key, rev, value }) => {
    const isLater = passRevs ? !passRevs.includes(rev) : value.at > at;
    return isLater && COVERED_BY[pass].includes(key) && !(pass === 'poll' && value.lacksScans);
  });
}
