/** The moves for findings that have joined a ticket in the ledger, and that Jira has not been told of. */

import { commentMarks } from '../../lib/jira/comments.ts';
import { writeCoverage } from '../../lib/jira/issues.ts';
import { type FindingBatch, membersOf, type Ticket } from '../../lib/model/ticket.ts';
import { describe } from '../../lib/policy/conditions.ts';
import { ruleNamed } from '../../lib/policy/ticket.ts';
import type { JiraMove } from '../../lib/tickets/next-move.ts';
import { openMembers } from '../../lib/tickets/situation.ts';
import { advance, announced, detached, type Detaching, isIntroduced } from '../../lib/tickets/state.ts';
import { joinedComment } from '../../lib/tickets/text/description.ts';
import { byUrgency } from '../../lib/tickets/urgency.ts';
import { isPermanent } from '../../lib/util/errors.ts';
import { isNonEmpty } from '../../lib/util/lists.ts';
import { plural } from '../../lib/util/text.ts';
import { linkBack } from '../link-back.ts';
import {
  commentOnce,
  edit,
  emitChange,
  readTextInput,
  saveEvent,
  saveContents,
  type TicketSync,
  withExtrasIfAccepted,
} from './ticket-sync.ts';

/** Writes the ticket's list of findings to its issue, from which a lost ledger can be rebuilt. */
function writeFindingList({ context, identity }: TicketSync, ticket: Ticket): Promise<void> {
  const rule = ticket.findingBatches[0]?.rule ?? '';
  const coverage = { identity, projectId: context.project.id, rule, findings: membersOf(ticket) };
  return writeCoverage(context.jira, ticket.id, coverage);
}

/** Introduces the findings in a comment, and links them to the ticket. */
export async function announce(sync: TicketSync, joining: FindingBatch[]): Promise<void> {
  const { context, ticket, members } = sync;
  const { policy } = context;
  for (const { ids, rule, announcement } of joining) {
    const open = openMembers(members)
      .filter(({ id }) => ids.includes(id))
      .toSorted((a, b) => byUrgency(a.finding, b.finding));
    if (!announcement || !isNonEmpty(open)) continue;
    const { mark, priority } = announcement;
    // Only findings more severe than the earlier ones overrule a priority that a person lowered.
    const raisePriority = priority ? { to: priority, above: ticket.written?.priority } : undefined;
    const isRaised = priority !== ticket.written?.priority && (await edit(sync, { raisePriority })).length > 0;
    if (isRaised) sync.issue = { ...sync.issue, priority: { name: priority } };
    const text = await readTextInput(sync, open);
    const background = { rule, reason: describe(ruleNamed(policy, rule).when), declined: text.declined };
    await withExtrasIfAccepted(sync, 'comment', text, (some) =>
      commentOnce(sync, mark, joinedComment(some, background, policy.timeZone)),
    );
    if (isRaised && ticket.written) await saveContents(sync, { written: { ...ticket.written, priority } });
    emitChange(sync, 'joined', `gained ${plural(open.length, 'finding')}`);
  }
  await writeFindingList(sync, ticket);
  await linkBack(context, [{ ...ticket, findingBatches: joining }]);
  await saveEvent(sync, announced(ticket, joining));
}

/** For `plan`: requests the links that a move would request. */
export async function requestLinks({ context, ticket }: TicketSync, move: JiraMove): Promise<void> {
  if (move.kind === 'announce') await linkBack(context, [{ ...ticket, findingBatches: move.findingBatches }]);
  if (move.kind !== 'detach') return;
  const marks = await commentMarks(context.jira, ticket.id);
  await linkBack(context, [
    { ...ticket, findingBatches: move.findingBatches.filter((one) => isIntroduced(one, marks)) },
  ]);
}

/** Whoever closed the ticket decided only on the findings that they could see. The findings without a comment get another ticket. */
export async function detach(sync: TicketSync, leaving: Detaching): Promise<void> {
  const { context, ticket } = sync;
  const marks = await commentMarks(context.jira, ticket.id);
  const event = detached(ticket, leaving, marks);
  const staying = leaving.findingBatches.filter((batch) => isIntroduced(batch, marks));
  if (staying.length > 0) {
    await linkBack(context, [{ ...ticket, findingBatches: staying }]);
    await writeFindingList(sync, advance(ticket, event)).catch((error: unknown) => {
      if (!isPermanent(error)) throw error;
      context.warnOnce(`${ticket.key} is read-only, so only the ledger knows of its latest findings.`);
    });
  }
  await saveEvent(sync, event);
}
