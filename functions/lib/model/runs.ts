import * as z from 'zod';

/** For a source in which several analysers scan one branch: the runs that a snapshot was read from. */
export const runsSchema = z.object({
  latest: z.array(
    z.object({
      id: z.string(),
      revisionId: z.string().optional(),
      /** It came with so many fixes that it may be of a broken build. */
      lostMany: z.literal(true).optional(),
    }),
  ),
  /** Of all that the branch has had. */
  count: z.number(),
  /** How many analysers find something. After one has lost all of its many findings, the earlier number stands until `awaitedUntil`. */
  analysers: z.number(),
  awaitedUntil: z.number().optional(),
});
export type Runs = z.infer<typeof runsSchema>;
