/**
 * Lets a sweep skip a project's tickets. After a sync, the ledger records which findings and scans the tickets were
 * verified against. One search for the whole portfolio then shows whose tickets people have moved in Jira.
 */

import { proveSignedIn } from '../lib/jira/api.ts';
import { searchMoved } from '../lib/jira/issues.ts';
import type { Ledger } from '../lib/ledger/ledger.ts';
import type { Issue } from '../lib/model/issue.ts';
import { projectMessage } from '../lib/model/messages.ts';
import type { LastSync, Progress } from '../lib/model/progress.ts';
import { closureOf, isLive, liveTickets, membersOf, type Ticket } from '../lib/model/ticket.ts';
import type { Assessed } from '../lib/policy/decision.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { isClosureCurrent } from '../lib/tickets/closure.ts';
import { findingState, scansHash, stateHash } from '../lib/tickets/described.ts';
import { isBadRequest } from '../lib/util/errors.ts';
import { groupBy, mapConcurrently, unique } from '../lib/util/lists.ts';
import { DAY_MS } from '../lib/util/time.ts';
import { type JiraConnection, LEDGER_CONCURRENCY, type TicketContext } from './context.ts';
import { unsettledClaims } from './open/claims.ts';

/** The record must fit one item. A project with more findings on tickets has its tickets read at every sweep. */
const MAX_WATCHED = 9000;
/** A withdrawn dismissal reopens a ticket. Sweeps watch for that on the last tickets to close; the daily read, on all. */
const MAX_WATCHED_ON_CLOSED = 30;
/** Each project's tickets are read once a day anyway. */
const MAX_LOOK_BACK_MS = 2 * DAY_MS;

export function rememberFindingStates({ findingStates, policy, now }: TicketContext, assessed: Assessed[]): void {
  for (const { input, decision } of assessed)
    findingStates.set(input.perBranch[0].id, findingState(input.perBranch, decision.fixBy, policy.timeZone, now()));
}

/** Has the next sweep look at a project's tickets. */
export async function forgetVerified(
  { lastSyncs }: Ledger,
  projectId: string,
  last: LastSync | undefined,
): Promise<void> {
  if (last?.verified) await lastSyncs.put(projectId, { ...last, verified: undefined });
}

function watchedIds({ records, findingStates }: TicketContext): string[] {
  const tickets = liveTickets(records).map(({ ticket }) => ticket);
  const presentOn = (some: Ticket[]): string[] => some.flatMap(membersOf).filter((id) => findingStates.has(id));
  const lastClosedFirst = tickets
    .filter(closureOf)
    .toSorted((a, b) => (closureOf(b)?.at ?? 0) - (closureOf(a)?.at ?? 0));
  return unique([
    ...presentOn(tickets.filter((ticket) => !closureOf(ticket))),
    ...presentOn(lastClosedFirst).slice(0, MAX_WATCHED_ON_CLOSED),
  ]);
}

/** `progress` is as it was before any finding was read. */
export async function recordSync(
  context: TicketContext,
  sync: Omit<LastSync, 'verified'>,
  progress: Progress | undefined,
): Promise<void> {
  const { ledger, project, findingStates, unfinished } = context;
  const findingIds = watchedIds(context);
  const isComplete = unfinished.size + unsettledClaims(context).length === 0 && !context.hasProblem();
  const state = stateHash(findingIds.map((id) => findingStates.get(id) ?? ''));
  const verified =
    progress && isComplete && findingIds.length <= MAX_WATCHED
      ? { findingIds, state, scans: scansHash(progress) }
      : undefined;
  await ledger.lastSyncs.put(project.id, { ...sync, verified });
}

async function projectsWithMovedTickets(ledger: Ledger, issues: Issue[]): Promise<string[]> {
  const owners = await ledger.issues.byKey(issues.map(({ id }) => id));
  const byProject = groupBy(issues, ({ id }) => owners.get(id)?.projectId);
  const changed = await mapConcurrently([...byProject], LEDGER_CONCURRENCY, async ([projectId, own]) => {
    if (projectId === undefined) return [];
    const records = await ledger.of(projectId).tickets.byKey(own.flatMap(({ identity }) => identity ?? []));
    const wasMoved = (issue: Issue): boolean => {
      const ticket = records.get(issue.identity ?? '');
      return isLive(ticket) && !closureOf(ticket)?.resolved && !isClosureCurrent(ticket, issue);
    };
    return own.some(wasMoved) ? [projectId] : [];
  });
  return changed.flat();
}

/** Asks Jira which tickets were closed or reopened since the last search, and sends their projects a message. */
export async function followJiraChanges(
  { ledger, queues, now }: Runtime,
  connection: JiraConnection,
  sentAt = Infinity,
): Promise<'superseded' | void> {
  const { jira } = connection;
  const startedAt = now();
  const lastAt = (await ledger.jiraSearches.get(jira.policy.url))?.value.at ?? 0;
  if (lastAt > sentAt) return 'superseded';
  let projectIds: string[];
  try {
    const issues = await searchMoved(jira, Math.min(startedAt - lastAt, MAX_LOOK_BACK_MS) + jira.policy.searchLag);
    if (issues.length === 0) await proveSignedIn(jira);
    projectIds = await projectsWithMovedTickets(ledger, issues);
  } catch (error) {
    if (!isBadRequest(error)) throw error;
    connection.warnOnce(`Jira refuses the search for changed tickets, so each sweep reads them all. ${error.message}`);
    projectIds = (await ledger.lastSyncs.list()).map(({ key }) => key);
  }
  // In the ledger first, so that the next sweep makes up for a message that is lost.
  await mapConcurrently(await ledger.lastSyncs.getMany(projectIds), LEDGER_CONCURRENCY, ({ key, value }) =>
    forgetVerified(ledger, key, value),
  );
  const messages = projectIds.map((id) => projectMessage(id, now()));
  await queues.send('tickets', messages);
  return ledger.jiraSearches.put(jira.policy.url, { at: startedAt });
}
