import { searchByLabels } from '../lib/jira/issues.ts';
import { projectLabel } from '../lib/jira/marks.ts';
import { isTicket } from '../lib/ledger/tickets.ts';
import type { Desk } from './desk.ts';

/** Reports open issues that carry the identity of another ticket. They may be a person's clones, so they are not touched. */
export async function reportDuplicates(desk: Desk): Promise<void> {
  for (const { id, key, identity = '', done } of await searchByLabels(desk.jira, [projectLabel(desk.project.id)])) {
    const ticket = desk.book.get(identity);
    if (done || !isTicket(ticket) || ticket.id === id) continue;
    const message = `${key} is a duplicate or a clone of ${ticket.key}, and is not kept current. Close it, or remove its polaris-triage and pt- labels.`;
    desk.report({ type: 'duplicate', project: desk.name, message });
  }
}
