import { randomUUID } from 'node:crypto';
import { commentMarks } from '../lib/jira/comments.ts';
import { isNamed } from '../lib/jira/names.ts';
import type { Step } from '../lib/ledger/tickets.ts';
import { closingGoal, meaningOf, nameOf, reopeningGoal } from '../lib/lifecycle/closure.ts';
import { doubtIn } from '../lib/lifecycle/concerns.ts';
import type { OpenMember } from '../lib/lifecycle/members.ts';
import type { Goal } from '../lib/lifecycle/route.ts';
import { closureOf, resolutionStamp } from '../lib/lifecycle/when-closed.ts';
import { soundsFinished } from '../lib/lifecycle/wording.ts';
import { withdrawalOf } from '../lib/policy/change.ts';
import { reopenedComment, resolvedComment, tally } from '../lib/ticket/comments.ts';
import { isJustReleased, noteBlocked } from './blocked.ts';
import { commentOnce, save, tell, type Tending } from './tending.ts';
import { type Obstacle, walk, type WalkOptions } from './walk.ts';

/** Notes the step before anything is sent, or takes up the one that was begun. */
async function begin(tending: Tending, kind: Step['kind']): Promise<{ step: Step; isFresh: boolean }> {
  if (tending.ticket.step?.kind === kind) return { step: tending.ticket.step, isFresh: false };
  // An earlier ledger may have got as far as the comment.
  const marks = tending.ticket.written ? [] : [...(await commentMarks(tending.desk.jira, tending.ticket.id))];
  const last = marks.findLast((mark) => /^(close|reopen)-/.test(mark));
  const step = { kind, mark: kind === 'close' && last?.startsWith('close-') ? last : `${kind}-${randomUUID()}` };
  await save(tending, { step });
  return { step, isFresh: step.mark !== last };
}

/** Walks the workflow. If that leaves the ticket on the wrong side of done, it is noted as blocked. */
async function walkTicket(
  tending: Tending,
  step: Step,
  goal: Goal,
  fields: WalkOptions['fields'],
): Promise<Obstacle | undefined> {
  const { desk } = tending;
  const known = step.stuck?.policyHash === desk.policyHash && !isJustReleased(tending) ? step.stuck : undefined;
  const { issue, obstacle } = await walk(desk.jira, tending.issue, {
    goal,
    fields,
    refusedBefore: known?.refused,
    beforeClosing: (resolution) => save(tending, { step: { ...step, arriving: { resolution } } }),
  });
  tending.issue = issue;
  if (!obstacle || issue.done === goal.done) return obstacle;
  await noteBlocked(tending, step.kind, obstacle.why, {
    isKnown: known !== undefined && obstacle.refused !== undefined,
  });
  const stuck = obstacle.refused && { policyHash: desk.policyHash, refused: obstacle.refused };
  if (!tending.ticket.retired) await save(tending, { step: { ...step, arriving: undefined, stuck } });
  return obstacle;
}

/** Returns whether the ticket is now closed. */
export async function close(tending: Tending): Promise<boolean> {
  const { desk, members } = tending;
  const { lifecycle } = desk.policy;
  const { step, isFresh } = await begin(tending, 'close');
  // The comment goes first: a closed ticket may be read-only.
  if (!step.stuck) await commentOnce(tending, step.mark, resolvedComment(members), { isFresh });
  const goal = closingGoal(lifecycle, members);
  const obstacle = await walkTicket(tending, step, goal, lifecycle.close?.fields ?? {});

  const { issue } = tending;
  if (!issue.done) return false;
  if (obstacle) desk.warnOnce(`Some tickets stop at "${issue.status.name}": ${obstacle.why}.`);
  const resolution = issue.resolution?.name;
  const fits =
    goal.resolutions.some((name) => isNamed(issue.resolution ?? {}, name)) ||
    (goal.isFix && soundsFinished(resolution));
  if (!fits && (resolution === undefined || resolution !== tending.ticket.step?.arriving?.resolution)) {
    const fix =
      'Put Resolution on the screen of the transition, and name its values under "lifecycle.close.resolution".';
    desk.warnOnce(
      `Some tickets are closed as "${resolution ?? 'Unresolved'}" where "${goal.resolutions[0]}" would fit. ${fix}`,
    );
  }
  const closed = closureOf(tending, 'policy', desk.now());
  await save(tending, { step: undefined, blocked: undefined, closed, lastResolution: resolutionStamp(issue) });
  tell(tending, 'closed', `closed${resolution ? ` as ${resolution}` : ''}: ${tally(members)}`);
  return true;
}

function causeOf({ desk, ticket: { closed } }: Tending, [first]: OpenMember[]): string {
  if (first?.subject.expired) return withdrawalOf(first.subject.expired).reason;
  if (closed?.dismissed.includes(first?.id ?? '')) return 'its dismissal was withdrawn';
  if (
    first?.subject.history.some(({ change }) => change.kind === 'dismiss' && change.closure?.endsWith(`@${closed?.at}`))
  ) {
    return 'the dismissal that closing it asked for was withdrawn or not approved';
  }
  if (closed?.by === 'person' && meaningOf(desk.policy.lifecycle, closed) !== 'duplicate')
    return 'a scan that started after it was closed still finds the problem';
  return closed ? 'a scan has found the problem again' : 'Polaris shows the problem as open again';
}

/** Returns whether the ticket is now open. */
export async function reopen(tending: Tending, members: OpenMember[]): Promise<boolean> {
  const { desk } = tending;
  const { lifecycle } = desk.policy;
  const { step, isFresh } = await begin(tending, 'reopen');
  if (tending.issue.done) await walkTicket(tending, step, reopeningGoal(lifecycle), lifecycle.reopen?.fields ?? {});
  if (tending.issue.done) return false;

  const { closed, reopenedAfter } = tending.ticket;
  const unclear = closed?.by === 'person' && meaningOf(lifecycle, closed) === 'unknown' ? nameOf(closed) : undefined;
  const doubt = closed && doubtIn(closed);
  const remark =
    unclear &&
    `It is not clear whether "${unclear}" declines the work${doubt ? `: ${doubt}` : ''}. If it does, close the ticket that way again and it stays closed.`;
  const why = causeOf(tending, members);
  const findings = members.map(({ finding }) => finding);
  await commentOnce(tending, step.mark, reopenedComment(why, findings, remark), { isFresh });
  await save(tending, {
    step: undefined,
    closed: undefined,
    blocked: undefined,
    reopenedAfter: unclear ?? reopenedAfter,
  });
  if (unclear && !doubt)
    desk.warnOnce(
      `Tickets that people close as "${unclear}" are reopened while a scan finds the problem. If that declines the work, list it under "lifecycle.declinedResolutions".`,
    );
  tell(tending, 'reopened', `reopened: ${why}`);
  return true;
}
