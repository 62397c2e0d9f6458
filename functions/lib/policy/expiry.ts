import type { AppliedChange, Ended } from '../model/change.ts';
import { type ConditionInput, holds } from './conditions.ts';
import { ownDismissal } from './ownership.ts';
import type { Policy } from './schema.ts';

/** The policy's own dismissal of a finding, if its time is up or the finding has become too severe for its rule. */
export function endedDismissal(
  { rules }: Policy,
  input: ConditionInput,
  history: readonly AppliedChange[],
): Ended | undefined {
  const applied = ownDismissal(input.finding.triage, history);
  if (applied?.change.kind !== 'dismiss') return undefined;
  if (input.now >= applied.at + (applied.change.expiresAfterMs ?? Infinity)) return applied;
  const { severity, not } = (input.isWorsened && rules.find(({ name }) => name === applied.rule)?.when) || {};
  const onSeverity = { severity, not: not?.severity ? not : undefined };
  return holds(onSeverity, input) === false ? { ...applied, byWorsening: true } : undefined;
}
