import { randomUUID } from 'node:crypto';
import { commentMarks } from '../lib/jira/comments.ts';
import type { Step } from '../lib/ledger/tickets.ts';
import { fittingResolutions } from '../lib/lifecycle/closure.ts';
import type { OpenMember } from '../lib/lifecycle/members.ts';
import { closureOf } from '../lib/lifecycle/next-move.ts';
import { sameText } from '../lib/text.ts';
import { reopenedComment, resolvedComment, tally } from '../lib/ticket/comments.ts';
import { commentOnce, save, tell, type Tending } from './tending.ts';
import { walk } from './walk.ts';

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

/** Returns whether the ticket is now closed. */
export async function close(tending: Tending): Promise<boolean> {
  const { desk, members } = tending;
  const { lifecycle } = desk.policy;
  const { status, via = [], fields = {} } = lifecycle.close ?? {};
  const { step, isFresh } = await begin(tending, 'close');
  // The comment goes first: a closed ticket may be read-only.
  if (!step.stuck) await commentOnce(tending, step.mark, resolvedComment(members), { isFresh });
  const resolutions = fittingResolutions(lifecycle, members);
  const obstacle = await walk(tending, step, { done: true, status, via }, { resolutions, fields });

  const { issue } = tending;
  if (obstacle && !issue.done) {
    if (step.stuck?.policyHash !== desk.policyHash)
      desk.problem(
        'ticket-refused',
        `${issue.key} cannot be closed: ${obstacle.why}. Set "lifecycle.close", or close it by hand.`,
      );
    await save(tending, { step: { ...step, arriving: undefined, stuck: obstacle.stuck } });
    return false;
  }
  if (obstacle) desk.warnOnce(`Some tickets stop at "${issue.status.name}": ${obstacle.why}.`);
  if (!resolutions.some((name) => sameText(name, issue.resolution ?? ''))) {
    const fix =
      'Put Resolution on the screen of the transition, and name its values under "lifecycle.close.resolution".';
    desk.warnOnce(
      `Some tickets are closed as "${issue.resolution ?? 'Unresolved'}" where "${resolutions[0]}" would fit. ${fix}`,
    );
  }
  await save(tending, { step: undefined, closed: closureOf(tending, 'policy', desk.now()) });
  tell(tending, 'closed', `closed${issue.resolution ? ` as ${issue.resolution}` : ''}: ${tally(members)}`);
  return true;
}

function causeOf({ ticket: { closed } }: Tending, [first]: OpenMember[]): string {
  if (first?.subject.expired) return 'its dismissal has expired';
  if (closed?.dismissed.includes(first?.id ?? '')) return 'its dismissal was withdrawn';
  if (
    first?.subject.history.some(({ change }) => change.kind === 'dismiss' && change.closure?.endsWith(`@${closed?.at}`))
  ) {
    return 'the dismissal that closing it asked for was withdrawn or not approved';
  }
  if (closed?.by === 'person') return 'a scan that started after it was closed still finds the problem';
  return closed ? 'a scan has found the problem again' : 'Polaris shows the problem as open again';
}

/** Returns whether the ticket is now open. */
export async function reopen(tending: Tending, members: OpenMember[]): Promise<boolean> {
  const { desk } = tending;
  const { status, via = [], fields = {} } = desk.policy.lifecycle.reopen ?? {};
  const { step, isFresh } = await begin(tending, 'reopen');
  const obstacle = tending.issue.done
    ? await walk(tending, step, { done: false, status, via }, { resolutions: [], fields })
    : undefined;
  if (obstacle && tending.issue.done) {
    // Its finding has no open ticket, so this is said at every pass.
    desk.problem(
      'held',
      `${tending.issue.key} cannot be reopened: ${obstacle.why}. Set "lifecycle.reopen", or reopen it by hand.`,
    );
    await save(tending, { step: { ...step, stuck: obstacle.stuck } });
    return false;
  }
  const why = causeOf(tending, members);
  await commentOnce(
    tending,
    step.mark,
    reopenedComment(
      why,
      members.map(({ finding }) => finding),
    ),
    { isFresh },
  );
  await save(tending, { step: undefined, closed: undefined });
  tell(tending, 'reopened', `reopened: ${why}`);
  return true;
}
