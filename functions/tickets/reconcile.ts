/**
 * Brings the ledger in line with what Jira holds. Tickets get deleted, Jira gets migrated, and a ledger can be lost or
 * restored from a backup. Nothing here writes to Jira.
 */

import { proveSignedIn, type Jira } from '../lib/jira/api.ts';
import { byIdentity, fetchIssues, findByLabels, LABELS_PER_SEARCH, searchByLabels } from '../lib/jira/issues.ts';
import { identityLabel, identityOf, projectLabel } from '../lib/jira/marks.ts';
import type { Issue } from '../lib/model/issue.ts';
import type { TicketsMessage } from '../lib/model/messages.ts';
import { isReleased } from '../lib/model/project.ts';
import type { IdentifiedTicket, Ticket } from '../lib/model/ticket.ts';
import { closureOf, isLive, isTicket, liveTickets, waitOf } from '../lib/model/ticket.ts';
import { wasDeclined } from '../lib/tickets/closure.ts';
import { concernAbout } from '../lib/tickets/concerns.ts';
import { newestOf, type TicketIssues } from '../lib/tickets/placement.ts';
import { adoptedTicket, advance, withCoverage, withIssue } from '../lib/tickets/state.ts';
import { mapConcurrently } from '../lib/util/lists.ts';
import { MINUTE_MS } from '../lib/util/time.ts';
import { carryOn, indexIssues, LEDGER_CONCURRENCY, type TicketContext } from './context.ts';
import { closeAndReopenMarks } from './moves/close-reopen.ts';
import { emitChange } from './moves/ticket-sync.ts';
import { settleClaims } from './open/claims.ts';

/** The ledger has the time of the claim, which is a little before Jira's own time of creation. */
const SAME_AGE_MS = 2 * MINUTE_MS;

/** Whether an issue is the ticket under a new id. A person's clone has the labels too, but neither the key nor the age. */
function isMigrated({ identity, ticket }: IdentifiedTicket, issue: Issue): boolean {
  const isAsOld =
    issue.coverage !== undefined && Math.abs((issue.createdAt ?? Infinity) - ticket.createdAt) < SAME_AGE_MS;
  return issue.identity === identity && issue.id !== ticket.id && (issue.key === ticket.key || isAsOld);
}

/** Reads the issues of some tickets by id, and looks for those that are missing by their label. */
export async function findIssues(jira: Jira, tickets: IdentifiedTicket[]): Promise<TicketIssues> {
  const ids = tickets.map(({ ticket }) => ticket.id);
  const fetched = await fetchIssues(jira, ids);
  const found: TicketIssues = { issues: new Map(), errors: new Map() };
  const missing: IdentifiedTicket[] = [];
  for (const { identity, ticket } of tickets) {
    const [issue, error] = [fetched.issues.get(ticket.id), fetched.errors.get(ticket.id)];
    // An issue without our marks is not ours, as when the policy now names another site.
    if (issue?.identity === identity) found.issues.set(identity, issue);
    else if (error) found.errors.set(identity, error);
    else missing.push({ identity, ticket });
  }
  const labels = missing.map(({ identity }) => identityLabel(identity));
  const labelled = await findByLabels(jira, labels);
  for (const one of missing) {
    const issue = labelled.find((other) => isMigrated(one, other));
    if (issue) found.issues.set(one.identity, issue);
  }
  return found;
}

/** Stores the id, key, assignee and findings that a ticket's issue shows, and returns the ticket as it is then. */
export async function recordIssue(
  context: TicketContext,
  { identity, ticket }: IdentifiedTicket,
  issue: Issue,
): Promise<Ticket> {
  const after = withIssue(ticket, issue);
  if (after === ticket) return ticket;
  if (after.id !== ticket.id) await indexIssues(context, [after]);
  await context.save(identity, after);
  if (after.id !== ticket.id) context.emit({ type: 'tickets-adopted', project: context.name, tickets: 1 });
  return after;
}

/** Records that Jira does not show a ticket which is needed, and asks for a person. */
export async function holdMissing(context: TicketContext, { identity, ticket }: IdentifiedTicket): Promise<void> {
  await proveSignedIn(context.jira);
  const wait = waitOf(ticket, 'missing') ?? { kind: 'missing', since: context.now() };
  if (!ticket.waits.includes(wait)) await context.save(identity, advance(ticket, { type: 'wait-begun', wait }));
  context.problem('held', concernAbout(ticket, context.project, wait).message);
}

/** Retires the tickets whose deletion Jira's webhook has reported or a person has confirmed with `release`. */
async function retireDeleted(context: TicketContext): Promise<void> {
  const tickets = liveTickets(context.records);
  if (tickets.length === 0) return;
  const deletedIds = new Set((await context.projectLedger.deletions.list()).map(({ key }) => key));
  const deleted = tickets.filter(
    ({ ticket }) =>
      deletedIds.has(ticket.id) || isReleased(context.release, waitOf(ticket, 'missing')?.since ?? Infinity),
  );
  const { issues, errors } = await findIssues(context.jira, deleted);
  for (const { identity, ticket } of deleted) {
    if (issues.has(identity) || errors.has(identity)) continue;
    await proveSignedIn(context.jira);
    const isReplaced = !wasDeclined(context.policy.lifecycle, ticket);
    await context.save(identity, advance(ticket, { type: 'retired', isReplaced }));
    emitChange({ context, ticket }, 'deleted', 'was deleted');
  }
}

function isKnown({ records }: TicketContext, identity: string): boolean {
  return (records.get(identity)?.state ?? 'void') !== 'void';
}

/** Adds to the ledger those of some issues that it does not know, and returns how many they are. */
async function adopt(context: TicketContext, issues: Issue[]): Promise<number> {
  const unknown = [...byIdentity(issues)].filter(([identity]) => !isKnown(context, identity));
  const adopted = unknown.map(([, issue]) => issue);
  await indexIssues(context, adopted);
  await mapConcurrently(unknown, LEDGER_CONCURRENCY, ([identity, issue]) =>
    context.save(identity, adoptedTicket(issue)),
  );
  for (const [identity] of unknown) context.unfinished.add(identity);
  if (unknown.length > 0) context.emit({ type: 'tickets-adopted', project: context.name, tickets: unknown.length });
  return unknown.length;
}

/** Searches Jira for the tickets with these identities, and adopts them. */
export async function adoptByIdentity(context: TicketContext, identities: string[]): Promise<number> {
  const labels = identities.filter((identity) => !context.searched.has(identity)).map(identityLabel);
  return adopt(context, await findByLabels(context.jira, labels));
}

/**
 * On first contact, the project may have tickets from another ledger: a laptop's, or one that was lost. The identities
 * of the first tickets to be opened go into the same search, which saves a call. Returns how many tickets it adopted.
 */
export async function adoptOnFirstContact(context: TicketContext, toOpen: string[]): Promise<number> {
  const { ledger, project, jira } = context;
  const identities = toOpen.slice(0, LABELS_PER_SEARCH - 1);
  const labels = [projectLabel(project.id), ...identities.map(identityLabel)];
  const tickets = await adopt(context, await findByLabels(jira, labels));
  await proveSignedIn(jira);
  for (const identity of identities) context.searched.add(identity);
  await ledger.adopted.put(project.id, { at: context.now(), tickets });
  return tickets;
}

/** The identities of a group's tickets and of its next ticket. A group's first ticket is looked for when it is opened. */
function identitiesOf({ records, project }: TicketContext, group: string): string[] {
  const { next } = newestOf(records, project.id, group);
  return next === 0 ? [] : Array.from({ length: next + 1 }, (_, index) => identityOf(project.id, group, index));
}

/** A restored ledger can lack a group's later tickets, and the findings that joined its earlier tickets. */
export async function catchUpOnGroups(context: TicketContext, groups: string[]): Promise<void> {
  const mayBeInAnyGroup = groups.length > 0 && context.source.followsMoves;
  const labels = mayBeInAnyGroup
    ? [projectLabel(context.project.id)]
    : groups.flatMap((group) => identitiesOf(context, group)).map(identityLabel);
  const issues = await findByLabels(context.jira, labels);
  for (const issue of issues) {
    const { identity = '', id, key } = issue;
    const ticket = context.records.get(identity);
    // A clone has neither the ticket's id nor its key. A migration keeps the key.
    if (!isLive(ticket) || (ticket.id !== id && ticket.key !== key)) continue;
    const after = withCoverage(ticket, issue);
    if (after !== ticket) await context.save(identity, after);
  }
  // An adopted ticket may have a successor too.
  if ((await adopt(context, issues)) > 0) await catchUpOnGroups(context, groups);
}

/** Reports an open issue that carries another ticket's identity. It may be a person's clone, so it is not touched. */
async function reportIfDuplicate(context: TicketContext, known: IdentifiedTicket, issue: Issue): Promise<void> {
  // A ticket that is closed and resolved is not read otherwise, so this is where its migration shows.
  if (isLive(known.ticket) && isMigrated(known, issue)) {
    const current = (await findIssues(context.jira, [known])).issues.get(known.identity);
    if (current && (await recordIssue(context, known, current)).id === issue.id) return;
  }
  if (issue.done) return;
  const message = `${issue.key} is a duplicate or a clone of ${known.ticket.key}, and is not kept current. Close it, or remove its polaris-triage and pt- labels.`;
  context.emit({ type: 'duplicate', project: context.name, message });
}

/**
 * For a ticket that the ledger has as closed and resolved, and Jira as open. If a person reopened the ticket, it stays
 * open. If our own comment shows that we reopened it after the ledger's backup was made, we may close it again.
 */
async function resumeReopening(context: TicketContext, { identity, ticket }: IdentifiedTicket): Promise<void> {
  const { lastMark } = ticket.past;
  const closure = closureOf(ticket);
  // If the ledger knows of no move of ours, only their time tells our comments from those of an earlier ledger.
  const after = closure?.by !== 'policy' && !lastMark ? closure?.at : undefined;
  const marks = await closeAndReopenMarks(context.jira, ticket, after);
  const mark = marks.findLast((one) => one.startsWith('reopen-'));
  if (!mark || mark === lastMark) return;
  // A later comment announces a close, which may never have been made. Then the reopening is newer than the backup only
  // if it comes after the last comment that the ledger knows.
  const lastKnown = marks.indexOf(lastMark ?? '');
  if (after === undefined && mark !== marks.at(-1) && (lastKnown < 0 || lastKnown > marks.indexOf(mark))) return;
  await context.save(identity, advance(ticket, { type: 'reopen-begun', mark }));
}

/** Compares every issue that carries the project's label with the ledger. */
async function compareWithJira(context: TicketContext): Promise<void> {
  const issues = await searchByLabels(context.jira, [projectLabel(context.project.id)]);
  const unknown = issues.flatMap(({ identity }) => (identity && !isKnown(context, identity) ? [identity] : []));
  const tickets = await adoptByIdentity(context, unknown);
  // This makes the next pass a full read, which finds out what has become of the adopted tickets' findings.
  if (tickets > 0) await context.ledger.adopted.put(context.project.id, { at: context.now(), tickets });
  for (const issue of issues) {
    const { identity = '' } = issue;
    const ticket = context.records.get(identity);
    if (!isTicket(ticket)) continue;
    if (ticket.id !== issue.id) await reportIfDuplicate(context, { identity, ticket }, issue);
    else if (!issue.done && isLive(ticket) && closureOf(ticket)?.resolved)
      await resumeReopening(context, { identity, ticket });
  }
}

export async function reconcile(
  context: TicketContext,
  { issueId, isSweep, isFirstContact }: Pick<TicketsMessage, 'issueId' | 'isSweep'> & { isFirstContact: boolean },
): Promise<void> {
  await carryOn(context, settleClaims(context));
  // A deletion comes with a message of its own. A sweep makes up for a message that was lost.
  if (issueId || isSweep || context.release) await retireDeleted(context);
  // First contact has just searched for the project's label. If it found nothing, there is nothing to compare.
  if (isSweep && (!isFirstContact || [...context.records.values()].some(isTicket)))
    await carryOn(context, compareWithJira(context));
}
