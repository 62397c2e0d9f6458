import { RetryLater } from '../lib/errors.ts';
import { type Invocation, writingJob } from '../lib/job.ts';
import { isUnsettled } from '../lib/ledger/tickets.ts';
import type { Prompt } from '../lib/queues.ts';
import { plural } from '../lib/text.ts';
import { adoptOnFirstContact } from './adopt.ts';
import { announce } from './announce.ts';
import { openBook } from './book.ts';
import { openClaims, settleClaims } from './claims.ts';
import type { Desk, Site } from './desk.ts';
import { openWanted } from './wanted.ts';

/** Does the Jira work that waits for one project. */
export async function tickets({ projectId }: Prompt, invocation: Invocation, site: Site | undefined): Promise<void> {
  const job = await writingJob(invocation, projectId);
  if (!job || !site) return;
  job.checkTime();
  const desk: Desk = { ...job, ...site, book: await openBook(job.own.tickets) };

  await adoptOnFirstContact(desk);
  await settleClaims(desk);
  await openWanted(desk);
  for (const [identity, record] of desk.book.entries()) {
    if (record.state === 'created' && isUnsettled(record)) await announce(desk, identity, record);
  }

  const waits = openClaims(desk).map(({ claim }) => claim.claimedAt + site.jira.policy.searchLag - desk.now());
  if (waits.length > 0) {
    const message = `${plural(waits.length, 'ticket')} may have been created without an answer. Jira's search gets jira.searchLag to catch up.`;
    throw new RetryLater(message, Math.max(0, Math.min(...waits)));
  }
}
