import { lastApplied, withdrawalOf } from '../model/change.ts';
import type { Finding } from '../model/finding.ts';
import { matches, type ConditionInput } from './conditions.ts';
import { shimmed, type Decision, type PolicyInput, type RuleAction } from './decision.ts';
import { ownDeadline, requestedDeadline } from './ownership.ts';
import { markOf, mayStopMatching } from './questions.ts';
import { dismissalObstacle, intentsOfRule, type RuleState } from './rule-changes.ts';
import type { Rule } from './rule.ts';
import type { Policy } from './schema.ts';
import { resolveTicket, ruleNamed, type TicketRequest } from './ticket.ts';

function matchingSightings(rule: Rule, { input, triage, fieldsReadAsUnset, isNew, now }: RuleState): Finding[] {
  const views = [triage];
  if (fieldsReadAsUnset.size > 0 && !rule.triage?.dismiss) {
    const status = fieldsReadAsUnset.has('status') ? 'not-triaged' : triage.status;
    views.push({ ...triage, status, fixBy: fieldsReadAsUnset.has('fixBy') ? undefined : triage.fixBy });
  }
  const { assumed, isWorsened } = input;
  const keptMatches = rule.triage?.dismiss ? undefined : input.keptMatches;
  return input.sightings.filter((finding) =>
    views.some((view) =>
      matches(rule.when, { finding: { ...finding, triage: view }, isNew, isWorsened, now, assumed, keptMatches }),
    ),
  );
}

function stateBeforeRules(policy: Policy, input: PolicyInput, now: number): RuleState {
  const {
    sightings: [{ triage }],
    expired,
    history,
    isWorsened,
  } = input;
  const dismissal = lastApplied(history, 'dismiss');
  // A dismissal that never took effect has not used up the finding's newness.
  const isStillNew = dismissal?.pending === true && dismissal.wasNew && !expired && !lastApplied(history, 'withdraw');
  return {
    policy,
    input,
    now,
    isNew: input.isNew || isStillNew,
    triage: {
      ...triage,
      fixBy: requestedDeadline(triage, history, now) ?? triage.fixBy,
      ...(expired && { status: 'not-triaged' }),
    },
    intents: expired ? [withdrawalOf(expired)] : [],
    ticketRules: [],
    fieldsReadAsUnset: new Set(input.fieldsBeingSet),
    movableDeadline: isWorsened ? ownDeadline(triage, history) : undefined,
  };
}

/** A finding as conditions see it, with the triage that the rules so far have given it. */
function asSeen(finding: Finding, { input, triage, isNew, now }: RuleState): ConditionInput {
  return { finding: { ...finding, triage }, isNew, isWorsened: input.isWorsened, now };
}

/** The ticket that the finding is to get, or why it gets none although a rule asks for one. */
function ticketFor(
  { policy, input, intents, ticketRules }: RuleState,
  seen: ConditionInput,
): { ticket?: TicketRequest; skipped?: Decision['skipped'][number] } {
  const { ticketedBy, orphanedBy } = input;
  if (ticketedBy !== undefined) return {};
  const isOwed = orphanedBy !== undefined && !intents.some(({ change }) => change.kind === 'dismiss');
  const rules = isOwed ? [ruleNamed(policy, orphanedBy), ...ticketRules] : ticketRules;
  const [first] = rules;
  if (first && input.sightings[0].exported && policy.jira?.skipExported && orphanedBy === undefined)
    return { skipped: { rule: first.name, action: 'ticket', why: "Polaris's own integration has exported it" } };
  return { ticket: resolveTicket(policy, rules, seen) };
}

type Observer = (rule: Rule, seen: ConditionInput) => void;

interface RulesRead {
  /** Each rule that matched, with the sightings that it matched. */
  matched: Map<Rule, Finding[]>;
  skipped: Decision['skipped'];
}

/** Reads the rules top to bottom, and adds what each does to `state`. */
function readRules(state: RuleState, observe: Observer | undefined): RulesRead {
  const read: RulesRead = { matched: new Map(), skipped: [] };
  for (const rule of state.policy.rules) {
    const matching = rule.enabled ? matchingSightings(rule, state) : [];
    observe?.(rule, asSeen(matching[0] ?? state.input.sightings[0], state));
    if (matching.length === 0) continue;
    read.matched.set(rule, matching);
    const why = rule.triage?.dismiss && dismissalObstacle(rule, matching, state);
    if (why) {
      read.skipped.push({ rule: rule.name, action: 'dismiss', why });
      continue;
    }
    state.intents.push(...intentsOfRule(rule, state));
    if (rule.ticket) state.ticketRules.push(rule);
    if (rule.stop || rule.triage?.dismiss) break;
  }
  return read;
}

/** What the policy wants done to one finding that has not been done yet, and why. `observe` sees each rule that is read. */
export function decide(policy: Policy, input: PolicyInput, now: number, observe?: Observer): Decision {
  const { sightings, expired, assumed } = input;
  if (sightings.every(({ excluded }) => excluded) || (sightings[0].triage.status === 'dismissed' && !expired))
    return { ...shimmed([]), matched: [], keptMatches: [], skipped: [] };

  const state = stateBeforeRules(policy, input, now);
  const { matched, skipped } = readRules(state, observe);
  const { intents, triage, ticketRules } = state;

  // The ticket is about the finding as the first rule that asked for one saw it.
  const [forTicket] = ticketRules.flatMap((rule) => matched.get(rule) ?? []);
  const seen = { ...asSeen(forTicket ?? sightings[0], state), assumed, keptMatches: input.keptMatches };
  const { ticket, skipped: skippedTicket } = ticketFor(state, seen);

  const actions = intents.map((intent): RuleAction => ({ kind: 'triage', ...intent }));
  if (ticket) actions.push({ kind: 'ticket', ...ticket });

  const ofRules = [...matched].flatMap(([{ when }, findings]) =>
    mayStopMatching(when, intents) ? findings.map((one) => markOf(when, one)) : [],
  );
  const ofRoutes = policy.routes.flatMap(({ when }) =>
    forTicket && mayStopMatching(when, intents) && matches(when, seen) ? [markOf(when, forTicket)] : [],
  );
  return {
    ...shimmed(actions),
    fixBy: triage.fixBy,
    matched: [...matched.keys()].map(({ name }) => name),
    keptMatches: [...ofRules, ...ofRoutes],
    skipped: skippedTicket ? [...skipped, skippedTicket] : skipped,
  };
}
