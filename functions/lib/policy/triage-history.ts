/** A finding's current triage can hide what a person did earlier. The source's triage history shows it, for one more call. */
import { lastApplied, LINK_PREFIX, withdrawalOf } from '../model/change.ts';
import type { Finding, TriageWrite } from '../model/finding.ts';
import { mapNonEmpty } from '../util/lists.ts';
import { intentsOf, type Decision, type PolicyInput } from './decision.ts';
import { awaitsApproval, CLOCK_SLACK_MS, requestedDeadline } from './ownership.ts';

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
