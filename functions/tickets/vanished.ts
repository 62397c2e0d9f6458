import { proveSignedIn } from '../lib/jira/api.ts';
import { isDeclined, meaningOf } from '../lib/tickets/closure.ts';
import { vanishedConcern } from '../lib/tickets/concerns.ts';
import { isReleased } from '../lib/model/project.ts';
import { liveTickets, type Ticket } from '../lib/model/ticket.ts';
import { type Job, releaseCommand } from '../lib/runtime/job.ts';
import type { TicketContext } from './context.ts';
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
export async function holdVanished(context: TicketContext, identity: string, ticket: Ticket): Promise<void> {
  await proveSignedIn(context.jira);
  if (ticket.missingSince === undefined)
    await context.ticketStore.save(identity, { ...ticket, missingSince: context.now() });
  context.problem('held', vanishedConcern(ticket, releaseCommand(context)).message);
}

/** The record of a ticket that is no longer followed. Unless it was declined, its findings are owed another. */
export function retired(ticket: Ticket, isOwed: boolean): Ticket {
  const findingBatches = isOwed
    ? ticket.findingBatches.map((findingBatch) => ({ ...findingBatch, announcement: undefined, orphaned: true }))
    : ticket.findingBatches;
  return { ...ticket, findingBatches, retired: true, missingSince: undefined, blocked: undefined, step: undefined };
}

/** Gives up tickets whose deletion Jira has signed or a person has confirmed. */
export async function retireDeleted(context: TicketContext): Promise<void> {
  const tickets = liveTickets(context.ticketStore.entries());
  if (tickets.length === 0) return;
  const deletions = await context.projectLedger.deletions.list();
  const givenUp = tickets.filter(
    ({ ticket }) =>
      deletions.some(({ key }) => key === ticket.id) || isReleased(context.release, ticket.missingSince ?? Infinity),
  );
  const { issues, errors } = await findIssues(context.jira, givenUp);
  for (const { identity, ticket } of givenUp) {
    if (issues.has(identity) || errors.has(identity)) continue;
    await proveSignedIn(context.jira);
    await context.ticketStore.save(identity, retired(ticket, !wasDeclined(context, ticket)));
    context.emit({
      type: 'ticket-changed',
      project: context.name,
      key: ticket.key,
      change: 'deleted',
      detail: 'was deleted',
    });
  }
}
