/** The tickets function: does the Jira work that waits for one project. */

import { identityOf } from '../lib/jira/marks.ts';
import { WHOLE_PORTFOLIO_ID, type TicketsMessage } from '../lib/model/messages.ts';
import type { LastSync } from '../lib/model/progress.ts';
import { isTicket, joiningBatches, liveTickets } from '../lib/model/ticket.ts';
import { isFollowed } from '../lib/policy/scope.ts';
import { jobFor, type Invocation } from '../lib/runtime/job.ts';
import { groupRequests } from '../lib/tickets/urgency.ts';
import { RetryLater } from '../lib/util/errors.ts';
import { failsAlone } from '../lib/util/failures.ts';
import { plural } from '../lib/util/text.ts';
import { carryOn, loadContext, type JiraConnection, type TicketContext } from './context.ts';
import { unsettledClaims, settleClaims } from './open/claims.ts';
import { openWanted, readWanted, type Wanted } from './open/open.ts';
import { followJiraChanges, forgetVerified, recordSync } from './quiet.ts';
import { adoptOnFirstContact, reconcile } from './reconcile.ts';
import { readDeparted, syncEach, syncTickets } from './sync.ts';

function countOrphans({ records }: TicketContext): number {
  return [...records.values()]
    .filter(isTicket)
    .flatMap(({ findingBatches }) => findingBatches.filter(({ orphaned }) => orphaned)).length;
}

/**
 * Searches Jira for the project's tickets from an earlier ledger. The wanted tickets are read first, so that the same search
 * covers them. They are returned for reuse, unless an adoption has outdated them.
 */
async function makeFirstContact(context: TicketContext): Promise<Wanted | undefined> {
  const wanted = context.records.size === 0 ? await readWanted(context) : undefined;
  const identities = groupRequests(wanted?.requests ?? []).map(([{ group }]) =>
    identityOf(context.project.id, group, 0),
  );
  return (await adoptOnFirstContact(context, identities)) === 0 ? wanted : undefined;
}

async function openAndSync(context: TicketContext, { issueId, isSweep }: TicketsMessage): Promise<void> {
  // First the ledger learns what Jira holds.
  const isFirstContact = !(await context.ledger.adopted.get(context.project.id));
  const wanted = isFirstContact ? await makeFirstContact(context) : undefined;
  await reconcile(context, { issueId, isSweep, isFirstContact });

  // Then findings get their tickets. A ticket that is opened now matches its findings, and needs no sync.
  const older = new Set(liveTickets(context.records).map(({ identity }) => identity));
  const orphans = countOrphans(context);
  await carryOn(context, openWanted(context, wanted));

  // Then the tickets follow their findings. A webhook asks only for its own ticket, so a storm of webhooks costs little.
  const toSync = liveTickets(context.records).filter(
    ({ identity, ticket }) =>
      joiningBatches(ticket).length > 0 || (issueId ? ticket.id === issueId : older.has(identity)),
  );
  await syncTickets(context, toSync);
  // The sync may have taken findings off a closed ticket. They get their new tickets now.
  if (countOrphans(context) > orphans) await carryOn(context, openWanted(context));
}

/** Has the message come back when Jira's search has caught up. A ticket that keeps failing waits for the next sweep instead. */
function awaitClaims(context: TicketContext): void {
  const lagsMs = unsettledClaims(context)
    .filter(({ claim }) => !failsAlone(claim.failure))
    .map(({ claim }) => claim.claimedAt + context.jira.policy.searchLag - context.now());
  if (lagsMs.length === 0) return;
  const message = `${plural(lagsMs.length, 'ticket')} may have been created without an answer. Jira's search gets jira.searchLag to catch up.`;
  throw new RetryLater(message, Math.max(0, Math.min(...lagsMs)));
}

/** Whether a sync that began after the message was sent has done all that the message asks for. */
function isSuperseded({ sentAt = Infinity, isSweep }: TicketsMessage, last: LastSync | undefined): boolean {
  return last !== undefined && last.startedAt > sentAt && (last.wasSweep || !isSweep);
}

export async function tickets(
  message: TicketsMessage,
  invocation: Invocation,
  connection: JiraConnection | undefined,
): Promise<'superseded' | void> {
  const { runtime } = invocation;
  const { policy, ledger } = runtime;
  const { projectId, issueId, isSweep = false } = message;
  if (!connection || policy.dryRun) return undefined;
  if (projectId === WHOLE_PORTFOLIO_ID) return followJiraChanges(runtime, connection, message.sentAt);
  const startedAt = runtime.now();
  const [known, last, progress] = await Promise.all([
    ledger.projects.get(projectId),
    ledger.lastSyncs.get(projectId),
    ledger.progress.get(projectId),
  ]);
  const project = known?.value;
  if (!project || (!project.departure && !isFollowed(policy, project))) return undefined;
  if (!issueId && isSuperseded(message, last?.value)) return 'superseded';
  const job = jobFor(invocation, project);
  job.checkTime();
  await forgetVerified(ledger, projectId, last?.value);

  const context = await loadContext(job, connection, progress?.value);
  if (project.departure) {
    await settleClaims(context);
    await syncEach(context, (await readDeparted(context)).tickets);
  } else await openAndSync(context, message);
  context.failureTracker.throwIfAny();
  awaitClaims(context);
  if (!issueId)
    await recordSync(context, { startedAt, wasSweep: isSweep }, project.departure ? undefined : progress?.value);
  return undefined;
}
