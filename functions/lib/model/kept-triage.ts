import * as z from 'zod';

const trailEntrySchema = z.object({
  at: z.number(),
  status: z.enum(['not-triaged', 'to-be-fixed', 'dismissed']).optional(),
  dismissalReason: z.string().optional(),
  owner: z.string().optional(),
  fixBy: z.number().optional(),
  comment: z.string().optional(),
  clears: z.enum(['owner', 'fixBy']).optional(),
  /** The status was asked for, and an approver had not answered. */
  isRequest: z.literal(true).optional(),
  /** When a change that was not known was found in the source's history. */
  learnedAt: z.number().optional(),
});

/** Changes to one finding's triage, oldest first: those that its source cannot store, or does not show in a list. */
export const keptTriageSchema = z.array(trailEntrySchema);
export type KeptTriage = z.infer<typeof keptTriageSchema>;
export type KeptEntry = KeptTriage[number];
