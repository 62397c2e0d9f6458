/** Pure: reads the policy's rules top to bottom for one finding, and returns the actions that they want. */
import { hasCommented, lastApplied, withdrawalOf, type Change, type Intent } from '../model/change.ts';
import type { Finding, FindingPerBranch, Triage } from '../model/finding.ts';
import { endOfDayAfter } from '../util/time.ts';
import { describe, matches, type ConditionInput } from './conditions.ts';
import { type ConditionField, type Decision, type PolicyInput, type RuleAction } from './decision.ts';
import { awaitsApproval, isUnset, ownDeadline, requestedDeadline, statusIsFree } from './ownership.ts';
import { matchKey, mayStopMatching, whatRose } from './questions.ts';
import type { Rule, RuleTriage } from './rule.ts';
import type { Policy } from './schema.ts';
import { resolveTicket, ruleNamed, type TicketRequest } from './ticket.ts';

/** What the policy wants done to one finding that has not been done yet, and why. `observe` sees each rule that is read. */
export function decide(policy: Policy, input: PolicyInput, now: number, observe?: Observer): Decision {
  const { perBranch, expired, assumed } = input;
  if (perBranch.every(({ excluded }) => excluded) || (perBranch[0].triage.status === 'dismissed' && !expired))
    return { actions: [], matched: [], earlierMatches: [], skipped: [] };

  const state = stateBeforeRules(policy, input, now);
  const { matched, skipped } = readRules(state, observe);
  const { intents, triage, ticketRules } = state;

  // The ticket is about the finding as the first rule that asked for one saw it.
  const [forTicket] = ticketRules.flatMap((rule) => matched.get(rule) ?? []);
  const seen = { ...asSeen(forTicket ?? perBranch[0], state), assumed, earlierMatches: input.earlierMatches };
  const { ticket, skipped: skippedTicket } = ticketFor(state, seen);

  const actions = intents.map((intent): RuleAction => ({ kind: 'triage', ...intent }));
  if (ticket) actions.push({ kind: 'ticket', ...ticket });

  const ofRules = [...matched].flatMap(([{ when }, findings]) =>
    mayStopMatching(when, intents) ? findings.map((one) => matchKey(when, one)) : [],
  );
  const ofRoutes = policy.routes.flatMap(({ when }) =>
    forTicket && mayStopMatching(when, intents) && matches(when, seen) ? [matchKey(when, forTicket)] : [],
  );
  return {
    actions,
    fixBy: triage.fixBy,
    matched: [...matched.keys()].map(({ name }) => name),
    earlierMatches: [...ofRules, ...ofRoutes],
    skipped: skippedTicket ? [...skipped, skippedTicket] : skipped,
  };
}

function matchingBranches(rule: Rule, { input, triage, fieldsReadAsUnset, isNew, now }: RuleState): Finding[] {
  // A rule matches if it does under either view of the triage. See `fieldsReadAsUnset`.
  const views = [triage];
  if (fieldsReadAsUnset.size > 0 && !rule.triage?.dismiss) {
    const status = fieldsReadAsUnset.has('status') ? 'not-triaged' : triage.status;
    views.push({ ...triage, status, fixBy: fieldsReadAsUnset.has('fixBy') ? undefined : triage.fixBy });
  }
  const { assumed, isWorsened } = input;
  const earlierMatches = rule.triage?.dismiss ? undefined : input.earlierMatches;
  return input.perBranch.filter((finding) =>
    views.some((view) =>
      matches(rule.when, { finding: { ...finding, triage: view }, isNew, isWorsened, now, assumed, earlierMatches }),
    ),
  );
}

function stateBeforeRules(policy: Policy, input: PolicyInput, now: number): RuleState {
  const { expired, history, isWorsened } = input;
  const [{ triage }] = input.perBranch;
  const dismissal = lastApplied(history, 'dismiss');
  // A new finding stays new if its dismissal was held for approval, since that dismissal may never take effect.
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
  if (first && input.perBranch[0].exported && policy.jira?.skipExported && orphanedBy === undefined)
    return { skipped: { rule: first.name, action: 'ticket', why: "Polaris's own integration has exported it" } };
  return { ticket: resolveTicket(policy, rules, seen) };
}

type Observer = (rule: Rule, seen: ConditionInput) => void;

interface RulesRead {
  /** Each rule that matched, with the finding on each branch where it did. */
  matched: Map<Rule, Finding[]>;
  skipped: Decision['skipped'];
}

/** Reads the rules top to bottom, and adds what each does to `state`. */
function readRules(state: RuleState, observe: Observer | undefined): RulesRead {
  const read: RulesRead = { matched: new Map(), skipped: [] };
  for (const rule of state.policy.rules) {
    const matching = rule.enabled ? matchingBranches(rule, state) : [];
    observe?.(rule, asSeen(matching[0] ?? state.input.perBranch[0], state));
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

// What one matching rule changes

/** What the rules that have been read so far have made of one finding. */
interface RuleState {
  policy: Policy;
  input: PolicyInput;
  now: number;
  isNew: boolean;
  /** The triage as later rules see it. */
  triage: Triage;
  /**
   * Fields that an earlier decision is setting. That write must not stop its own rule, or a rule above it, from matching
   * again, so these rules also see the field as unset.
   */
  fieldsReadAsUnset: Set<ConditionField>;
  /** A worsened finding's deadline, if the policy set it. The first rule that gives a deadline may bring it forward. */
  movableDeadline: number | undefined;
  intents: Intent[];
  ticketRules: Rule[];
}

/** Why this dismissing rule must not apply, if there is a reason. */
function dismissalObstacle(rule: Rule, matching: Finding[], state: RuleState): string | undefined {
  const { policy, input, triage, intents, now } = state;
  const { history, perBranch, ticketedBy } = input;
  // A rule that has since been renamed or removed counts as earlier, so that an edit of the policy causes no dismissals by accident.
  const standsBefore = (name: string): boolean =>
    policy.rules.findIndex((other) => other.name === name) < policy.rules.indexOf(rule);

  if (input.expired || lastApplied(history, 'withdraw')) return 'its dismissal has expired';
  const dismissal = lastApplied(history, 'dismiss');
  if (dismissal)
    return awaitsApproval(dismissal, triage, now) && triage.status !== 'other'
      ? undefined
      : 'its dismissal was reversed or never approved';
  if (matching.length < perBranch.length) return 'the rule does not match on every watched branch';
  const ticketRule = ticketedBy ?? (input.wasLinked ? policy.rules.find(({ ticket }) => ticket)?.name : undefined);
  if (state.ticketRules.length > 0 || (ticketRule !== undefined && standsBefore(ticketRule)))
    return 'an earlier rule gave it a ticket';
  const status = lastApplied(history, 'status');
  if (intents.some(({ change }) => change.kind === 'status') || (status && standsBefore(status.rule)))
    return 'an earlier rule gave it a status';
  return statusIsFree(triage, history) ? undefined : 'a person set its status';
}

/** Returns the changes of a rule that nobody has made yet, and applies them to `state`, where later rules see them. */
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
  const due = mayMatter ? deadline(policy, fixBy, input.perBranch, now) : undefined;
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

/** A rule's comment is sent with the rule's first change. Only a rule that sets nothing else posts a comment alone. */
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

function intentsOfRule(rule: Rule, state: RuleState): Intent[] {
  const changes = addComment(rule, takeChanges(rule, state), state);
  const [finding] = state.input.perBranch;
  return changes.map((change) => ({ change, rule: rule.name, reason: reasonFor(change, rule, finding) }));
}

/** A rule's deadline counts from first detection on any watched branch, but is never sooner than the grace period allows. */
export function deadline(
  policy: Policy,
  fixBy: RuleTriage['fixBy'],
  perBranch: FindingPerBranch,
  now: number,
): number | undefined {
  const [{ severity }] = perBranch;
  const periodMs = typeof fixBy === 'object' ? severity && fixBy[severity] : fixBy;
  if (periodMs === undefined) return undefined;
  const detectedAt = Math.min(...perBranch.map((finding) => finding.firstDetectedAt ?? now));
  return Math.max(
    endOfDayAfter(detectedAt, periodMs, policy.timeZone),
    endOfDayAfter(now, Math.min(policy.grace, periodMs), policy.timeZone),
  );
}
