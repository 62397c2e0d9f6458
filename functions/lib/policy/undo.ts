import type { Triage } from '../finding.ts';
import { type Change, lastMade, type Made } from './change.ts';
import { isSameDeadline } from './deadline.ts';
import { statusStillFrom } from './ownership.ts';

export type Undo = Extract<Change, { kind: 'undo' }>;

/** Whether a finding still has what this change gave it, and nobody has written that field since. */
export function stillStands(made: Made, triage: Triage): boolean {
  const { change } = made;
  if (change.kind === 'fixBy') return isSameDeadline(triage.fixBy, change.fixBy);
  if (change.kind === 'owner') return triage.owner === change.owner;
  if (change.kind === 'status') return triage.status === 'to-be-fixed' && statusStillFrom(made, triage);
  return (
    change.kind === 'dismiss' &&
    triage.status === 'dismissed' &&
    triage.dismissalReason === change.reason &&
    statusStillFrom(made, triage)
  );
}

/** The change that takes one back. A comment cannot be. */
export function undoOf({ change, rule }: Made): Undo | undefined {
  const comment = `The ${change.kind === 'fixBy' ? 'deadline' : change.kind === 'dismiss' ? 'dismissal' : change.kind} set by polaris-triage rule "${rule}" was undone.`;
  if (change.kind === 'dismiss') return { kind: 'undo', of: change.kind, back: change.from, comment };
  if (change.kind === 'status') return { kind: 'undo', of: change.kind, back: 'not-triaged', comment };
  return change.kind === 'owner' || change.kind === 'fixBy' ? { kind: 'undo', of: change.kind, comment } : undefined;
}

/** An undone change leaves the history, so that a corrected rule may make it again. */
export function historyAfter(history: readonly Made[], made: Made): Made[] {
  const { change } = made;
  if (change.kind !== 'undo') return [...history, made];
  // A deadline that was brought forward goes together with the one that it replaced.
  const isUndone = (other: Made): boolean =>
    change.of === 'fixBy' ? other.change.kind === 'fixBy' : other === lastMade(history, change.of);
  return [...history.filter((other) => !isUndone(other)), made];
}

export function triageAfter({ of, back }: Undo, triage: Triage): Triage {
  return back
    ? { ...triage, status: back, statusSetAt: undefined, dismissalReason: undefined }
    : { ...triage, [of]: undefined };
}
