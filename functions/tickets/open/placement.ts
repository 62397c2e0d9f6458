import type { Declined } from '../../lib/tickets/text/description.ts';
import { identityOf, MAX_MEMBERS } from '../../lib/jira/marks.ts';
import { type FindingBatch, membersOf, type Ticket, type TicketRecord } from '../../lib/model/ticket.ts';
import type { TicketRequest } from '../../lib/policy/ticket.ts';
import { chunk, groupBy, isNonEmpty, type NonEmpty } from '../../lib/util/lists.ts';
import type { TicketStore } from '../ticket-store.ts';

export interface Placed {
  identity: string;
  requests: NonEmpty<TicketRequest>;
  /** The key of the ticket that it stands in for. */
  replaces?: string;
  declined?: Declined[];
  /** Whom it goes to, as Jira and as the policy or the directory name them, and those whom Jira has refused for it. */
  assignee?: string;
  person?: string;
  refusedAssignees?: string[];
  /** The ids of optional fields that Jira has refused. */
  refusedFields?: string[];
  /** Jira fails on it without naming a field, so the optional ones are set after it is opened. */
  isBare?: boolean;
}

/** Bounds the ticket's ledger item. */
const MAX_COHORTS = 200;

export function findingBatchesOf(requests: TicketRequest[]): FindingBatch[] {
  return [
    ...groupBy(requests, ({ rule, finding, settings }) =>
      JSON.stringify([rule, finding.branch?.id, settings.include]),
    ).values(),
  ].map((alike) => ({
    ids: alike.map(({ finding }) => finding.id),
    rule: alike[0].rule,
    branchId: alike[0].finding.branch?.id,
    include: alike[0].settings.include,
  }));
}

/** A group's newest ticket or claim, and the generation that its next ticket would have. */
export function newestOf(
  ticketStore: Pick<TicketStore, 'get'>,
  projectId: string,
  group: string,
): { identity?: string; record?: TicketRecord; next: number } {
  let newest = {};
  for (let generation = 0; ; generation++) {
    const identity = identityOf(projectId, group, generation);
    const record = ticketStore.get(identity);
    if (!record || record.state === 'void') return { ...newest, next: generation };
    newest = { identity, record };
  }
}

export function hasRoom(ticket: Ticket, count: number): boolean {
  return ticket.findingBatches.length < MAX_COHORTS && membersOf(ticket).length + count <= MAX_MEMBERS;
}

/** The new tickets of a group: one, unless it has more findings than a ticket can name. */
export function newTickets(projectId: string, requests: NonEmpty<TicketRequest>, generation: number): Placed[] {
  return chunk(requests, MAX_MEMBERS)
    .filter(isNonEmpty)
    .map((some, index) => ({ identity: identityOf(projectId, requests[0].group, generation + index), requests: some }));
}
