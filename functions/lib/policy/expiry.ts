import type { Ended, Made } from './change.ts';
import { holds, type Subject } from './conditions.ts';
import { ownDismissal } from './ownership.ts';
import type { Policy } from './schema.ts';

/** The policy's own dismissal of a finding, if its time is up or the finding has become too severe for its rule. */
export function endedDismissal({ rules }: Policy, subject: Subject, history: readonly Made[]): Ended | undefined {
  const made = ownDismissal(subject.finding.triage, history);
  if (made?.change.kind !== 'dismiss') return undefined;
  if (subject.now >= made.at + (made.change.expiresAfterMs ?? Infinity)) return made;
  const { severity, not } = (subject.isWorsened && rules.find(({ name }) => name === made.rule)?.when) || {};
  const onSeverity = { severity, not: not?.severity ? not : undefined };
  return holds(onSeverity, subject) === false ? { ...made, byWorsening: true } : undefined;
}
