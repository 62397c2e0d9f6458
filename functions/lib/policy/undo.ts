import { lastApplied, type AppliedChange, type Change } from '../model/change.ts';

export type Undo = Extract<Change, { kind: 'undo' }>;

/** The change that takes one back. A comment cannot be. */
export function undoOf({ change, rule }: AppliedChange): Undo | undefined {
  const comment = `The ${change.kind === 'fixBy' ? 'deadline' : change.kind === 'dismiss' ? 'dismissal' : change.kind} set by polaris-triage rule "${rule}" was undone.`;
  if (change.kind === 'dismiss') return { kind: 'undo', of: change.kind, back: change.from, comment };
  if (change.kind === 'status') return { kind: 'undo', of: change.kind, back: 'not-triaged', comment };
  return change.kind === 'owner' || change.kind === 'fixBy' ? { kind: 'undo', of: change.kind, comment } : undefined;
}

/** An undone change leaves the history, so that a corrected rule may make it again. */
export function historyAfter(history: readonly AppliedChange[], applied: AppliedChange): AppliedChange[] {
  const { change } = applied;
  if (change.kind !== 'undo') return [...history, applied];
  // A deadline that was brought forward goes together with the one that it replaced.
  const isUndone = (other: AppliedChange): boolean =>
    change.of === 'fixBy' ? other.change.kind === 'fixBy' : other === lastApplied(history, change.of);
  return [...history.filter((other) => !isUndone(other)), applied];
}
