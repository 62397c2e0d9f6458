import type { TicketsMessage } from '../lib/model/messages.ts';
import { isTicket } from '../lib/model/ticket.ts';
import { type Invocation, jobFor } from '../lib/pipeline/job.ts';
import { inScope } from '../lib/policy/scope.ts';
import { mayConcernOneItem, RetryLater } from '../lib/util/errors.ts';
import { failsAlone, watchFailures } from '../lib/util/failures.ts';
import { plural } from '../lib/util/text.ts';
import type { JiraConnection, TicketContext } from './context.ts';
import { adoptOnFirstContact } from './open/adopt.ts';
import { openClaims, settleClaims } from './open/claims.ts';
import { openWanted } from './open/open.ts';
import { reportDuplicates } from './sync/duplicates.ts';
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

async function openAndSync(context: TicketContext, { issueId, isSweep }: TicketsMessage): Promise<void> {
  await adoptOnFirstContact(context);
  await carryOn(context, settleClaims);
  // A deletion comes with a message of its own. A sweep makes up for one that was lost.
  if (issueId || isSweep || context.release) await retireDeleted(context);
  // Tickets opened from here on are true to their findings already.
  const existing = context.ticketStore.entries().flatMap(([identity, record]) => (isTicket(record) ? [identity] : []));
  await carryOn(context, openWanted);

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
  if (isSweep && existing.length > 0) await reportDuplicates(context);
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

/** Does the Jira work that waits for one project. */
export async function tickets(
  message: TicketsMessage,
  invocation: Invocation,
  connection: JiraConnection | undefined,
): Promise<void> {
  const { policy, ledger } = invocation.runtime;
  const project = policy.dryRun ? undefined : (await ledger.projects.get(message.projectId))?.value;
  if (!connection || !project || (!project.departure && !inScope(policy, project))) return;
  const job = jobFor(invocation, project);
  job.checkTime();
  const ticketStore = await openTicketStore(job.projectLedger.tickets);
  const release = ticketStore.entries().length > 0 ? (await ledger.releases.get(project.id))?.value : undefined;
  const context: TicketContext = { ...job, ...connection, ticketStore, release, watch: watchFailures() };

  if (project.departure) {
    await settleClaims(context);
    await syncDeparted(context, project.departure);
  } else await openAndSync(context, message);
  context.watch.throwIfAny();
  awaitClaims(context);
}
