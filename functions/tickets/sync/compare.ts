import { searchByLabels } from '../../lib/jira/issues.ts';
import { projectLabel } from '../../lib/jira/marks.ts';
import type { Issue } from '../../lib/model/issue.ts';
import { isLive, isTicket } from '../../lib/model/ticket.ts';
import type { TicketContext } from '../context.ts';
import { findIssues, isMigrated, keepTrack } from '../locate.ts';
import { adoptByIdentity, isKnown } from '../open/adopt.ts';
import { stepMarks } from './close-reopen.ts';
import { syncTickets } from './sync.ts';

/** Reports open issues that carry the identity of another ticket. They may be a person's clones, so they are not touched. */
async function reportDuplicates(context: TicketContext, issues: Issue[]): Promise<void> {
  for (const issue of issues) {
    const { id, key, identity = '', done } = issue;
    const ticket = context.ticketStore.get(identity);
    if (!isTicket(ticket) || ticket.id === id) continue;
    // A ticket that is closed and resolved is not read otherwise, so this is where its migration shows.
    if (isLive(ticket) && isMigrated({ identity, ticket }, issue)) {
      const current = (await findIssues(context.jira, [{ identity, ticket }])).issues.get(identity);
      if (current && (await keepTrack(context, { identity, ticket }, current)).id === id) continue;
    }
    if (done) continue;
    const message = `${key} is a duplicate or a clone of ${ticket.key}, and is not kept current. Close it, or remove its polaris-triage and pt- labels.`;
    context.emit({ type: 'duplicate', project: context.name, message });
  }
}

/** A resolved ticket that a person reopened stays open. One that we reopened after the ledger's backup is ours to close again. */
async function resumeReopenings(context: TicketContext, issues: Issue[]): Promise<void> {
  for (const issue of issues) {
    const { id, identity = '', done } = issue;
    const ticket = context.ticketStore.get(identity);
    if (done || !isLive(ticket) || ticket.id !== id || !ticket.closed?.resolved) continue;
    // Without either, the ledger cannot tell a mark that it has forgotten from an old one.
    if (ticket.closed.by !== 'policy' && !ticket.lastMark) continue;
    const marks = await stepMarks({ context, ticket });
    const mark = marks.findLast((one) => one.startsWith('reopen-'));
    if (!mark || mark === ticket.lastMark) continue;
    // A close that we announced after it may never have been made. The ledger's own last mark shows that both are forgotten.
    const known = marks.indexOf(ticket.lastMark ?? '');
    if (mark !== marks.at(-1) && (known < 0 || known > marks.indexOf(mark))) continue;
    await context.ticketStore.save(identity, { ...ticket, step: { kind: 'reopen', mark }, lastMark: mark });
    await syncTickets(context, [identity]);
  }
}

/** Compares all that carries the project's label with the ledger. A restored ledger lacks the tickets of its last hours. */
export async function compareWithJira(context: TicketContext): Promise<void> {
  const issues = await searchByLabels(context.jira, [projectLabel(context.project.id)]);
  const tickets = await adoptByIdentity(
    context,
    issues.flatMap(({ identity }) => (identity && !isKnown(context, identity) ? [identity] : [])),
  );
  // This makes the next pass a full read, which finds out what has become of their findings.
  if (tickets > 0) await context.ledger.adopted.put(context.project.id, { at: context.now(), tickets });
  await reportDuplicates(context, issues);
  await resumeReopenings(context, issues);
}
