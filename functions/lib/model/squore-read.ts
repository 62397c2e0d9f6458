import * as z from 'zod';

/** The last time that a Squore project's findings were read whole and recorded. */
export const squoreReadSchema = z.object({
  at: z.number(),
  /** A hash of the policy's keys that shape what is recorded. */
  settings: z.string(),
  /** What the list of projects said then: the time of the last analysis, and each branch's version. */
  analysisTime: z.string().optional(),
  versions: z.record(z.string(), z.string()),
  /** The branch whose findings Squore gave, and our name for its analysis. */
  branchId: z.string(),
  analysis: z.string(),
  rootId: z.string(),
  /** How many findings had the status `OPEN`. */
  openCount: z.number(),
});
export type SquoreRead = z.infer<typeof squoreReadSchema>;
