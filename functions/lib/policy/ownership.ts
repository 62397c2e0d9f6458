/** Tells whose a finding's triage is: nobody's yet, the policy's, a person's, or waiting for an approver. */
import { type AppliedChange, type Change, lastApplied, LINK_PREFIX, withdrawalOf } from '../model/change.ts';
import type { Finding, Triage, TriageField, TriageWrite } from '../model/finding.ts';
import { isLicenceId } from '../model/licence.ts';
import { sourceKindOf } from '../model/source-kind.ts';
import { isPresent, mapNonEmpty } from '../util/lists.ts';
import { DAY_MS, MINUTE_MS } from '../util/time.ts';
import { type Decision, intentsOf, type PolicyInput } from './decision.ts';
import { isSameDeadline, shows } from './effect.ts';

/** Polaris's clock and ours may differ, and a write is recorded a little after it lands. */
export const CLOCK_SLACK_MS = 5 * MINUTE_MS;
const APPROVAL_WAIT_MS = 7 * DAY_MS;

/** Whether nobody, person or policy, has ever set this field. */
export function isUnset(field: TriageField, triage: Triage, history: readonly AppliedChange[]): boolean {
  if (lastApplied(history, field)) return false;
  if (field !== 'status') {
    const wasUndone = history.some(({ change }) => change.kind === 'undo' && change.of === field);
    return triage[field] === undefined && (wasUndone || !triage.touched.includes(field));
  }
  if (triage.status !== 'not-triaged') return false;
  const last = lastStatusChange(history);
  if (last && last.change.kind !== 'dismiss') return statusStillFrom(last, triage);
  // A dismissal that was in effect and no longer is was reversed by a person.
  return !triage.touched.includes('status') && (!last || last.pending === true);
}

export function lastStatusChange(history: readonly AppliedChange[]): AppliedChange | undefined {
  return history.findLast(({ change }) =>
    change.kind === 'undo' ? change.back : ['status', 'dismiss', 'withdraw'].includes(change.kind),
  );
}

/** Whether the status is untouched or the policy's own, so that a dismissal would overrule nobody. */
export function statusIsFree(triage: Triage, history: readonly AppliedChange[]): boolean {
  const last = lastStatusChange(history);
  if (last?.change.kind === 'status' && last.pending && triage.status === 'not-triaged')
    return statusStillFrom(last, triage);
  const setToBeFixed =
    last?.change.kind === 'status' || (last?.change.kind === 'undo' && last.change.back === 'to-be-fixed');
  return last && setToBeFixed
    ? triage.status === 'to-be-fixed' && statusStillFrom(last, triage)
    : isUnset('status', triage, history);
}

/** Whether the status has not been written since this change, as far as Polaris says. */
function statusStillFrom(applied: AppliedChange, triage: Triage): boolean {
  return !applied.contested && (triage.statusSetAt ?? applied.at) <= applied.at + CLOCK_SLACK_MS;
}

export function awaitsApproval(dismissal: AppliedChange, triage: Triage, now: number): boolean {
  return dismissal.pending === true && statusStillFrom(dismissal, triage) && now - dismissal.at < APPROVAL_WAIT_MS;
}

/** The finding's deadline, if policy set it and nobody has written it since. An approval counts as no such write. */
export function ownDeadline(triage: Triage, history: readonly AppliedChange[]): number | undefined {
  const applied = lastApplied(history, 'fixBy');
  if (applied?.change.kind !== 'fixBy' || applied.contested || !isSameDeadline(triage.fixBy, applied.change.fixBy))
    return undefined;
  return applied.pending || (triage.fixBySetAt ?? applied.at) <= applied.at + CLOCK_SLACK_MS
    ? applied.change.fixBy
    : undefined;
}

/** Whether the source shows that somebody has written the status, and not when. */
export function hasUndatedStatus({ touched, statusSetAt }: Triage): boolean {
  return touched.includes('status') && statusSetAt === undefined;
}

/** Whether a status or deadline that Polaris took does not show, although nobody has written its field since. */
function isOutstanding({ change, at, contested }: AppliedChange, triage: Triage): boolean {
  const isOlder = (setAt = 0): boolean => setAt < at - CLOCK_SLACK_MS;
  if (contested) return false;
  return change.kind === 'fixBy'
    ? isSameDeadline(triage.fixBy, change.from) && isOlder(triage.fixBySetAt)
    : triage.status === 'not-triaged' && !hasUndatedStatus(triage) && isOlder(triage.statusSetAt);
}

function outstanding(triage: Triage, history: readonly AppliedChange[]): AppliedChange[] {
  // A withdrawal resets the status, so an earlier status that no longer shows is not waiting for anyone.
  const sinceWithdrawal = history.slice(history.findLastIndex(({ change }) => change.kind === 'withdraw') + 1);
  const requests = [lastApplied(sinceWithdrawal, 'status'), lastApplied(history, 'fixBy')];
  return requests.filter(isPresent).filter((applied) => isOutstanding(applied, triage));
}

/** The changes that were sent in the last days and wait for an approver. */
export function awaitingApproval(triage: Triage, history: readonly AppliedChange[], now: number): AppliedChange[] {
  const dismissal = lastApplied(history, 'dismiss');
  return [
    ...(dismissal && triage.status !== 'dismissed' && awaitsApproval(dismissal, triage, now) ? [dismissal] : []),
    ...outstanding(triage, history).filter(({ at }) => now - at < APPROVAL_WAIT_MS),
  ];
}

/** The statuses and deadlines of an open finding that were held for an approver and never came. */
export function neverApproved(triage: Triage, history: readonly AppliedChange[], now: number): AppliedChange[] {
  if (triage.status === 'dismissed') return [];
  return outstanding(triage, history).filter(({ at, pending }) => pending && now - at >= APPROVAL_WAIT_MS);
}

/** The deadline that was asked for, while Polaris holds it for an approver. */
export function requestedDeadline(triage: Triage, history: readonly AppliedChange[], now: number): number | undefined {
  return awaitingApproval(triage, history, now).flatMap(({ change, pending, unconfirmed }) =>
    (pending ?? unconfirmed) && change.kind === 'fixBy' ? [change.fixBy] : [],
  )[0];
}

/** The policy's own dismissal of this finding, if it is in effect and has not been withdrawn yet. */
export function ownDismissal(triage: Triage, history: readonly AppliedChange[]): AppliedChange | undefined {
  const applied = lastApplied(history, 'dismiss');
  if (!applied || applied.contested || lastApplied(history, 'withdraw')) return undefined;
  return shows(applied.change, triage) ? applied : undefined;
}

/** Whether a source can hold a change to this finding for an approver. Triage that the ledger stores takes effect at once. */
export function mayHaveApprover({ id, project }: Pick<Finding, 'id' | 'project'>): boolean {
  return sourceKindOf(project).hasPages && !isLicenceId(id);
}

/** Whether a change that was decided on earlier can still be made without overruling a person. */
export function overrulesNobody(
  change: Change,
  triage: Triage,
  history: readonly AppliedChange[],
  decidedAt = 0,
): boolean {
  if (change.kind === 'undo') {
    const applied = lastApplied(history, change.of);
    return applied !== undefined && stillStands(applied, triage);
  }
  if (triage.status === 'dismissed') {
    // The change was decided for a dismissal that is about to be withdrawn. A person may have dismissed the finding again.
    const dismissal = lastApplied(history, 'dismiss');
    return dismissal !== undefined && statusStillFrom({ ...dismissal, at: decidedAt }, triage);
  }
  if (change.kind === 'dismiss') return statusIsFree(triage, history);
  if (change.kind === 'fixBy' && change.from !== undefined) return ownDeadline(triage, history) === change.from;
  if (change.kind === 'status' || change.kind === 'owner' || change.kind === 'fixBy')
    return isUnset(change.kind, triage, history);
  return change.kind === 'comment';
}

/** Whether a finding still has what this change gave it, and nobody has written that field since. */
export function stillStands(applied: AppliedChange, triage: Triage): boolean {
  const { change } = applied;
  if (change.kind === 'fixBy' || change.kind === 'owner') return shows(change, triage);
  return (
    (change.kind === 'status' || change.kind === 'dismiss') && shows(change, triage) && statusStillFrom(applied, triage)
  );
}

/** A finding's current triage can hide what a person did earlier. The source's triage history shows it, for one more call. */
export function needsTriageHistory(
  { perBranch: [{ triage }], history, expired, ticketedBy }: PolicyInput,
  decision: Decision,
  now: number,
): boolean {
  const wants = (...kinds: string[]): boolean => intentsOf(decision).some(({ change }) => kinds.includes(change.kind));
  // A person may have dismissed the finding again since the policy did.
  if (expired) return (triage.statusSetAt ?? Infinity) > expired.at + CLOCK_SLACK_MS;
  // A ticket's due date depends on whether the deadline still waits for approval, or was set and then cleared.
  if (
    ticketedBy !== undefined &&
    triage.fixBySetAt === undefined &&
    requestedDeadline(triage, history, now) !== undefined
  )
    return true;
  // A dismissal that was held for approval may have been approved and then reversed.
  const dismissal = lastApplied(history, 'dismiss');
  if (dismissal?.pending)
    return (
      triage.status !== 'dismissed' &&
      triage.statusSetAt === undefined &&
      (awaitsApproval(dismissal, triage, now) || wants('status'))
    );
  // A comment that this ledger did not write comes from a person, or from an earlier ledger.
  return history.length === 0 && triage.comment !== undefined && wants('dismiss', 'comment');
}

export function withTriageHistory(input: PolicyInput, writes: TriageWrite[]): PolicyInput {
  const { expired, perBranch } = input;
  const statuses = writes.filter(({ status }) => status !== undefined);
  if (expired) {
    const later = statuses.filter(({ at }) => at > expired.at + CLOCK_SLACK_MS);
    // Triage may have withdrawn the dismissal since the finding was read.
    const withdrawal = later.findIndex(({ comment }) => comment === withdrawalOf(expired).change.comment);
    if (withdrawal >= 0) later.splice(withdrawal);
    // An approval shows in the history as one more dismissal.
    const isStillOurs =
      later.length <= (expired.pending ? 1 : 0) && later.every(({ status }) => status === 'dismissed');
    return isStillOurs ? input : { ...input, expired: undefined };
  }
  const last = statuses.at(-1);
  const [{ triage }] = perBranch;
  const status =
    last && last.status !== 'dismissed'
      ? { statusSetAt: last.at, touched: [...triage.touched, 'status' as const] }
      : {};
  const fixBySetAt = writes.findLast(({ fixBy }) => fixBy !== undefined)?.at ?? triage.fixBySetAt;
  const comments = writes.flatMap(({ comment }) => comment ?? []);
  const amend = (finding: Finding): Finding => ({ ...finding, triage: { ...triage, ...status, fixBySetAt } });
  return {
    ...input,
    perBranch: mapNonEmpty(perBranch, amend),
    comments,
    wasLinked: comments.some((comment) => comment.startsWith(LINK_PREFIX)),
  };
}
