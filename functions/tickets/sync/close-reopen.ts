import { randomUUID } from 'node:crypto';
import { reopenedComment, resolvedComment, tally } from '../../lib/tickets/text/comments.ts';
import { commentMarks } from '../../lib/jira/comments.ts';
import { closingGoal, meaningOf, nameOf, reopeningGoal } from '../../lib/tickets/closure.ts';
import { doubtIn } from '../../lib/tickets/concerns.ts';
import type { OpenMember } from '../../lib/tickets/members.ts';
import { newClosure, resolutionStamp } from '../../lib/tickets/when-closed.ts';
import { soundsFinished } from '../../lib/tickets/wording.ts';
import type { Goal } from '../../lib/tickets/workflow.ts';
import { withdrawalOf } from '../../lib/model/change.ts';
import { isNamed } from '../../lib/model/issue.ts';
import { sourceKindOf } from '../../lib/model/source-kind.ts';
import type { Step } from '../../lib/model/ticket.ts';
import { isJustReleased, noteBlocked } from './blocked.ts';
import { commentOnce, emitChange, save, type TicketSync } from './ticket-sync.ts';
import { type Obstacle, walk, type WalkOptions } from './walk.ts';

/** The marks of a ticket's comments on closing and reopening, oldest first. */
export async function stepMarks({ context, ticket }: Pick<TicketSync, 'context' | 'ticket'>): Promise<string[]> {
  return [...(await commentMarks(context.jira, ticket.id))].filter((mark) => /^(close|reopen)-/.test(mark));
}

/** The mark of this step's comment, if it was posted under a ledger that has since been lost or restored. */
async function unknownMark(sync: TicketSync, kind: Step['kind']): Promise<string | undefined> {
  // A reopening gets its comment only once the ticket is open.
  if (kind === 'reopen' && sync.issue.done) return undefined;
  const last = (await stepMarks(sync)).at(-1);
  return last?.startsWith(`${kind}-`) && last !== sync.ticket.lastMark ? last : undefined;
}

/** Notes the step before anything is sent, or takes up the one that was begun. */
async function begin(sync: TicketSync, kind: Step['kind']): Promise<{ step: Step; isFresh: boolean }> {
  if (sync.ticket.step?.kind === kind) return { step: sync.ticket.step, isFresh: false };
  const last = await unknownMark(sync, kind);
  const step = { kind, mark: last ?? `${kind}-${randomUUID()}` };
  await save(sync, { step, lastMark: step.mark });
  return { step, isFresh: last === undefined };
}

/** Walks the workflow. If that leaves the ticket on the wrong side of done, it is noted as blocked. */
async function walkTicket(
  sync: TicketSync,
  step: Step,
  goal: Goal,
  fields: WalkOptions['fields'],
): Promise<Obstacle | undefined> {
  const { context } = sync;
  const known = step.stuck?.policyHash === context.policyHash && !isJustReleased(sync) ? step.stuck : undefined;
  const { issue, obstacle } = await walk(context.jira, sync.issue, {
    goal,
    fields,
    refusedBefore: known?.refused,
    beforeClosing: (resolution) => save(sync, { step: { ...step, arriving: { resolution } } }),
  });
  sync.issue = issue;
  if (!obstacle || issue.done === goal.done) return obstacle;
  await noteBlocked(sync, step.kind, obstacle.why, {
    isKnown: known !== undefined && obstacle.refused !== undefined,
  });
  const stuck = obstacle.refused && { policyHash: context.policyHash, refused: obstacle.refused };
  if (!sync.ticket.retired) await save(sync, { step: { ...step, arriving: undefined, stuck } });
  return obstacle;
}

/** Returns whether the ticket is now closed. */
export async function close(sync: TicketSync): Promise<boolean> {
  const { context, members } = sync;
  const { lifecycle } = context.policy;
  const { step, isFresh } = await begin(sync, 'close');
  // The comment goes first: a closed ticket may be read-only.
  if (!step.stuck) await commentOnce(sync, step.mark, resolvedComment(members, context.policy.timeZone), { isFresh });
  const goal = closingGoal(lifecycle, members);
  const obstacle = await walkTicket(sync, step, goal, lifecycle.close?.fields ?? {});

  const { issue } = sync;
  if (!issue.done) return false;
  if (obstacle) context.warnOnce(`Some tickets stop at "${issue.status.name}": ${obstacle.why}.`);
  const resolution = issue.resolution?.name;
  const fits =
    goal.resolutions.some((name) => isNamed(issue.resolution ?? {}, name)) ||
    (goal.isFix && soundsFinished(resolution));
  if (!fits && (resolution === undefined || resolution !== sync.ticket.step?.arriving?.resolution)) {
    const fix =
      'Put Resolution on the screen of the transition, and name its values under "lifecycle.close.resolution".';
    context.warnOnce(
      `Some tickets are closed as "${resolution ?? 'Unresolved'}" where "${goal.resolutions[0]}" would fit. ${fix}`,
    );
  }
  const closed = newClosure(sync, 'policy', context.now());
  await save(sync, { step: undefined, blocked: undefined, closed, lastResolution: resolutionStamp(issue) });
  emitChange(sync, 'closed', `closed${resolution ? ` as ${resolution}` : ''}: ${tally(members)}`);
  return true;
}

function causeOf({ context, ticket: { closed } }: TicketSync, [first]: OpenMember[]): string {
  if (first?.input.expired) return withdrawalOf(first.input.expired).reason;
  if (closed?.dismissed.includes(first?.id ?? '')) return 'its dismissal was withdrawn';
  if (
    first?.input.history.some(({ change }) => change.kind === 'dismiss' && change.closure?.endsWith(`@${closed?.at}`))
  ) {
    return 'the dismissal that closing it asked for was withdrawn or not approved';
  }
  if (closed?.by === 'person' && meaningOf(context.policy.lifecycle, closed) !== 'duplicate')
    return 'a scan that started after it was closed still finds the problem';
  return closed
    ? 'a scan has found the problem again'
    : `${sourceKindOf(context.project).name} shows the problem as open again`;
}

/** Returns whether the ticket is now open. */
export async function reopen(sync: TicketSync, members: OpenMember[]): Promise<boolean> {
  const { context } = sync;
  const { lifecycle } = context.policy;
  const { step, isFresh } = await begin(sync, 'reopen');
  if (sync.issue.done) await walkTicket(sync, step, reopeningGoal(lifecycle), lifecycle.reopen?.fields ?? {});
  if (sync.issue.done) return false;

  const { closed, reopenedAfter } = sync.ticket;
  const unclear = closed?.by === 'person' && meaningOf(lifecycle, closed) === 'unknown' ? nameOf(closed) : undefined;
  const doubt = closed && doubtIn(closed);
  const remark =
    unclear &&
    `It is not clear whether "${unclear}" declines the work${doubt ? `: ${doubt}` : ''}. If it does, close the ticket that way again and it stays closed.`;
  const why = causeOf(sync, members);
  const findings = members.map(({ finding }) => finding);
  await commentOnce(sync, step.mark, reopenedComment(why, findings, remark), { isFresh });
  await save(sync, {
    step: undefined,
    closed: undefined,
    blocked: undefined,
    reopenedAfter: unclear ?? reopenedAfter,
  });
  if (unclear && !doubt)
    context.warnOnce(
      `Tickets that people close as "${unclear}" are reopened while a scan finds the problem. If that declines the work, list it under "lifecycle.declinedResolutions".`,
    );
  emitChange(sync, 'reopened', `reopened: ${why}`);
  return true;
}
