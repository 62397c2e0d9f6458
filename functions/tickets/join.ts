import { browseUrl } from '../lib/jira/api.ts';
import { fetchIssues } from '../lib/jira/issues.ts';
import type { Ticket } from '../lib/ledger/tickets.ts';
import type { NonEmpty } from '../lib/lists.ts';
import type { TicketWish } from '../lib/policy/ticket.ts';
import type { Desk } from './desk.ts';
import { cohortsOf, hasRoom, newestOf, newTickets, type Placed } from './placement.ts';

/** The ticket is the truth from here on. `announce` tells Jira and Polaris. */
function join(desk: Desk, identity: string, ticket: Ticket, wishes: TicketWish[]): Promise<void> {
  const joining = cohortsOf(wishes).map((cohort) => ({ ...cohort, announcement: `joined-${cohort.ids[0]}` }));
  return desk.book.save(identity, { ...ticket, cohorts: [...ticket.cohorts, ...joining] });
}

/** Adds findings to their group's ticket where that is still open, and returns the groups that need a new one. */
export async function joinOpenTickets(desk: Desk, groups: NonEmpty<TicketWish>[]): Promise<Placed[]> {
  const located = groups.map((wishes) => ({ wishes, ...newestOf(desk.book, desk.project.id, wishes[0].group) }));
  const issues = await fetchIssues(
    desk.jira,
    located.flatMap(({ record }) => (record?.state === 'created' ? [record.id] : [])),
  );
  const homeless: Placed[] = [];
  for (const { wishes, identity, record, next } of located) {
    if (record?.state === 'claimed') continue;
    if (!identity || record?.state !== 'created') {
      homeless.push(...newTickets(desk.project.id, wishes, next));
      continue;
    }
    const issue = issues.get(record.id);
    if (record.cohorts.length === 0) {
      // Adopted without its list of findings: it was opened for these.
      await desk.book.save(identity, { ...record, cohorts: cohortsOf(wishes) });
    } else if (issue?.identity !== identity) {
      const why = 'It may only have been restricted, and a new ticket would publish the findings that belong on it.';
      desk.problem(
        'held',
        `${browseUrl(desk.jira, record.key)} cannot be seen. ${why} Give the token's user access to it.`,
      );
    } else if (issue.done || !hasRoom(record, wishes.length))
      homeless.push(...newTickets(desk.project.id, wishes, next));
    else await join(desk, identity, record, wishes);
  }
  return homeless;
}
