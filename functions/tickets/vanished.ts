import { proveSignedIn } from '../lib/jira/api.ts';
import { type Job, releaseCommand } from '../lib/job.ts';
import { isReleased } from '../lib/ledger/projects.ts';
import { liveTickets, type Ticket } from '../lib/ledger/tickets.ts';
import { isDeclined, meaningOf } from '../lib/lifecycle/closure.ts';
import { vanishedConcern } from '../lib/lifecycle/concerns.ts';
import type { Desk } from './desk.ts';
import { findIssues } from './locate.ts';

/** Whether a person closed it in a way that asks for no other ticket. A duplicate does so only until its findings are resolved. */
export function wasDeclined({ policy: { lifecycle } }: Pick<Job, 'policy'>, { closed }: Ticket): boolean {
  return (
    closed !== undefined &&
    isDeclined(lifecycle, closed) &&
    !(closed.resolved && meaningOf(lifecycle, closed) === 'duplicate')
  );
}

/** Notes that a ticket which is needed cannot be seen, and asks for a person. */
export async function holdVanished(desk: Desk, identity: string, ticket: Ticket): Promise<void> {
  await proveSignedIn(desk.jira);
  if (ticket.missingSince === undefined) await desk.book.save(identity, { ...ticket, missingSince: desk.now() });
  desk.problem('held', vanishedConcern(ticket, releaseCommand(desk)).message);
}

/** The record of a ticket that is no longer followed. Unless it was declined, its findings are owed another. */
export function retired(ticket: Ticket, isOwed: boolean): Ticket {
  const cohorts = isOwed
    ? ticket.cohorts.map((cohort) => ({ ...cohort, announcement: undefined, orphaned: true }))
    : ticket.cohorts;
  return { ...ticket, cohorts, retired: true, missingSince: undefined, blocked: undefined, step: undefined };
}

/** Gives up tickets whose deletion Jira has signed or a person has confirmed. */
export async function retireDeleted(desk: Desk): Promise<void> {
  const tickets = liveTickets(desk.book.entries());
  if (tickets.length === 0) return;
  const deletions = await desk.own.deletions.list();
  const givenUp = tickets.filter(
    ({ ticket }) =>
      deletions.some(({ key }) => key === ticket.id) || isReleased(desk.release, ticket.missingSince ?? Infinity),
  );
  const { issues, errors } = await findIssues(desk.jira, givenUp);
  for (const { identity, ticket } of givenUp) {
    if (issues.has(identity) || errors.has(identity)) continue;
    await proveSignedIn(desk.jira);
    await desk.book.save(identity, retired(ticket, !wasDeclined(desk, ticket)));
    desk.report({
      type: 'ticket-changed',
      project: desk.name,
      key: ticket.key,
      change: 'deleted',
      detail: 'was deleted',
    });
  }
}
