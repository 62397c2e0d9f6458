import { identityOf } from '../lib/jira/marks.ts';
import type { LastSync } from '../lib/model/progress.ts';
import { type TicketsMessage, WHOLE_PORTFOLIO_ID } from '../lib/model/messages.ts';
import { isTicket } from '../lib/model/ticket.ts';
import { type Invocation, jobFor } from '../lib/runtime/job.ts';
import { isFollowed } from '../lib/policy/scope.ts';
import { mayConcernOneItem, RetryLater } from '../lib/util/errors.ts';
import { failsAlone, watchFailures } from '../lib/util/failures.ts';
import { plural } from '../lib/util/text.ts';
import { followJiraChanges } from './changes.ts';
import { codeLinker } from './code-links.ts';
import type { JiraConnection, TicketContext } from './context.ts';
import { recordSync, unsettle } from './last-sync.ts';
import { adoptOnFirstContact } from './open/adopt.ts';
import { openClaims, settleClaims } from './open/claims.ts';
import { openWanted, readWanted, type Wanted } from './open/open.ts';
import { compareWithJira } from './sync/compare.ts';
import { syncDeparted, syncTickets } from './sync/sync.ts';
import { openTicketStore } from './ticket-store.ts';
import { retireDeleted } from './vanished.ts';

function countOrphans({ ticketStore }: TicketContext): number {
  return ticketStore
    .entries()
    .flatMap(([, record]) => (isTicket(record) ? record.findingBatches.filter(({ orphaned }) => orphaned) : [])).length;
}

/** A step that fails leaves the others to be done, and has the message come back for it. */
async function carryOn(context: TicketContext, step: (context: TicketContext) => Promise<void>): Promise<void> {
  await step(context).catch((error: unknown) => {
    if (!mayConcernOneItem(error)) throw error;
    context.watch.retryLater(error);
  });
}

/** Returns what is wanted, unless there are tickets that may cover some of it. */
async function makeFirstContact(context: TicketContext): Promise<Wanted | undefined> {
  const wanted = context.ticketStore.entries().length === 0 ? await readWanted(context) : undefined;
  const identities = wanted?.groups.map(([{ group }]) => identityOf(context.project.id, group, 0)) ?? [];
  return (await adoptOnFirstContact(context, identities)) === 0 ? wanted : undefined;
}

async function openAndSync(context: TicketContext, { issueId, isSweep }: TicketsMessage): Promise<void> {
  const isFirstContact = !(await context.ledger.adopted.get(context.project.id));
  const wanted = isFirstContact ? await makeFirstContact(context) : undefined;
  await carryOn(context, settleClaims);
  // A deletion comes with a message of its own. A sweep makes up for one that was lost.
  if (issueId || isSweep || context.release) await retireDeleted(context);
  // Tickets opened from here on are true to their findings already.
  const existing = context.ticketStore.entries().flatMap(([identity, record]) => (isTicket(record) ? [identity] : []));
  await carryOn(context, () => openWanted(context, wanted));
  const orphans = countOrphans(context);
  // A webhook is about one ticket, so a storm of them costs little.
  const isAsked = (identity: string): boolean => {
    const record = context.ticketStore.get(identity);
    return (
      !issueId ||
      (isTicket(record) && (record.id === issueId || record.findingBatches.some(({ announcement }) => announcement)))
    );
  };
  await syncTickets(context, existing.filter(isAsked));
  if (countOrphans(context) > orphans) await carryOn(context, openWanted);
  // First contact has just searched the project's label.
  if (isSweep && (existing.length > 0 || !isFirstContact)) await compareWithJira(context);
}

/** Has the message come back when Jira's search has caught up. A ticket that keeps failing waits for the next sweep instead. */
function awaitClaims(context: TicketContext): void {
  const waits = openClaims(context)
    .filter(({ claim }) => !failsAlone(claim.failure))
    .map(({ claim }) => claim.claimedAt + context.jira.policy.searchLag - context.now());
  if (waits.length === 0) return;
  const message = `${plural(waits.length, 'ticket')} may have been created without an answer. Jira's search gets jira.searchLag to catch up.`;
  throw new RetryLater(message, Math.max(0, Math.min(...waits)));
}

/** Whether a sync that began after the message was sent has done all that it asks for. */
function isSuperseded({ sentAt = Infinity, isSweep }: TicketsMessage, last: LastSync | undefined): boolean {
  return last !== undefined && last.startedAt > sentAt && (last.wasSweep || !isSweep);
}

/** Does the Jira work that waits for one project. */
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
  await unsettle(ledger, projectId, last?.value);

  const ticketStore = await openTicketStore(job.projectLedger.tickets);
  const release = ticketStore.entries().length > 0 ? (await ledger.releases.get(projectId))?.value : undefined;
  const notes = {
    watch: watchFailures(),
    findingStates: new Map(),
    unsettled: new Set<string>(),
    searched: new Set<string>(),
  };
  const linkCode = codeLinker(job, Object.values(progress?.value.latest ?? {}));
  const context: TicketContext = { ...job, ...connection, ticketStore, release, linkCode, ...notes };
  if (project.departure) {
    await settleClaims(context);
    await syncDeparted(context, project.departure);
  } else await openAndSync(context, message);
  context.watch.throwIfAny();
  awaitClaims(context);
  if (!issueId)
    await recordSync(context, { startedAt, wasSweep: isSweep }, project.departure ? undefined : progress?.value);
  return undefined;
}
