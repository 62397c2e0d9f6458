import type { Declined } from '../lib/tickets/text/description.ts';
import { nameOfEntry } from '../lib/tickets/text/entries.ts';
import { browseUrl } from '../lib/jira/api.ts';
import { nameOf } from '../lib/tickets/closure.ts';
import { onOtherVersion } from '../lib/tickets/entries.ts';
import type { Finding } from '../lib/model/finding.ts';
import { liveTickets } from '../lib/model/ticket.ts';
import { isNonEmpty } from '../lib/util/lists.ts';
import type { TicketContext } from './context.ts';
import { wasDeclined } from './vanished.ts';

/** The project's tickets on which a person declined any of these vulnerabilities in another version, the latest first. */
export function declinedBefore(context: TicketContext, findings: Finding[]): Declined[] {
  const names = findings.filter(({ component }) => component).map(nameOfEntry);
  if (names.length === 0) return [];
  return liveTickets(context.ticketStore.entries())
    .map(({ ticket }) => ticket)
    .filter((ticket) => wasDeclined(context, ticket))
    .toSorted((a, b) => b.createdAt - a.createdAt)
    .flatMap((ticket) => {
      const { key, closed } = ticket;
      const entries = onOtherVersion(ticket, names);
      return closed && isNonEmpty(entries)
        ? [{ key, url: browseUrl(context.jira, key), closedAs: nameOf(closed), entries }]
        : [];
    });
}
