import type { Document } from '../lib/document/nodes.ts';
import type { TicketChange } from '../lib/events.ts';
import { addComment, commentMarks } from '../lib/jira/comments.ts';
import { type Edit, editIssue } from '../lib/jira/edit.ts';
import type { Ticket } from '../lib/ledger/tickets.ts';
import type { Situation } from '../lib/lifecycle/situation.ts';
import type { Desk } from './desk.ts';

/** One ticket while it is being brought in line. `ticket` and `issue` are kept current as moves are made. */
export interface Tending extends Situation {
  desk: Desk;
}

export async function save(tending: Tending, changes: Partial<Ticket>): Promise<void> {
  const ticket = { ...tending.ticket, ...changes };
  await tending.desk.book.save(tending.identity, ticket);
  tending.ticket = ticket;
}

/** Posts a comment unless the ticket has one with this mark. A mark that was made just now need not be looked for. */
export async function commentOnce(
  { desk, ticket }: Tending,
  mark: string,
  body: Document,
  { isFresh = false } = {},
): Promise<boolean> {
  if (!isFresh && (await commentMarks(desk.jira, ticket.id)).has(mark)) return false;
  await addComment(desk.jira, ticket.id, body, mark);
  return true;
}

/** Returns the ids of the fields that were written. */
export async function edit({ desk, issue }: Tending, changes: Edit): Promise<string[]> {
  const { written, warnings } = await editIssue(desk.jira, issue, changes);
  for (const warning of warnings) desk.warnOnce(warning);
  return written;
}

export function tell({ desk, ticket }: Tending, change: TicketChange, detail: string): void {
  desk.report({ type: 'ticket-changed', project: desk.name, key: ticket.key, change, detail });
}
