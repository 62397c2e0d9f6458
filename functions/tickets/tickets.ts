import { mayConcernOneItem, RetryLater } from '../lib/errors.ts';
import { failsAlone, watchFailures } from '../lib/isolation/failures.ts';
import { type Invocation, jobFor } from '../lib/job.ts';
import { isTicket } from '../lib/ledger/tickets.ts';
import { inScope } from '../lib/policy/scope.ts';
import type { TicketPrompt } from '../lib/queues.ts';
import { plural } from '../lib/text.ts';
import { adoptOnFirstContact } from './adopt.ts';
import { openBook } from './book.ts';
import { openClaims, settleClaims } from './claims.ts';
import type { Desk, Site } from './desk.ts';
import { reportDuplicates } from './duplicates.ts';
import { syncDeparted, syncTickets } from './sync.ts';
import { retireDeleted } from './vanished.ts';
import { openWanted } from './wanted.ts';

function countOrphans({ book }: Desk): number {
  return book
    .entries()
    .flatMap(([, record]) => (isTicket(record) ? record.cohorts.filter(({ orphaned }) => orphaned) : [])).length;
}

/** A step that fails leaves the others to be done, and has the message come back for it. */
async function carryOn(desk: Desk, step: (desk: Desk) => Promise<void>): Promise<void> {
  await step(desk).catch((error: unknown) => {
    if (!mayConcernOneItem(error)) throw error;
    desk.watch.retryLater(error);
  });
}

async function openAndSync(desk: Desk, { issueId, isSweep }: TicketPrompt): Promise<void> {
  await adoptOnFirstContact(desk);
  await carryOn(desk, settleClaims);
  // A deletion comes with a message of its own. A sweep makes up for one that was lost.
  if (issueId || isSweep || desk.release) await retireDeleted(desk);
  // Tickets opened from here on are true to their findings already.
  const existing = desk.book.entries().flatMap(([identity, record]) => (isTicket(record) ? [identity] : []));
  await carryOn(desk, openWanted);

  const orphans = countOrphans(desk);
  // A webhook is about one ticket, so a storm of them costs little.
  const isAsked = (identity: string): boolean => {
    const record = desk.book.get(identity);
    return (
      !issueId ||
      (isTicket(record) && (record.id === issueId || record.cohorts.some(({ announcement }) => announcement)))
    );
  };
  await syncTickets(desk, existing.filter(isAsked));
  if (countOrphans(desk) > orphans) await carryOn(desk, openWanted);
  if (isSweep && existing.length > 0) await reportDuplicates(desk);
}

/** Has the message come back when Jira's search has caught up. A ticket that keeps failing waits for the next sweep instead. */
function awaitClaims(desk: Desk): void {
  const waits = openClaims(desk)
    .filter(({ claim }) => !failsAlone(claim.failure))
    .map(({ claim }) => claim.claimedAt + desk.jira.policy.searchLag - desk.now());
  if (waits.length === 0) return;
  const message = `${plural(waits.length, 'ticket')} may have been created without an answer. Jira's search gets jira.searchLag to catch up.`;
  throw new RetryLater(message, Math.max(0, Math.min(...waits)));
}

/** Does the Jira work that waits for one project. */
export async function tickets(prompt: TicketPrompt, invocation: Invocation, site: Site | undefined): Promise<void> {
  const { policy, ledger } = invocation.runtime;
  const project = policy.dryRun ? undefined : (await ledger.projects.get(prompt.projectId))?.value;
  if (!site || !project || (!project.departure && !inScope(policy, project))) return;
  const job = jobFor(invocation, project);
  job.checkTime();
  const book = await openBook(job.own.tickets);
  const release = book.entries().length > 0 ? (await ledger.releases.get(project.id))?.value : undefined;
  const desk: Desk = { ...job, ...site, book, release, watch: watchFailures() };

  if (project.departure) {
    await settleClaims(desk);
    await syncDeparted(desk, project.departure);
  } else await openAndSync(desk, prompt);
  desk.watch.throwIfAny();
  awaitClaims(desk);
}
