/** Finds the issues of the ledger's tickets, also after a migration has given them other ids. */
import type { Jira } from '../lib/jira/api.ts';
import { fetchIssues, findByLabels } from '../lib/jira/issues.ts';
import { identityLabel } from '../lib/jira/marks.ts';
import { namesOf, resolutionStamp } from '../lib/tickets/when-closed.ts';
import type { Issue } from '../lib/model/issue.ts';
import type { Ticket } from '../lib/model/ticket.ts';
import type { ServiceError } from '../lib/util/errors.ts';
import { MINUTE_MS } from '../lib/util/time.ts';
import { indexIssues, type TicketContext } from './context.ts';

/** The ledger has the time of the claim, which is a little before Jira's own. */
const SAME_AGE_MS = 2 * MINUTE_MS;

export interface Entry {
  identity: string;
  ticket: Ticket;
}

/** By identity. A ticket that is in neither map is deleted, or hidden from the token. */
export interface Located {
  issues: Map<string, Issue>;
  errors: Map<string, ServiceError>;
}

/** A person's clone has the labels too, but neither the ticket's key nor its age. */
export function isMigrated({ identity, ticket }: Entry, issue: Issue): boolean {
  const isAsOld =
    issue.coverage !== undefined && Math.abs((issue.createdAt ?? Infinity) - ticket.createdAt) < SAME_AGE_MS;
  return issue.identity === identity && issue.id !== ticket.id && (issue.key === ticket.key || isAsOld);
}

/** It writes nothing, so `plan` uses it too. */
export async function findIssues(jira: Jira, entries: Entry[]): Promise<Located> {
  const fetched = await fetchIssues(
    jira,
    entries.map(({ ticket }) => ticket.id),
  );
  const located: Located = { issues: new Map(), errors: new Map() };
  const missing: Entry[] = [];
  for (const entry of entries) {
    const [issue, error] = [fetched.issues.get(entry.ticket.id), fetched.errors.get(entry.ticket.id)];
    // An issue without our marks is not ours, as when the policy now names another site.
    if (issue?.identity === entry.identity) located.issues.set(entry.identity, issue);
    else if (error) located.errors.set(entry.identity, error);
    else missing.push(entry);
  }
  const found = await findByLabels(
    jira,
    missing.map(({ identity }) => identityLabel(identity)),
  );
  for (const entry of missing) {
    const issue = found.find((one) => isMigrated(entry, one));
    if (issue) located.issues.set(entry.identity, issue);
  }
  return located;
}

/** Adds the findings that only Jira lists: the list was unreadable at adoption, or they joined after the ledger's backup. */
export function withCoverage(ticket: Ticket, { coverage }: Issue): Ticket {
  const known = new Set(ticket.findingBatches.flatMap(({ ids }) => ids));
  const ids = coverage?.findings.filter((id) => !known.has(id)) ?? [];
  if (!coverage || ids.length === 0) return ticket;
  return { ...ticket, findingBatches: [...ticket.findingBatches, { ids, rule: coverage.rule }] };
}

/** The ledger's record as it should be beside this issue. */
export function recordFor(ticket: Ticket, issue: Issue): Ticket {
  const { id, key, assignee } = issue;
  const { findingBatches } = withCoverage(ticket, issue);
  if (id === ticket.id) {
    const isSame =
      key === ticket.key &&
      assignee === ticket.assignee &&
      ticket.missingSince === undefined &&
      findingBatches === ticket.findingBatches;
    return isSame ? ticket : { ...ticket, key, assignee, findingBatches, missingSince: undefined };
  }
  // The new site has other ids and times for the same closing.
  const { closed } = ticket;
  const renumbered = closed &&
    issue.done && { closed: { ...closed, shown: namesOf(issue).shown }, lastResolution: resolutionStamp(issue) };
  return {
    ...ticket,
    ...renumbered,
    id,
    key,
    assignee,
    findingBatches,
    firstId: ticket.firstId ?? ticket.id,
    missingSince: undefined,
  };
}

export async function keepTrack(context: TicketContext, { identity, ticket }: Entry, issue: Issue): Promise<Ticket> {
  const record = recordFor(ticket, issue);
  if (record === ticket) return ticket;
  if (record.id !== ticket.id) await indexIssues(context, [record.id]);
  await context.ticketStore.save(identity, record);
  if (record.id !== ticket.id) context.emit({ type: 'tickets-adopted', project: context.name, tickets: 1 });
  return record;
}
