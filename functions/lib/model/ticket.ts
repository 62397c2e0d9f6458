/** A ticket as the ledger knows it. `tickets/state.ts` makes every change to its phase and to what it waits for. */

import * as z from 'zod';
import { failureSchema, type Failure } from '../util/failures.ts';
import { EXTRAS } from './finding.ts';

/** Findings that came onto a ticket together. */
export const findingBatchSchema = z.object({
  ids: z.array(z.string()),
  /** The rule that put the findings there. */
  rule: z.string(),
  branchId: z.string().optional(),
  /** The extras that the ticket shows. Extras hold code, so they are not stored, and are read for each new text. */
  include: z.array(z.enum(EXTRAS)).optional(),
  /** For findings that joined later, until a comment has introduced them: its mark, and the priority that they call for. */
  announcement: z.object({ mark: z.string(), priority: z.string().optional() }).optional(),
  /** The findings are owed another ticket: this one was deleted, or was closed while they joined. */
  orphaned: z.boolean().optional(),
});
export type FindingBatch = z.infer<typeof findingBatchSchema>;

/** What we last wrote to Jira, so that a person's edit can be told from ours. Texts are stored as fingerprints. */
const writtenSchema = z.object({
  /** A hash of the ids of the findings that the text describes. */
  members: z.string(),
  dueDate: z.string().optional(),
  priority: z.string().optional(),
  summary: z.string().optional(),
  description: z.string().optional(),
  /** What the text says of each finding. See `tickets/described.ts`. */
  described: z.record(z.string(), z.string()).optional(),
  /** The fingerprints and due dates of edits that were sent and got no response. Jira may show any of them. */
  unconfirmed: z.array(z.string()).optional(),
  /** The text is out of date, and stays so until the next scan. See `tickets/upgrade.ts`. */
  awaitsScan: z.boolean().optional(),
});
export type Written = z.infer<typeof writtenSchema>;

/** One line of a ticket's list of findings, stored for when the source no longer has those findings. */
const storedEntrySchema = z.object({
  what: z.string(),
  where: z.string().optional(),
  /** The name of the component, without its version. */
  component: z.string().optional(),
  /** Hashes of the findings' ids. */
  keys: z.array(z.string()),
});
export type StoredEntry = z.infer<typeof storedEntrySchema>;

/** What a ticket is about and what it says. A claim has the same. */
export const contentsSchema = z.object({
  findingBatches: z.array(findingBatchSchema),
  reason: z.string(),
  /** The template that the summary was made from. */
  summaryTemplate: z.string().optional(),
  /** Absent on an adopted ticket, until its first sync. */
  written: writtenSchema.optional(),
  entries: z.array(storedEntrySchema).optional(),
  /** The ticket has been told that its current deadline has passed. */
  escalated: z.boolean().optional(),
  /** The key of the ticket that this one stands in for. */
  replaces: z.string().optional(),
  /** Set if the last attempt to create or change the ticket ended in a server error, or got no response. */
  failure: failureSchema.optional(),
});
export type Contents = z.infer<typeof contentsSchema>;

/** One closing of a ticket. */
export const closureSchema = z.object({
  by: z.enum(['policy', 'person']),
  at: z.number(),
  resolution: z.string().optional(),
  status: z.string(),
  /** The findings that were dismissed at the time. */
  dismissed: z.array(z.string()),
  /** All of the ticket's findings have been seen fixed or dismissed, then or since. */
  resolved: z.boolean(),
  /** Jira's ids and times, which tell this closing from a later one in any language. */
  shown: z
    .object({
      statusId: z.string().optional(),
      resolutionId: z.string().optional(),
      resolvedAt: z.number().optional(),
      movedAt: z.number().optional(),
    })
    .optional(),
  /** The names in the language of the token's account, if the policy might use those names. */
  ownNames: z.object({ status: z.string().optional(), resolution: z.string().optional() }).optional(),
  /** The parts that no person chose: an app set them, or they are left over from an earlier closing. */
  doubts: z
    .object({ status: z.literal('app').optional(), resolution: z.enum(['app', 'leftover']).optional() })
    .optional(),
  /** Only a scan that started after this time may reopen the ticket or dismiss its findings. See `tickets/upgrade.ts`. */
  notBefore: z.number().optional(),
  /** The closing's meaning was unclear, and a person has said with `release` that it declines the work. */
  isConfirmedDeclined: z.boolean().optional(),
});
export type Closure = z.infer<typeof closureSchema>;

/** A close or a reopening that we have begun. It is stored before anything is sent, so that a retry repeats nothing. */
export interface Underway {
  /** The mark of the one comment that explains the move. */
  mark: string;
  /** Set just before a transition into a done status is sent, so that a lost response does not make the close a person's. */
  lastTransition?: { resolution?: string };
  /** No way through the workflow was found under this policy, and Jira refused these transitions. */
  deadEnd?: { policyHash: string; refused: string[] };
}

/** Where a ticket is in its life. `docs/architecture.md` has the diagram. */
export type Phase =
  | { name: 'open' }
  /** A person reopened it although its findings are resolved, so we do not close it again. */
  | { name: 'kept-open' }
  | ({ name: 'closing' } & Underway)
  | { name: 'closed'; closure: Closure }
  /** Without a closure, we are taking back a close that was announced and never made. */
  | ({ name: 'reopening'; closure?: Closure } & Underway)
  /** Deleted in Jira, or given up with `release`. It is never read again. */
  | { name: 'retired'; closure?: Closure };

/** Something that only a person can settle. `status` names it. `isReleased`: a person has said to leave it at that. */
export type Wait =
  /** Jira does not show the ticket, which is deleted or hidden from the token. */
  | { kind: 'missing'; since: number }
  /** Jira refuses a move. `purpose` says what an update was for, as a release does not cover updates for something else. */
  | {
      kind: 'blocked';
      since: number;
      move: 'close' | 'reopen' | 'update';
      why: string;
      purpose?: string;
      isReleased?: boolean;
    }
  /** A scan still finds the problem, and it is not clear whether the closing declined the work. */
  | { kind: 'unclear-closure'; since: number }
  /** The ticket is open, and has neither an open finding nor proof that all are resolved. */
  | {
      kind: 'unfollowed';
      since: number;
      why: 'excluded' | 'absent' | 'project-gone';
      /** No comment is owed: the ticket has got one, or an earlier version found it so and did not comment. */
      isCommented: boolean;
      isReleased?: boolean;
    };
export type WaitOf<Kind extends Wait['kind']> = Extract<Wait, { kind: Kind }>;

/** What must be remembered of a ticket's earlier closings and reopenings. */
export interface Past {
  /** The last closing's resolution and when that was set. Some workflows keep both through a reopening. */
  lastResolution?: string;
  /** The mark of the last close or reopening that we began. */
  lastMark?: string;
  /** The name of a closing of unclear meaning after which we have reopened the ticket once. */
  reopenedAfter?: string;
}

export interface Ticket extends Contents {
  state: 'created';
  /** Jira's id, which survives a move to another Jira project. */
  id: string;
  /** The id before Jira was migrated to another site. */
  firstId?: string;
  key: string;
  createdAt: number;
  /** The name that Jira displayed when the ticket was last read, if it was assigned. */
  assignee?: string;
  phase: Phase;
  /** At most one of each kind. A blocked ticket can go missing too, and is still blocked when it is back. */
  waits: readonly Wait[];
  past: Past;
}

/** A ticket that is being created, or may have been. It keeps every other worker from creating the same ticket. */
export interface Claim extends Contents {
  state: 'claimed';
  claimedAt: number;
}

/**
 * Stored under the ticket's identity. `state` says whether an issue exists, and only a created ticket has a `phase`. `void` is
 * a claim that is known to have created nothing.
 */
export type TicketRecord = Claim | Ticket | { state: 'void'; failure?: Failure };

/** A project's records by identity. */
export type TicketRecords = ReadonlyMap<string, TicketRecord>;

export interface IdentifiedTicket {
  identity: string;
  ticket: Ticket;
}

export function isTicket(record: TicketRecord | undefined): record is Ticket {
  return record?.state === 'created';
}

/** A ticket that is not retired. */
export function isLive(
  record: TicketRecord | undefined,
): record is Ticket & { phase: Exclude<Phase, { name: 'retired' }> } {
  return isTicket(record) && record.phase.name !== 'retired';
}

export function liveTickets(records: Iterable<readonly [string, TicketRecord | undefined]>): IdentifiedTicket[] {
  return [...records].flatMap(([identity, ticket]) => (isLive(ticket) ? [{ identity, ticket }] : []));
}

/** How the ticket was closed, for as long as the ledger has it as closed. */
export function closureOf({ phase }: Ticket): Closure | undefined {
  return 'closure' in phase ? phase.closure : undefined;
}

/** Whether the ticket is closed, all its findings were fixed or dismissed, and no reopening has begun. */
export function isResolved({ phase }: Ticket): boolean {
  return phase.name === 'closed' && phase.closure.resolved;
}

export function underwayOf({ phase }: Ticket): Underway | undefined {
  return 'mark' in phase ? phase : undefined;
}

export function waitOf<Kind extends Wait['kind']>({ waits }: Ticket, kind: Kind): WaitOf<Kind> | undefined {
  return waits.find((wait): wait is WaitOf<Kind> => wait.kind === kind);
}

/** The ids of the findings that are on a ticket. */
export function membersOf({ findingBatches }: Pick<Contents, 'findingBatches'>): string[] {
  return findingBatches.flatMap(({ ids, orphaned }) => (orphaned ? [] : ids));
}

/** The findings that have joined a ticket and that no comment has introduced yet. */
export function joiningBatches({ findingBatches }: Ticket): FindingBatch[] {
  return findingBatches.filter(({ announcement }) => announcement);
}

/** For each finding that is on a live ticket, that ticket. */
export function ticketsByFinding(records: readonly TicketRecord[]): Map<string, Ticket> {
  return new Map(records.filter(isLive).flatMap((ticket) => membersOf(ticket).map((id) => [id, ticket] as const)));
}

function rulesById(records: Iterable<TicketRecord>, orphans: boolean): Map<string, string> {
  const findingBatches = [...records].filter(isTicket).flatMap((ticket) => ticket.findingBatches);
  return new Map(
    findingBatches.flatMap(({ ids, rule, orphaned = false }) =>
      orphaned === orphans ? ids.map((id) => [id, rule] as const) : [],
    ),
  );
}

/** For each finding that is on a ticket, the rule that put it there. */
export function ticketedFindings(records: Iterable<TicketRecord>): Map<string, string> {
  return rulesById(records, false);
}

/** The same for findings that lost their ticket. Some may have another by now. */
export function orphanedFindings(records: Iterable<TicketRecord>): Map<string, string> {
  return rulesById(records, true);
}
