import { searchByLabels } from '../lib/jira/issues.ts';
import { projectLabel } from '../lib/jira/marks.ts';
import { isLive, isTicket } from '../lib/ledger/tickets.ts';
import type { Desk } from './desk.ts';
import { findIssues, isMigrated, keepTrack } from './locate.ts';

/** Reports open issues that carry the identity of another ticket. They may be a person's clones, so they are not touched. */
export async function reportDuplicates(desk: Desk): Promise<void> {
  for (const issue of await searchByLabels(desk.jira, [projectLabel(desk.project.id)])) {
    const { id, key, identity = '', done } = issue;
    const ticket = desk.book.get(identity);
    if (!isTicket(ticket) || ticket.id === id) continue;
    // A ticket that is closed and resolved is not read otherwise, so this is where its migration shows.
    if (isLive(ticket) && isMigrated({ identity, ticket }, issue)) {
      const current = (await findIssues(desk.jira, [{ identity, ticket }])).issues.get(identity);
      if (current && (await keepTrack(desk, { identity, ticket }, current)).id === id) continue;
    }
    if (done) continue;
    const message = `${key} is a duplicate or a clone of ${ticket.key}, and is not kept current. Close it, or remove its polaris-triage and pt- labels.`;
    desk.report({ type: 'duplicate', project: desk.name, message });
  }
}
