/** What one matching rule changes, given what the rules above it have done. */
import { type Change, hasCommented, type Intent, lastApplied } from '../model/change.ts';
import type { Finding, Triage } from '../model/finding.ts';
import { describe } from './conditions.ts';
import { deadline } from './deadline.ts';
import type { PolicyInput, ConditionField } from './decision.ts';
import { awaitsApproval, isUnset, statusIsFree } from './ownership.ts';
import { whatRose } from './risk.ts';
import type { Rule } from './rule.ts';
import type { Policy } from './schema.ts';

/** What the rules that have been read so far have made of one finding. */
export interface RuleState {
  policy: Policy;
  input: PolicyInput;
  now: number;
  isNew: boolean;
  /** The triage as later rules see it. */
  triage: Triage;
  /** Fields that the policy itself is setting. The rules down to the one that sets a field may still match as if it were unset. */
  fieldsReadAsUnset: Set<ConditionField>;
  /** The policy's own deadline of a worsened finding, until a rule has given one anew. */
  movableDeadline: number | undefined;
  intents: Intent[];
  ticketRules: Rule[];
}

/** Why this dismissing rule must not apply, if there is a reason. */
export function dismissalObstacle(rule: Rule, matching: Finding[], state: RuleState): string | undefined {
  const { policy, input, triage, intents, now } = state;
  const { history, sightings, ticketedBy } = input;
  // A rule that has since been renamed or removed counts as earlier, so that no edit unleashes dismissals by accident.
  const standsBefore = (name: string): boolean =>
    policy.rules.findIndex((other) => other.name === name) < policy.rules.indexOf(rule);

  if (input.expired || lastApplied(history, 'withdraw')) return 'its dismissal has expired';
  const dismissal = lastApplied(history, 'dismiss');
  if (dismissal)
    return awaitsApproval(dismissal, triage, now) && triage.status !== 'other'
      ? undefined
      : 'its dismissal was reversed or never approved';
  if (matching.length < sightings.length) return 'the rule does not match on every watched branch';
  const ticketRule = ticketedBy ?? (input.wasLinked ? policy.rules.find(({ ticket }) => ticket)?.name : undefined);
  if (state.ticketRules.length > 0 || (ticketRule !== undefined && standsBefore(ticketRule)))
    return 'an earlier rule gave it a ticket';
  const status = lastApplied(history, 'status');
  if (intents.some(({ change }) => change.kind === 'status') || (status && standsBefore(status.rule)))
    return 'an earlier rule gave it a status';
  return statusIsFree(triage, history) ? undefined : 'a person set its status';
}

/** The changes of a rule that nobody has made yet. Later rules see them. */
function takeChanges(rule: Rule, state: RuleState): Change[] {
  const { policy, input, triage, now } = state;
  const { status, owner: named, fixBy, dismiss, comment, expires } = rule.triage ?? {};
  const owner = named && input.ownerIds?.has(named) ? input.ownerIds.get(named) : named;
  const changes: Change[] = [];
  if (dismiss && comment && !lastApplied(input.history, 'dismiss')) {
    const from = triage.status === 'to-be-fixed' ? 'to-be-fixed' : 'not-triaged';
    changes.push({ kind: 'dismiss', reason: dismiss, comment, from, expiresAfterMs: expires });
  }
  const justWithdrawn = input.expired && triage.status === 'not-triaged' && !lastApplied(input.history, 'status');
  if (status && (justWithdrawn || isUnset('status', triage, input.history))) {
    changes.push({ kind: 'status' });
    triage.status = status;
  }
  if (owner && isUnset('owner', triage, input.history)) {
    changes.push({ kind: 'owner', owner });
    triage.owner = owner;
  }
  const mayMatter =
    triage.fixBy === undefined || state.fieldsReadAsUnset.has('fixBy') || state.movableDeadline !== undefined;
  const due = mayMatter ? deadline(policy, fixBy, input.sightings, now) : undefined;
  if (status) state.fieldsReadAsUnset.delete('status');
  if (due === undefined) return changes;
  const from = state.movableDeadline;
  state.fieldsReadAsUnset.delete('fixBy');
  state.movableDeadline = undefined;
  if (from === undefined ? isUnset('fixBy', triage, input.history) : due < from) {
    changes.push({ kind: 'fixBy', fixBy: due, ...(from !== undefined && { from }) });
    triage.fixBy = due;
  }
  return changes;
}

/** A comment explains its rule's change and travels with it. Only a rule with nothing else to change posts one alone. */
function addComment(rule: Rule, changes: Change[], { input, triage, intents }: RuleState): Change[] {
  const { comment, ...others } = rule.triage ?? {};
  if (!comment || others.dismiss) return changes;
  if ([triage.comment, ...(input.comments ?? [])].includes(comment) || hasCommented(input.history, rule.name, comment))
    return changes;
  const [first, ...rest] = changes;
  if (!first && Object.keys(others).length > 0) return changes;
  const winner = intents.find(({ change }) => change.comment !== undefined && change.kind !== 'withdraw');
  if (winner) {
    winner.silences = [...(winner.silences ?? []), rule.name];
    return changes;
  }
  return [first ? { ...first, comment } : { kind: 'comment', comment }, ...rest];
}

function reasonFor(change: Change, { when }: Rule, finding: Finding): string {
  return change.kind === 'fixBy' && change.from !== undefined
    ? `${whatRose(finding)} has risen; ${describe(when)}`
    : describe(when);
}

export function intentsOfRule(rule: Rule, state: RuleState): Intent[] {
  const changes = addComment(rule, takeChanges(rule, state), state);
  return changes.map((change) => ({
    change,
    rule: rule.name,
    reason: reasonFor(change, rule, state.input.sightings[0]),
  }));
}
