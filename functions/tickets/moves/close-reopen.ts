/** The two moves through Jira's workflow. Each is recorded before anything is sent, so that a retry repeats nothing. */

import { randomUUID } from 'node:crypto';
import type { Jira } from '../../lib/jira/api.ts';
import { commentMarks } from '../../lib/jira/comments.ts';
import { isNamed } from '../../lib/model/issue.ts';
import { closureOf, underwayOf, type Ticket } from '../../lib/model/ticket.ts';
import { doubtIn, isUnclear, nameOf, newClosure, whyReopened } from '../../lib/tickets/closure.ts';
import type { OpenMember } from '../../lib/tickets/situation.ts';
import { reopenedComment, resolvedComment, tally } from '../../lib/tickets/text/comments.ts';
import { soundsFinished } from '../../lib/tickets/wording.ts';
import { closingGoal, reopeningGoal, type Goal } from '../../lib/tickets/workflow.ts';
import type { NonEmpty } from '../../lib/util/lists.ts';
import { block, isJustReleased } from './blocked.ts';
import { commentOnce, emitChange, hasComment, saveEvent, type TicketSync } from './ticket-sync.ts';
import { walk, type Obstacle, type WalkOptions } from './walk.ts';

type Direction = 'close' | 'reopen';

/** The marks of a ticket's comments on closing and reopening, oldest first. */
export async function closeAndReopenMarks(jira: Jira, ticket: Ticket, after?: number): Promise<string[]> {
  return [...(await commentMarks(jira, ticket.id, after))].filter((mark) => /^(close|reopen)-/.test(mark));
}

/** The mark of this move's comment, if the comment was posted under a ledger that has since been lost or restored. */
async function forgottenMark(
  { context, ticket, issue }: TicketSync,
  direction: Direction,
): Promise<string | undefined> {
  // A reopening gets its comment only once the ticket is open.
  if (direction === 'reopen' && issue.done) return undefined;
  const last = (await closeAndReopenMarks(context.jira, ticket)).at(-1);
  return last?.startsWith(`${direction}-`) && last !== ticket.past.lastMark ? last : undefined;
}

/** Records that the move has begun, unless an earlier try did. `isFresh`: no comment can have the mark yet. */
async function begin(sync: TicketSync, direction: Direction): Promise<{ mark: string; isFresh: boolean }> {
  const { phase } = sync.ticket;
  if ('mark' in phase && phase.name === (direction === 'close' ? 'closing' : 'reopening'))
    return { mark: phase.mark, isFresh: false };
  const forgotten = await forgottenMark(sync, direction);
  const mark = forgotten ?? `${direction}-${randomUUID()}`;
  await saveEvent(sync, { type: `${direction}-begun`, mark });
  return { mark, isFresh: forgotten === undefined };
}

/** Walks the workflow, and blocks the ticket if that leaves it on the wrong side of done. */
async function walkTicket(
  sync: TicketSync,
  goal: Goal,
  fields: WalkOptions['fields'] = {},
): Promise<Obstacle | undefined> {
  const { jira, policyHash } = sync.context;
  const deadEnd = underwayOf(sync.ticket)?.deadEnd;
  const refusedBefore = deadEnd?.policyHash === policyHash && !isJustReleased(sync) ? deadEnd.refused : undefined;
  const { issue, obstacle } = await walk(jira, sync.issue, {
    goal,
    fields,
    refusedBefore,
    beforeClosing: (resolution) => saveEvent(sync, { type: 'last-transition-sent', resolution }),
  });
  sync.issue = issue;
  if (!obstacle || issue.done === goal.done) return obstacle;
  const { why, refused } = obstacle;
  const isKnown = refusedBefore !== undefined && refused !== undefined;
  await block(sync, goal.done ? 'close' : 'reopen', why, { isKnown });
  await saveEvent(sync, { type: 'walk-stopped', deadEnd: refused && { policyHash, refused } });
  return obstacle;
}

function warnOfWrongResolution({ context, ticket, issue }: TicketSync, { resolutions, isFix }: Goal): void {
  const resolution = issue.resolution?.name;
  const fits =
    resolutions.some((name) => isNamed(issue.resolution ?? {}, name)) || (isFix && soundsFinished(resolution));
  const wasChosen = resolution !== undefined && resolution === underwayOf(ticket)?.lastTransition?.resolution;
  if (!fits && !wasChosen)
    context.warnOnce(
      `Some tickets are closed as "${resolution ?? 'Unresolved'}" where "${resolutions[0]}" would fit. ` +
        'Put Resolution on the screen of the transition, and name its values under "lifecycle.close.resolution".',
    );
}

/** Returns whether the ticket is now closed. */
export async function close(sync: TicketSync): Promise<boolean> {
  const { context, members } = sync;
  const { lifecycle, timeZone } = context.policy;
  const { mark, isFresh } = await begin(sync, 'close');
  // The comment goes first, as a closed ticket may be read-only. A ticket that met a dead end has its comment already.
  if (!underwayOf(sync.ticket)?.deadEnd) await commentOnce(sync, mark, resolvedComment(members, timeZone), { isFresh });
  const goal = closingGoal(lifecycle, members);
  const obstacle = await walkTicket(sync, goal, lifecycle.close?.fields);

  const { done, status, resolution } = sync.issue;
  if (!done) return false;
  if (obstacle) context.warnOnce(`Some tickets stop at "${status.name}": ${obstacle.why}.`);
  warnOfWrongResolution(sync, goal);
  await saveEvent(sync, { type: 'closed', closure: newClosure(lifecycle, sync, context.now(), 'policy') });
  emitChange(sync, 'closed', `closed${resolution?.name ? ` as ${resolution.name}` : ''}: ${tally(members)}`);
  return true;
}

/** False if the ticket is open and has our comment on its reopening, so that only the ledger is behind. */
export async function wouldReopen(sync: TicketSync): Promise<boolean> {
  const { phase } = sync.ticket;
  if (sync.issue.done) return true;
  return !(await (phase.name === 'reopening' ? hasComment(sync, phase.mark) : forgottenMark(sync, 'reopen')));
}

/** Returns whether the ticket is now open. */
export async function reopen(sync: TicketSync, causes: NonEmpty<OpenMember>): Promise<boolean> {
  const { context } = sync;
  const { lifecycle, timeZone } = context.policy;
  const { mark, isFresh } = await begin(sync, 'reopen');
  if (sync.issue.done) await walkTicket(sync, reopeningGoal(lifecycle), lifecycle.reopen?.fields);
  if (sync.issue.done) return false;

  const closure = closureOf(sync.ticket);
  const unclear = closure && isUnclear(lifecycle, closure) ? nameOf(closure) : undefined;
  const doubt = closure && doubtIn(closure);
  const remark =
    unclear &&
    `It is not clear whether "${unclear}" declines the work${doubt}. If it does, close the ticket that way again and it stays closed.`;
  const why = whyReopened(lifecycle, sync, causes[0], timeZone);
  const findings = causes.map(({ finding }) => finding);
  await commentOnce(sync, mark, reopenedComment(why, findings, remark), { isFresh });
  await saveEvent(sync, { type: 'reopened', afterUnclear: unclear });
  if (unclear && !doubt)
    context.warnOnce(
      `Tickets that people close as "${unclear}" are reopened while a scan finds the problem. If that declines the work, list it under "lifecycle.declinedResolutions".`,
    );
  emitChange(sync, 'reopened', `reopened: ${why}`);
  return true;
}
