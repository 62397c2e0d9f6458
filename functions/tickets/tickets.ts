import { RetryLater } from '../lib/errors.ts';
import { type Invocation, writingJob } from '../lib/job.ts';
import { isTicket, orphanedFindings } from '../lib/ledger/tickets.ts';
import type { TicketPrompt } from '../lib/queues.ts';
import { plural } from '../lib/text.ts';
import { adoptOnFirstContact } from './adopt.ts';
import { openBook } from './book.ts';
import { openClaims, settleClaims } from './claims.ts';
import type { Desk, Site } from './desk.ts';
import { reportDuplicates } from './duplicates.ts';
import { syncTickets } from './sync.ts';
import { retireDeleted } from './vanished.ts';
import { openWanted } from './wanted.ts';

function countOrphans({ book }: Desk): number {
  return orphanedFindings(book.entries().map(([, record]) => record)).size;
}

/** Does the Jira work that waits for one project. */
export async function tickets(
  { projectId, issueId, isSweep }: TicketPrompt,
  invocation: Invocation,
  site: Site | undefined,
): Promise<void> {
  const job = await writingJob(invocation, projectId);
  if (!job || !site) return;
  job.checkTime();
  const desk: Desk = { ...job, ...site, book: await openBook(job.own.tickets) };

  await adoptOnFirstContact(desk);
  await settleClaims(desk);
  await retireDeleted(desk);
  // Tickets opened from here on are true to their findings already.
  const existing = desk.book.entries().flatMap(([identity, record]) => (isTicket(record) ? [identity] : []));
  await openWanted(desk);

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
  if (countOrphans(desk) > orphans) await openWanted(desk);
  if (isSweep && existing.length > 0) await reportDuplicates(desk);

  const waits = openClaims(desk).map(({ claim }) => claim.claimedAt + site.jira.policy.searchLag - desk.now());
  if (waits.length > 0) {
    const message = `${plural(waits.length, 'ticket')} may have been created without an answer. Jira's search gets jira.searchLag to catch up.`;
    throw new RetryLater(message, Math.max(0, Math.min(...waits)));
  }
}
