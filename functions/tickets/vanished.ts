import { browseUrl, type Jira, proveSignedIn } from '../lib/jira/api.ts';
import { getIssue } from '../lib/jira/issues.ts';
import { type Job, releaseCommand } from '../lib/job.ts';
import { liveTickets, type Ticket } from '../lib/ledger/tickets.ts';
import { isDeclined } from '../lib/lifecycle/closure.ts';
import type { Desk } from './desk.ts';

/** Whether a person closed it in a way that asks for no other ticket. */
export function wasDeclined({ policy }: Job, { closed }: Ticket): boolean {
  return closed !== undefined && isDeclined(policy.lifecycle, closed);
}

export function vanishedMessage(job: Job, jira: Jira, { key }: Ticket): string {
  return (
    `${browseUrl(jira, key)} has vanished. It may only have been restricted, and a copy would publish its findings again. Give the ` +
    `token's user access to it or, if it was deleted or jira.url now names another site, run ${releaseCommand(job)}.`
  );
}

/** Notes that a ticket which is needed cannot be seen, and asks for a person. */
export async function holdVanished(desk: Desk, identity: string, ticket: Ticket): Promise<void> {
  await proveSignedIn(desk.jira);
  if (ticket.missingSince === undefined) await desk.book.save(identity, { ...ticket, missingSince: desk.now() });
  desk.problem('held', vanishedMessage(desk, desk.jira, ticket));
}

/** Gives up tickets whose deletion Jira has signed or a person has confirmed. Their findings are then owed another. */
export async function retireDeleted(desk: Desk): Promise<void> {
  const { book, ledger, own, project } = desk;
  const tickets = liveTickets(book.entries());
  if (tickets.length === 0) return;
  const [deletions, release] = await Promise.all([own.deletions.list(), ledger.releases.get(project.id)]);
  for (const { identity, ticket } of tickets) {
    const isGivenUp =
      deletions.some(({ key }) => key === ticket.id) || (release?.value.at ?? 0) >= (ticket.missingSince ?? Infinity);
    if (!isGivenUp || (await getIssue(desk.jira, ticket.id))?.identity === identity) continue;
    await proveSignedIn(desk.jira);
    const cohorts = wasDeclined(desk, ticket)
      ? ticket.cohorts
      : ticket.cohorts.map((cohort) => ({ ...cohort, announcement: undefined, orphaned: true }));
    await book.save(identity, { ...ticket, cohorts, retired: true, missingSince: undefined });
    desk.report({
      type: 'ticket-changed',
      project: desk.name,
      key: ticket.key,
      change: 'deleted',
      detail: 'was deleted',
    });
  }
}
