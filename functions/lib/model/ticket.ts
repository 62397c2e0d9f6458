import * as z from 'zod';
import { failureSchema } from '../util/failures.ts';
import { EXTRAS } from './finding.ts';

/** Findings that came onto a ticket together. */
const findingBatchSchema = z.object({
  ids: z.array(z.string()),
  /** The rule that put them there. */
  rule: z.string(),
  branchId: z.string().optional(),
  /** Their extras. Those hold code, so they are read anew whenever the text is rewritten. */
  include: z.array(z.enum(EXTRAS)).optional(),
  /** For findings that joined later, until Jira has been told: the mark of that comment, and the priority they call for. */
  announcement: z.object({ mark: z.string(), priority: z.string().optional() }).optional(),
  /** The ticket was deleted, or closed as they joined, so they are owed another. */
  orphaned: z.boolean().optional(),
});
export type FindingBatch = z.infer<typeof findingBatchSchema>;

/** What was last written to Jira, so that a person's edit can be told from it. Texts are fingerprints. */
const writtenSchema = z.object({
  members: z.string(),
  dueDate: z.string().optional(),
  priority: z.string().optional(),
  summary: z.string().optional(),
  description: z.string().optional(),
  /** What the text says of each finding. See `lifecycle/described.ts`. */
  described: z.record(z.string(), z.string()).optional(),
  /** What edits may have written whose outcome was not recorded. Fingerprints of texts, and due dates. */
  unconfirmed: z.array(z.string()).optional(),
  /** An earlier release left the text out of date, and it is put right after the next scan. */
  awaitsScan: z.boolean().optional(),
});
export type Written = z.infer<typeof writtenSchema>;

/** What some of a ticket's findings are, kept for when the source no longer has them. See `lifecycle/entries.ts`. */
const entrySchema = z.object({
  what: z.string(),
  where: z.string().optional(),
  /** The name of the component, without its version. */
  component: z.string().optional(),
  /** Hashes of the findings' ids. */
  keys: z.array(z.string()),
});
export type StoredEntry = z.infer<typeof entrySchema>;

const contents = {
  findingBatches: z.array(findingBatchSchema),
  reason: z.string(),
  /** The template that the summary was made from. */
  summaryTemplate: z.string().optional(),
  written: writtenSchema.optional(),
  entries: z.array(entrySchema).optional(),
  escalated: z.boolean().optional(),
  /** The key of the ticket that this one stands in for. */
  replaces: z.string().optional(),
  /** Of the last attempt to create or change it, if that ended in a server's error or without an answer. */
  failure: failureSchema.optional(),
};

const claimSchema = z.object({ state: z.literal('claimed'), claimedAt: z.number(), ...contents });
export type Claim = z.infer<typeof claimSchema>;

const closureSchema = z.object({
  by: z.enum(['policy', 'person']),
  at: z.number(),
  resolution: z.string().optional(),
  status: z.string(),
  /** The findings that were dismissed at the time. */
  dismissed: z.array(z.string()),
  /** All its findings have been seen resolved since. */
  resolved: z.boolean(),
  /** What Jira showed, to tell this closing from a later one whatever the language. Earlier releases kept only names. */
  shown: z
    .object({
      statusId: z.string().optional(),
      resolutionId: z.string().optional(),
      resolvedAt: z.number().optional(),
      movedAt: z.number().optional(),
    })
    .optional(),
  /** The names in the account's language, where the policy might use those. */
  ownNames: z.object({ status: z.string().optional(), resolution: z.string().optional() }).optional(),
  /** What no person may have chosen: an app set it, or it is left over from an earlier closing. */
  doubts: z
    .object({ status: z.literal('app').optional(), resolution: z.enum(['app', 'leftover']).optional() })
    .optional(),
  /** An earlier release read this closing otherwise, so only a scan that started later makes it reopen or dismiss. */
  notBefore: z.number().optional(),
  /** Since when a person is asked whether it was declined, and that they have said so with `release`. */
  askedSince: z.number().optional(),
  isConfirmedDeclined: z.boolean().optional(),
});
export type Closure = z.infer<typeof closureSchema>;

/** A close or a reopening that has begun. */
const stepSchema = z.object({
  kind: z.enum(['close', 'reopen']),
  /** Of its one comment. */
  mark: z.string(),
  /** The last transition may have been sent. */
  arriving: z.object({ resolution: z.string().optional() }).optional(),
  /** No way through the workflow was found under this policy, and Jira refused these transitions. */
  stuck: z.object({ policyHash: z.string(), refused: z.array(z.string()) }).optional(),
});
export type Step = z.infer<typeof stepSchema>;

/** Jira will not let a move be made. */
const blockSchema = z.object({
  move: z.enum(['close', 'reopen', 'update']),
  why: z.string(),
  since: z.number(),
  /** What the update was for. A release does not cover a later one for something else. */
  purpose: z.string().optional(),
  /** A person has said to leave it at that. */
  isReleased: z.boolean().optional(),
});
export type Block = z.infer<typeof blockSchema>;

/** The ticket is open, and has neither an open finding nor proof that they are all resolved. */
const strandingSchema = z.object({
  why: z.enum(['excluded', 'unlisted', 'project-gone']),
  since: z.number(),
  isReleased: z.boolean().optional(),
});
export type Stranding = z.infer<typeof strandingSchema>;

const ticketSchema = z.object({
  state: z.literal('created'),
  /** Jira's id, which survives a move. */
  id: z.string(),
  /** Its id before Jira was migrated. */
  firstId: z.string().optional(),
  key: z.string(),
  createdAt: z.number(),
  /** The name that Jira displayed when the ticket was last read, if it was assigned. */
  assignee: z.string().optional(),
  ...contents,
  closed: closureSchema.optional(),
  step: stepSchema.optional(),
  /** A person reopened it although its findings are resolved. */
  keptOpen: z.boolean().optional(),
  /** Its last closing's resolution and when that was set. Some workflows keep both through a reopening. */
  lastResolution: z.string().optional(),
  /** The mark of the last closing or reopening that was begun. */
  lastMark: z.string().optional(),
  /** The name of a closing of unknown meaning after which it has been reopened once. */
  reopenedAfter: z.string().optional(),
  blocked: blockSchema.optional(),
  stranded: strandingSchema.optional(),
  missingSince: z.number().optional(),
  /** Known to be deleted, or given up by a release. */
  retired: z.boolean().optional(),
});
export type Ticket = z.infer<typeof ticketSchema>;

/** Stored under the ticket's identity. `void` is a claim that is known to have created nothing. */
export const ticketRecordSchema = z.discriminatedUnion('state', [
  claimSchema,
  ticketSchema,
  z.object({ state: z.literal('void'), failure: failureSchema.optional() }),
]);
export type TicketRecord = z.infer<typeof ticketRecordSchema>;

export function isTicket(record: TicketRecord | undefined): record is Ticket {
  return record?.state === 'created';
}

/** A ticket that is still followed: one that has not been given up as deleted. */
export function isLive(record: TicketRecord | undefined): record is Ticket & { retired?: false } {
  return isTicket(record) && !record.retired;
}

/** How the ticket was closed, for as long as the ledger has it as closed. */
export function closureOf({ closed }: Ticket): Closure | undefined {
  return closed;
}

export function liveTickets(
  entries: Iterable<readonly [string, TicketRecord | undefined]>,
): { identity: string; ticket: Ticket }[] {
  return [...entries].flatMap(([identity, ticket]) => (isLive(ticket) ? [{ identity, ticket }] : []));
}

export function membersOf({ findingBatches }: Pick<Ticket, 'findingBatches'>): string[] {
  return findingBatches.flatMap(({ ids, orphaned }) => (orphaned ? [] : ids));
}

/** For each finding that is on a ticket which still exists, that ticket. */
export function ticketsByFinding(records: readonly TicketRecord[]): Map<string, Ticket> {
  return new Map(records.filter(isLive).flatMap((ticket) => membersOf(ticket).map((id) => [id, ticket] as const)));
}

function rulesById(records: readonly TicketRecord[], orphans: boolean): Map<string, string> {
  const findingBatches = records.filter(isTicket).flatMap((ticket) => ticket.findingBatches);
  return new Map(
    findingBatches.flatMap(({ ids, rule, orphaned = false }) =>
      orphaned === orphans ? ids.map((id) => [id, rule] as const) : [],
    ),
  );
}

/** For each finding that is on a ticket, the rule that put it there. */
export function ticketedFindings(records: readonly TicketRecord[]): Map<string, string> {
  return rulesById(records, false);
}

/** The same for findings that lost their ticket. Some may have another by now. */
export function orphanedFindings(records: readonly TicketRecord[]): Map<string, string> {
  return rulesById(records, true);
}
