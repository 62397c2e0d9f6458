/** Compares a finding's triage with a change to it. */
import type { Change } from '../model/change.ts';
import type { Triage } from '../model/finding.ts';
import { isSameDeadline } from './deadline.ts';

/** Whether a finding is still in the state that the change was decided for. */
export function stillOpenTo(change: Change, triage: Triage): boolean {
  if (change.kind === 'status') return triage.status === 'not-triaged';
  if (change.kind === 'dismiss') return triage.status === change.from;
  if (change.kind === 'withdraw') return triage.status === 'dismissed';
  if (change.kind === 'undo' && change.back)
    return triage.status === (change.of === 'dismiss' ? 'dismissed' : 'to-be-fixed');
  if (change.kind === 'fixBy') return isSameDeadline(triage.fixBy, change.from);
  return change.kind !== 'owner' || triage.owner === undefined;
}

/** Whether a finding looks as the change would leave it. */
export function shows(change: Change, triage: Triage): boolean {
  if (change.kind === 'status') return triage.status === 'to-be-fixed';
  if (change.kind === 'dismiss') return triage.status === 'dismissed' && triage.dismissalReason === change.reason;
  if (change.kind === 'withdraw') return triage.status !== 'dismissed';
  if (change.kind === 'fixBy') return isSameDeadline(triage.fixBy, change.fixBy);
  if (change.kind === 'owner') return triage.owner === change.owner;
  if (change.kind === 'undo')
    return change.of === 'owner' || change.of === 'fixBy'
      ? triage[change.of] === undefined
      : triage.status === change.back;
  return triage.comment === change.comment;
}
