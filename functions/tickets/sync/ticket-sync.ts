import type { Document } from '../../lib/jira/markup/nodes.ts';
import { addComment, commentMarks } from '../../lib/jira/comments.ts';
import { type Edit, editIssue } from '../../lib/jira/edit.ts';
import type { Situation } from '../../lib/tickets/situation.ts';
import type { TicketChange } from '../../lib/model/events.ts';
import type { Ticket } from '../../lib/model/ticket.ts';
import type { TicketContext } from '../context.ts';

/** One ticket while it is being brought in line. `ticket` and `issue` are kept current as moves are made. */
export interface TicketSync extends Situation {
  context: TicketContext;
}

export async function save(sync: TicketSync, changes: Partial<Ticket>): Promise<void> {
  const ticket = { ...sync.ticket, ...changes };
  await sync.context.ticketStore.save(sync.identity, ticket);
  sync.ticket = ticket;
}

/** Posts a comment unless the ticket has one with this mark. A mark that was made just now need not be looked for. */
export async function commentOnce(
  { context, ticket }: TicketSync,
  mark: string,
  body: Document,
  { isFresh = false } = {},
): Promise<boolean> {
  if (!isFresh && (await commentMarks(context.jira, ticket.id)).has(mark)) return false;
  await addComment(context.jira, ticket.id, body, mark);
  return true;
}

/** Returns the ids of the fields that were written. */
export async function edit({ context, issue }: TicketSync, changes: Edit): Promise<string[]> {
  const { written, warnings } = await editIssue(context.jira, issue, changes);
  for (const warning of warnings) context.warnOnce(warning);
  return written;
}

export function emitChange({ context, ticket }: TicketSync, change: TicketChange, detail: string): void {
  context.emit({ type: 'ticket-changed', project: context.name, key: ticket.key, change, detail });
}
