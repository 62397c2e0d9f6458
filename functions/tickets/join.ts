import { isLive, isTicket, liveTickets, membersOf, type Ticket } from '../lib/ledger/tickets.ts';
import { isNonEmpty, type NonEmpty } from '../lib/lists.ts';
import { isAlone, type TicketWish } from '../lib/policy/ticket.ts';
import type { Desk } from './desk.ts';
import { findIssues, keepTrack } from './locate.ts';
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

/** The newest ticket that was given up while it held any of these findings. */
function replacedKey({ book }: Desk, wishes: TicketWish[]): string | undefined {
  const ids = new Set(wishes.map(({ finding }) => finding.id));
  return book
    .entries()
    .map(([, record]) => record)
    .filter(isTicket)
    .filter(
      ({ retired, cohorts }) =>
        retired && cohorts.some((cohort) => cohort.orphaned && cohort.ids.some((id) => ids.has(id))),
    )
    .toSorted((a, b) => a.createdAt - b.createdAt)
    .at(-1)?.key;
}

/** Adds findings to their group's ticket where that is still open, and returns the groups that need a new one. */
export async function joinOpenTickets(desk: Desk, groups: NonEmpty<TicketWish>[]): Promise<Placed[]> {
  const located = groups.map((wishes) => ({ wishes, ...newestOf(desk.book, desk.project.id, wishes[0].group) }));
  const { issues, errors } = await findIssues(
    desk.jira,
    liveTickets(located.map(({ identity = '', record }) => [identity, record])),
  );
  const hasRetired = desk.book.entries().some(([, record]) => isTicket(record) && record.retired);
  const homeless: Placed[] = [];
  for (const { wishes: wanted, identity = '', record, next } of located) {
    // A ticket that cannot be read just now is reported when it is synced, and its group waits.
    if (record?.state === 'claimed' || errors.has(identity)) continue;
    const issue = issues.get(identity);
    const known = isLive(record) ? record : undefined;
    const ticket = known && issue ? await keepTrack(desk, { identity, ticket: known }, issue) : known;
    const members = new Set(ticket && membersOf(ticket));
    const wishes = wanted.filter(({ finding }) => !members.has(finding.id));
    if (!isNonEmpty(wishes)) continue;
    // Adopted without its list of findings. Its identity vouches for a single finding, but not for a group's members.
    if (ticket?.cohorts.length === 0 && isAlone(wishes[0]))
      await desk.book.save(identity, { ...ticket, cohorts: cohortsOf(wishes) });
    else if (ticket && !issue && !ticket.closed) await holdVanished(desk, identity, ticket);
    else if (ticket && issue && !issue.done && !ticket.blocked?.isReleased && hasRoom(ticket, wishes.length))
      await join(desk, identity, ticket, wishes);
    else {
      const replaces = hasRetired ? replacedKey(desk, wishes) : undefined;
      homeless.push(...newTickets(desk.project.id, wishes, next).map((placed) => ({ ...placed, replaces })));
    }
  }
  return homeless;
}
