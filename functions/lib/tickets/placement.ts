/** Which ticket a finding goes on. */

import { browseUrl } from '../jira/api.ts';
import { identityOf, MAX_MEMBERS } from '../jira/marks.ts';
import type { Finding } from '../model/finding.ts';
import type { Issue } from '../model/issue.ts';
import {
  closureOf,
  isLive,
  isTicket,
  liveTickets,
  membersOf,
  waitOf,
  type FindingBatch,
  type IdentifiedTicket,
  type StoredEntry,
  type Ticket,
  type TicketRecord,
  type TicketRecords,
} from '../model/ticket.ts';
import type { Policy } from '../policy/schema.ts';
import type { TicketRequest } from '../policy/ticket.ts';
import { ServiceError } from '../util/errors.ts';
import { chunk, groupBy, isNonEmpty, type NonEmpty } from '../util/lists.ts';
import { nameOf, wasDeclined } from './closure.ts';
import type { TicketEvent } from './state.ts';
import type { Declined } from './text/description.ts';
import { nameOfEntry } from './text/entries.ts';
import { groupRequests } from './urgency.ts';

/** Findings that get a new ticket. */
export interface NewTicket {
  identity: string;
  /** Most urgent first. */
  requests: NonEmpty<TicketRequest>;
  /** The key of the retired ticket that this one stands in for. */
  replaces?: string;
}

export type Placement =
  | ({ kind: 'open' } & NewTicket)
  | ({ kind: 'join'; requests: NonEmpty<TicketRequest> } & IdentifiedTicket);

/** The issues of some tickets, by identity. A ticket that is in neither map is deleted, or hidden from the token. */
export interface TicketIssues {
  issues: Map<string, Issue>;
  errors: Map<string, ServiceError>;
}

/** Bounds the ticket's ledger item. */
const MAX_BATCHES = 200;

export function findingBatchesOf(requests: TicketRequest[]): FindingBatch[] {
  const alike = groupBy(requests, ({ rule, finding, settings }) =>
    JSON.stringify([rule, finding.branch?.id, settings.include]),
  );
  return [...alike.values()].map((some) => ({
    ids: some.map(({ finding }) => finding.id),
    rule: some[0].rule,
    branchId: some[0].finding.branch?.id,
    include: some[0].settings.include,
  }));
}

/** The event that puts findings on a ticket. Jira and the source are told at the ticket's next sync. */
export function joined(requests: NonEmpty<TicketRequest>): TicketEvent {
  const { priority } = requests[0].settings;
  const findingBatches = findingBatchesOf(requests).map((batch) => ({
    ...batch,
    announcement: { mark: `joined-${batch.ids[0]}`, priority },
  }));
  return { type: 'findings-joined', findingBatches };
}

/** A group's newest ticket or claim, and the generation that its next ticket would have. */
export function newestOf(
  records: TicketRecords,
  projectId: string,
  group: string,
): { identity: string; record?: TicketRecord; next: number } {
  let newest = { identity: '' };
  for (let next = 0; ; next++) {
    const identity = identityOf(projectId, group, next);
    if ((records.get(identity)?.state ?? 'void') === 'void')
      return { ...newest, record: records.get(newest.identity), next };
    newest = { identity };
  }
}

/** The findings that are on a ticket, or on a claim and so perhaps on a ticket. */
export function coveredFindings(records: TicketRecords): Set<string> {
  return new Set([...records.values()].flatMap((record) => (record.state === 'void' ? [] : membersOf(record))));
}

/** The requests whose findings have no ticket yet, in the groups that share one. The most urgent group comes first. */
export function groupsWithoutTicket(records: TicketRecords, requests: TicketRequest[]): NonEmpty<TicketRequest>[] {
  const covered = coveredFindings(records);
  return groupRequests(requests.filter(({ finding }) => !covered.has(finding.id)));
}

function takes(ticket: Ticket, count: number): boolean {
  const hasRoom = ticket.findingBatches.length < MAX_BATCHES && membersOf(ticket).length + count <= MAX_MEMBERS;
  return hasRoom && !waitOf(ticket, 'blocked')?.isReleased;
}

/** The newest of the retired tickets that held any of these findings. */
function replacedBy(retired: Ticket[], requests: TicketRequest[]): string | undefined {
  const wanted = new Set(requests.map(({ finding }) => finding.id));
  return retired.findLast(({ findingBatches }) =>
    findingBatches.some(({ orphaned, ids }) => orphaned && ids.some((id) => wanted.has(id))),
  )?.key;
}

/**
 * Findings join their group's ticket if that is open, and otherwise get a new one. A group waits while it is not known
 * whether its ticket is open. Without `inJira`, the ledger is believed on that.
 */
export function place(
  projectId: string,
  records: TicketRecords,
  wanted: TicketRequest[],
  inJira: TicketIssues | undefined,
): Placement[] {
  const retired = [...records.values()]
    .filter(isTicket)
    .filter(({ phase }) => phase.name === 'retired')
    .toSorted((a, b) => a.createdAt - b.createdAt);
  return groupsWithoutTicket(records, wanted).flatMap((requests): Placement[] => {
    const [{ group }] = requests;
    const { identity, record, next } = newestOf(records, projectId, group);
    if (record?.state === 'claimed' || inJira?.errors.has(identity)) return [];
    if (isLive(record)) {
      const issue = inJira?.issues.get(identity);
      const isOpen = issue ? !issue.done : !closureOf(record);
      if (isOpen && inJira && !issue) return [];
      if (isOpen && takes(record, requests.length)) return [{ kind: 'join', identity, ticket: record, requests }];
    }
    const replaces = replacedBy(retired, requests);
    // A group gets several tickets if it has more findings than the properties of one can name.
    return chunk(requests, MAX_MEMBERS)
      .filter(isNonEmpty)
      .map((some, index) => ({
        kind: 'open',
        identity: identityOf(projectId, group, next + index),
        requests: some,
        replaces,
      }));
  });
}

/** The tickets that have any of these vulnerabilities in another version of the component, the latest first. */
export function onOtherVersions(
  records: TicketRecords,
  findings: Finding[],
): (IdentifiedTicket & { entries: NonEmpty<StoredEntry> })[] {
  const names = groupBy(
    findings.filter(({ component }) => component).map(nameOfEntry),
    ({ component, what }) => `${component}\n${what}`,
  );
  if (names.size === 0) return [];
  const isOnOtherVersion = ({ component, what, where }: StoredEntry): boolean =>
    component !== undefined && (names.get(`${component}\n${what}`) ?? []).some((name) => name.where !== where);
  return liveTickets(records)
    .flatMap((one) => {
      const entries = one.ticket.entries?.filter(isOnOtherVersion) ?? [];
      return isNonEmpty(entries) ? [{ ...one, entries }] : [];
    })
    .toSorted((a, b) => b.ticket.createdAt - a.ticket.createdAt);
}

/** Those of the tickets on other versions that a person declined. A new ticket's text names them. */
export function declinedBefore({ lifecycle, jira }: Policy, records: TicketRecords, findings: Finding[]): Declined[] {
  return onOtherVersions(records, findings).flatMap(({ ticket, entries }) => {
    const closure = closureOf(ticket);
    if (!jira || !closure || !wasDeclined(lifecycle, ticket)) return [];
    return [{ key: ticket.key, url: browseUrl({ policy: jira }, ticket.key), closedAs: nameOf(closure), entries }];
  });
}
