/** The policy's dismissals: when one ends, and how many may be made. */
import { lastApplied, withdrawalOf, type AppliedChange, type Ended } from '../model/change.ts';
import { isReleased, type Release } from '../model/project.ts';
import { holds, type ConditionInput } from './conditions.ts';
import type { PolicyInput } from './decision.ts';
import { shows } from './effect.ts';
import { ownDismissal } from './ownership.ts';
import { asksFeeds, whatRose } from './questions.ts';
import type { Rule } from './rule.ts';
import type { Policy } from './schema.ts';
import { nestedIn, type When } from './when.ts';

function isAboutRisk(when: When): boolean {
  return nestedIn(when).some((nested) => nested.when.severity) || asksFeeds(when);
}

/** Only the conditions that can turn false when a finding worsens. */
function onRisk({ severity, knownExploited, minEpss, any, not }: When): When {
  return {
    severity,
    knownExploited,
    minEpss,
    any: any?.some(isAboutRisk) ? any : undefined,
    not: not && isAboutRisk(not) ? not : undefined,
  };
}

/** Whether a rule that goes by the feeds would now keep the finding from any dismissing rule below it. */
function wouldProtect({ enabled, when, ticket, triage, stop }: Rule, input: ConditionInput): boolean {
  if (!enabled || triage?.dismiss || !(ticket || triage?.status || stop) || !asksFeeds(when)) return false;
  const { finding } = input;
  return (
    holds(when, { ...input, finding: { ...finding, triage: { ...finding.triage, status: 'not-triaged' } } }) === true
  );
}

function expiryOf({ change, at }: AppliedChange): number | undefined {
  return change.kind === 'dismiss' && change.expiresAfterMs !== undefined ? at + change.expiresAfterMs : undefined;
}

/** The policy's own dismissal of a finding, if its time is up or the finding has worsened too much for its rule. */
export function endedDismissal(
  { rules }: Policy,
  input: ConditionInput,
  history: readonly AppliedChange[],
): Ended | undefined {
  const applied = ownDismissal(input.finding.triage, history);
  if (!applied) return undefined;
  if (input.now >= (expiryOf(applied) ?? Infinity)) return applied;
  const rule = input.isWorsened && rules.find(({ name }) => name === applied.rule);
  if (!rule) return undefined;
  const isOver =
    holds(onRisk(rule.when), input) === false ||
    rules.slice(0, rules.indexOf(rule)).some((earlier) => wouldProtect(earlier, input));
  return isOver ? { ...applied, byRiseIn: whatRose(input.finding) } : undefined;
}

export interface DismissalTerm {
  rule: string;
  /** When the dismissal expires, if its rule gave it a time. */
  until?: number;
  /** Set once the dismissal has ended: its time was up, or the finding's severity or risk rose. */
  endedBy?: 'expiry' | 'severity' | 'risk';
}

/**
 * How long the last dismissal that polaris-triage made lasts, and what ended it. The result is the same before and after
 * triage has withdrawn an ended dismissal. Undefined if a person has since reversed or replaced the dismissal.
 */
export function dismissalTerm({
  perBranch: [{ triage }],
  history,
  expired,
}: Pick<PolicyInput, 'perBranch' | 'history' | 'expired'>): DismissalTerm | undefined {
  const dismissal = lastApplied(history, 'dismiss');
  if (dismissal?.change.kind !== 'dismiss') return undefined;
  const term = { rule: dismissal.rule, until: expiryOf(dismissal) };
  if (expired) return { ...term, endedBy: expired.byRiseIn ?? 'expiry' };
  const withdrawal = lastApplied(history.slice(history.indexOf(dismissal)), 'withdraw');
  if (!withdrawal) return !dismissal.contested && shows(dismissal.change, triage) ? term : undefined;
  // The history has the cause only in the words of the withdrawal.
  const rise = (['severity', 'risk'] as const).find(
    (byRiseIn) => withdrawalOf({ ...dismissal, byRiseIn }).reason === withdrawal.reason,
  );
  return { ...term, endedBy: rise ?? 'expiry' };
}

export type DismissalLimit = 'dismissalsPerProjectPerPass' | 'dismissalsPerDay';

/** A project's dismissals that met a limit and wait for a person. */
export interface DismissalHold {
  policyHash: string;
  since: number;
  count: number;
  limit: DismissalLimit;
  message: string;
}

export interface DismissalFacts {
  /** How many findings of the project are to be dismissed. */
  count: number;
  limits: Record<DismissalLimit, number>;
  policyHash: string;
  /** As the ledger has them for the project. */
  hold: DismissalHold | undefined;
  release: Release | undefined;
  /** The portfolio's dismissals so far today. Without it, only the limit for one pass is checked. */
  usedToday?: number;
}

export type DismissalVerdict =
  | { outcome: 'within-limit' | 'released' }
  /** `standingHold` is the stored hold, if that already covers these dismissals. */
  | { outcome: 'held'; limit: DismissalLimit; standingHold?: DismissalHold };

/**
 * Whether a project's dismissals may be made: all of them, or none. A release frees as many as were held, from both
 * limits. Any change to the policy lifts a hold, and the dismissals are counted again.
 */
export function dismissalVerdict({
  count,
  limits,
  policyHash,
  hold,
  release,
  usedToday,
}: DismissalFacts): DismissalVerdict {
  if (hold?.policyHash === policyHash) {
    if (count > hold.count) return { outcome: 'held', limit: hold.limit };
    return isReleased(release, hold.since)
      ? { outcome: 'released' }
      : { outcome: 'held', limit: hold.limit, standingHold: hold };
  }
  if (count > limits.dismissalsPerProjectPerPass) return { outcome: 'held', limit: 'dismissalsPerProjectPerPass' };
  if (usedToday !== undefined && usedToday + count > limits.dismissalsPerDay)
    return { outcome: 'held', limit: 'dismissalsPerDay' };
  return { outcome: 'within-limit' };
}
