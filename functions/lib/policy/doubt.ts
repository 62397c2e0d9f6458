/**
 * Decides on a finding while a condition cannot be judged: the source has not answered a question, or a feed has no copy.
 * The policy is read once for each way in which the condition could turn out, and only what all readings agree on is done.
 * Skipping the condition's rule would not be enough: a rule that does not apply lets a later rule dismiss or set a longer
 * deadline, and a route that does not apply sends the ticket elsewhere.
 */
import { isDeepStrictEqual } from 'node:util';
import type { Risk } from '../model/risk.ts';
import { mapNonEmpty } from '../util/lists.ts';
import { decide } from './decide.ts';
import { intentsOf, type Decision, type FirmDecision, type PolicyInput, type RuleAction } from './decision.ts';
import { isUnanswered } from './questions.ts';
import type { Policy } from './schema.ts';
import type { When } from './when.ts';

type Missing = 'answer' | 'feed';

/** What another reading must have in common with an action, for the two readings to agree on it. */
function essenceOf(action: RuleAction, missing: Missing): object {
  switch (action.kind) {
    case 'triage':
      return action;
    case 'ticket':
      // A feed can be out of reach for long, so a ticket that every reading wants does not wait for its settings.
      return missing === 'feed' ? [action.kind] : [action.kind, action.group, action.settings];
  }
}

function withDeadline(action: RuleAction, fixBy: number | undefined): RuleAction {
  if (!('finding' in action)) return action;
  return { ...action, finding: { ...action.finding, triage: { ...action.finding.triage, fixBy } } };
}

/** The part of a decision that all the other readings share. */
function agreedPart(decision: Decision, others: Decision[], input: PolicyInput, missing: Missing): FirmDecision {
  const isShared = (action: RuleAction): boolean =>
    others.every(({ actions }) =>
      actions.some((other) => isDeepStrictEqual(essenceOf(other, missing), essenceOf(action, missing))),
    );
  const isSameFixBy = others.every((other) => other.fixBy === decision.fixBy);
  const fixBy = isSameFixBy ? decision.fixBy : input.perBranch[0].triage.fixBy;
  const actions = decision.actions.filter(isShared).map((action) => withDeadline(action, fixBy));
  const inDoubt = [decision, ...others].some((reading) => reading.actions.length > actions.length);
  return { ...decision, actions, fixBy, inDoubt };
}

/** A decision of which nothing is to be performed yet. */
export function postponed(decision: Decision, { perBranch }: PolicyInput): FirmDecision {
  return { ...decision, actions: [], fixBy: perBranch[0].triage.fixBy, inDoubt: true };
}

/** What the conditions of later rules can see of a decision. */
function seenByLaterRules(decision: Decision): unknown {
  return [decision.fixBy, intentsOf(decision).some(({ change }) => change.kind === 'status')];
}

/** What the policy wants whichever way the source answers. `asking` are the conditions that have questions for the source. */
export function decideFirmly(policy: Policy, asking: readonly When[], input: PolicyInput, now: number): FirmDecision {
  const decision = decide(policy, input, now);
  const others = asking
    .filter((when) => isUnanswered(when, input.perBranch))
    .map((assumed) => decide(policy, { ...input, assumed }, now));
  if (others.length === 0) return { ...decision, inDoubt: false };

  // Each reading assumes only one condition. If that sets a status or deadline, a second unanswered condition could
  // match because of it, and no reading shows the result.
  const mayInteract =
    others.length > 1 &&
    others.some((other) => !isDeepStrictEqual(seenByLaterRules(other), seenByLaterRules(decision)));
  return mayInteract ? postponed(decision, input) : agreedPart(decision, others, input, 'answer');
}

/** One risk for each way in which the missing feeds could make the conditions turn out. */
function possibleRisks({ perBranch }: PolicyInput, epssThresholds: number[]): Risk[] {
  const missing = perBranch.flatMap(({ risk }) => risk?.unanswered ?? []);
  if (missing.length === 0) return [];
  const ofKev = missing.includes('kev') ? [{ exploited: [] }, { exploited: ['assumed'] }] : [{}];
  const ofEpss = missing.includes('epss') ? [0, ...epssThresholds].map((score) => ({ scores: [score] })) : [{}];
  return ofKev.flatMap((kev) => ofEpss.map((epss) => ({ ...kev, ...epss })));
}

/** What the policy wants whatever the missing feeds say. */
export function decideWithoutFeeds(
  input: PolicyInput,
  epssThresholds: number[],
  read: (input: PolicyInput) => FirmDecision,
): FirmDecision {
  const decision = read(input);
  const others = possibleRisks(input, epssThresholds).map((risk) => {
    const perBranch = mapNonEmpty(input.perBranch, (finding) => ({ ...finding, risk: { ...finding.risk, ...risk } }));
    return read({ ...input, perBranch });
  });
  if (others.length === 0) return decision;
  const agreed = agreedPart(decision, others, input, 'feed');
  return { ...agreed, inDoubt: [agreed, decision, ...others].some(({ inDoubt }) => inDoubt) };
}
