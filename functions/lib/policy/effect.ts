/** What a change does to a finding's triage, and how a change is taken back. */
import { lastApplied, type AppliedChange, type Change } from '../model/change.ts';
import type { Triage } from '../model/finding.ts';
import { mapNonEmpty } from '../util/lists.ts';
import { DAY_MS } from '../util/time.ts';
import { intentsOf, type Assessed } from './decision.ts';

/** Compares days only, since Polaris may round a date that it stores. */
export function isSameDeadline(a: number | undefined, b: number | undefined): boolean {
  return a === undefined || b === undefined ? a === b : Math.floor(a / DAY_MS) === Math.floor(b / DAY_MS);
}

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

/** A finding's triage once a change has been made, at the time `at` if that is known. */
export function triageAfter(change: Change, before: Triage, at?: number): Triage {
  const triage = change.kind === 'undo' ? before : { ...before, comment: change.comment ?? before.comment };
  const withStatus = (status: Triage['status'], dismissalReason?: string): Triage => ({
    ...triage,
    status,
    statusSetAt: at,
    dismissalReason,
  });
  if (change.kind === 'status') return withStatus('to-be-fixed');
  if (change.kind === 'dismiss') return withStatus('dismissed', change.reason);
  if (change.kind === 'withdraw') return withStatus('not-triaged');
  if (change.kind === 'owner') return { ...triage, owner: change.owner };
  if (change.kind === 'fixBy') return { ...triage, fixBy: change.fixBy, fixBySetAt: at };
  if (change.kind !== 'undo') return triage;
  return change.back ? withStatus(change.back) : { ...triage, [change.of]: undefined };
}

/** A finding as it will be once its triage actions have been performed. Its other actions remain. */
export function afterTriage({ input, decision }: Assessed, now: number): Assessed {
  const intents = intentsOf(decision);
  if (intents.length === 0) return { input, decision };
  const perBranch = mapNonEmpty(input.perBranch, (finding) => ({
    ...finding,
    triage: intents.reduce((triage, { change }) => triageAfter(change, triage, now), finding.triage),
  }));
  const history = [...input.history, ...intents.map((intent) => ({ ...intent, at: now, wasNew: input.isNew }))];
  const isWithdrawn = intents.some(({ change }) => change.kind === 'withdraw');
  return {
    input: { ...input, perBranch, history, expired: isWithdrawn ? undefined : input.expired },
    decision: { ...decision, actions: decision.actions.filter(({ kind }) => kind !== 'triage') },
  };
}

export type Undo = Extract<Change, { kind: 'undo' }>;

/** The change that takes back an earlier change. Undefined for a comment, which cannot be taken back. */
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
