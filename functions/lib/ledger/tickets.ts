import * as z from 'zod';

/** Findings that came onto a ticket together. */
const cohortSchema = z.object({
  ids: z.array(z.string()),
  /** The rule that put them there. Empty for a ticket that was adopted without one. */
  rule: z.string(),
  branchId: z.string().optional(),
  /** For findings that joined later: the mark of the comment that introduces them, until it is posted. */
  announcement: z.string().optional(),
});
export type Cohort = z.infer<typeof cohortSchema>;

const contents = { cohorts: z.array(cohortSchema), reason: z.string() };

const claimSchema = z.object({ state: z.literal('claimed'), claimedAt: z.number(), ...contents });
export type Claim = z.infer<typeof claimSchema>;

const ticketSchema = z.object({
  state: z.literal('created'),
  /** Jira's id, which survives a move. */
  id: z.string(),
  key: z.string(),
  createdAt: z.number(),
  ...contents,
  /** A comment may have been posted without the ledger learning of it. */
  commenting: z.boolean().optional(),
});
export type Ticket = z.infer<typeof ticketSchema>;

/** Stored under the ticket's identity. `void` is a claim that is known to have created nothing. */
export const ticketRecordSchema = z.discriminatedUnion('state', [
  claimSchema,
  ticketSchema,
  z.object({ state: z.literal('void') }),
]);
export type TicketRecord = z.infer<typeof ticketRecordSchema>;

export function membersOf({ cohorts }: Pick<Ticket, 'cohorts'>): string[] {
  return cohorts.flatMap(({ ids }) => ids);
}

/** For each finding that is on a ticket, the rule that put it there. */
export function ticketedFindings(records: readonly TicketRecord[]): Map<string, string> {
  const cohorts = records.flatMap((record) => (record.state === 'created' ? record.cohorts : []));
  return new Map(cohorts.flatMap(({ ids, rule }) => ids.map((id) => [id, rule] as const)));
}

/** Whether a step was begun on this ticket and not finished. */
export function isUnsettled(record: TicketRecord): boolean {
  return (
    record.state === 'claimed' ||
    (record.state === 'created' && record.cohorts.some(({ announcement }) => announcement))
  );
}
