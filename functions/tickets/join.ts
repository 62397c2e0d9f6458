import { fetchIssues } from '../lib/jira/issues.ts';
import { isLive, type Ticket } from '../lib/ledger/tickets.ts';
import type { NonEmpty } from '../lib/lists.ts';
import { isAlone, type TicketWish } from '../lib/policy/ticket.ts';
import type { Desk } from './desk.ts';
import { cohortsOf, hasRoom, newestOf, newTickets, type Placed } from './placement.ts';
import { holdVanished } from './vanished.ts';

/** The ledger is the truth from here on. Jira and Polaris are told when the ticket is next tended. */
function join(desk: Desk, identity: string, ticket: Ticket, wishes: NonEmpty<TicketWish>): Promise<void> {
  const { priority } = wishes[0].settings;
  const joining = cohortsOf(wishes).map((cohort) => ({
    ...cohort,
    announcement: { mark: `joined-${cohort.ids[0]}`, priority },
  }));
  // A ticket that a person has reopened takes new findings like any open one.
  return desk.book.save(identity, { ...ticket, closed: undefined, cohorts: [...ticket.cohorts, ...joining] });
}

/** Adds findings to their group's ticket where that is still open, and returns the groups that need a new one. */
export async function joinOpenTickets(desk: Desk, groups: NonEmpty<TicketWish>[]): Promise<Placed[]> {
  const located = groups.map((wishes) => ({ wishes, ...newestOf(desk.book, desk.project.id, wishes[0].group) }));
  const issues = await fetchIssues(
    desk.jira,
    located.flatMap(({ record }) => (isLive(record) ? [record.id] : [])),
  );
  const homeless: Placed[] = [];
  for (const { wishes, identity = '', record, next } of located) {
    if (record?.state === 'claimed') continue;
    const ticket = isLive(record) ? record : undefined;
    const issue = ticket && issues.get(ticket.id);
    const isSeen = issue?.identity === identity;
    // Adopted without its list of findings. Its identity vouches for a single finding, but not for a group's members.
    if (ticket?.cohorts.length === 0 && isAlone(wishes[0]))
      await desk.book.save(identity, { ...ticket, cohorts: cohortsOf(wishes) });
    else if (ticket && !isSeen && !ticket.closed) await holdVanished(desk, identity, ticket);
    else if (ticket && isSeen && !issue.done && hasRoom(ticket, wishes.length))
      await join(desk, identity, ticket, wishes);
    else homeless.push(...newTickets(desk.project.id, wishes, next));
  }
  return homeless;
}
