import type { Finding, Sightings, Triage } from '../finding.ts';
import { type Change, type Ended, hasCommented, type Intent, lastMade, type Made, withdrawalOf } from './change.ts';
import { describe, matches, type Subject } from './conditions.ts';
import { deadline } from './deadline.ts';
import { awaitsApproval, isUnset, ownDeadline, requestedDeadline, statusIsFree } from './ownership.ts';
import { isFleeting, markOf } from './questions.ts';
import type { Rule } from './rule.ts';
import type { Policy } from './schema.ts';
import { resolveTicket, ruleNamed, type TicketWish } from './ticket.ts';
import type { When } from './when.ts';

/** Triage fields that conditions can read and rules can write. */
export type Visible = 'status' | 'fixBy';

export interface Case {
  sightings: Sightings;
  isNew: boolean;
  /** Its severity has risen since the policy last decided on it. */
  isWorsened?: boolean;
  history: readonly Made[];
  /** The rule that put the finding on a ticket, if it is on one. */
  ticketedBy?: string;
  /** The rule that put it on a ticket which has since been deleted. It is owed another, whatever the rules now say. */
  orphanedBy?: string;
  /** Fields that an earlier decision, whose work still waits, set out to change. That must not unmatch its rules. */
  changing: readonly Visible[];
  /** The same for filters: marks of the matches whose answers from that earlier decision stand. */
  earned?: readonly string[];
  assumed?: When;
  /** The policy's own dismissal, when it has ended and no person has made it theirs. */
  expired?: Ended;
  /** From the finding's trail, where that was read: its comments, and whether one links to a ticket. */
  comments?: string[];
  wasLinked?: boolean;
}

export interface Decision {
  intents: Intent[];
  ticket?: TicketWish;
  /** The deadline once the intents are carried out. */
  fixBy?: number;
  matched: string[];
  /** Marks of the matches that may end while their work waits. */
  earned: string[];
  /** Rules that matched and did not apply. */
  skipped: { rule: string; action: 'dismiss' | 'ticket'; why: string }[];
}

/** The state of one top-to-bottom reading of the rules. */
interface Reading {
  policy: Policy;
  subject: Case;
  now: number;
  isNew: boolean;
  /** The triage as later rules see it. */
  triage: Triage;
  /** Of the fields that waiting work is changing, those whose rule has not been passed yet. */
  masked: Set<Visible>;
  /** The policy's own deadline of a worsened finding, until a rule has given one for its new severity. */
  movableDeadline: number | undefined;
  intents: Intent[];
  ticketRules: Rule[];
}

function matchingSightings(rule: Rule, { subject, triage, masked, isNew, now }: Reading): Finding[] {
  const views = [triage];
  if (masked.size > 0 && !rule.triage?.dismiss) {
    const status = masked.has('status') ? 'not-triaged' : triage.status;
    views.push({ ...triage, status, fixBy: masked.has('fixBy') ? undefined : triage.fixBy });
  }
  const { assumed, isWorsened } = subject;
  const earned = rule.triage?.dismiss ? undefined : subject.earned;
  return subject.sightings.filter((finding) =>
    views.some((view) =>
      matches(rule.when, { finding: { ...finding, triage: view }, isNew, isWorsened, now, assumed, earned }),
    ),
  );
}

/** Why this dismissing rule must not apply, if there is a reason. */
function dismissalObstacle(rule: Rule, matching: Finding[], reading: Reading): string | undefined {
  const { policy, subject, triage, intents, now } = reading;
  const { history, sightings, ticketedBy } = subject;
  // A rule that has since been renamed or removed counts as earlier, so that no edit unleashes dismissals by accident.
  const standsBefore = (name: string): boolean =>
    policy.rules.findIndex((other) => other.name === name) < policy.rules.indexOf(rule);

  if (subject.expired || lastMade(history, 'withdraw')) return 'its dismissal has expired';
  const dismissal = lastMade(history, 'dismiss');
  if (dismissal)
    return awaitsApproval(dismissal, triage, now) && triage.status !== 'other'
      ? undefined
      : 'its dismissal was reversed or never approved';
  if (matching.length < sightings.length) return 'the rule does not match on every watched branch';
  const ticketRule = ticketedBy ?? (subject.wasLinked ? policy.rules.find(({ ticket }) => ticket)?.name : undefined);
  if (reading.ticketRules.length > 0 || (ticketRule !== undefined && standsBefore(ticketRule)))
    return 'an earlier rule gave it a ticket';
  const status = lastMade(history, 'status');
  if (intents.some(({ change }) => change.kind === 'status') || (status && standsBefore(status.rule)))
    return 'an earlier rule gave it a status';
  return statusIsFree(triage, history) ? undefined : 'a person set its status';
}

/** The changes of a rule that nobody has made yet. Later rules see them. */
function takeChanges(rule: Rule, reading: Reading): Change[] {
  const { policy, subject, triage, now } = reading;
  const { status, owner, fixBy, dismiss, comment, expires } = rule.triage ?? {};
  const changes: Change[] = [];
  if (dismiss && comment && !lastMade(subject.history, 'dismiss')) {
    const from = triage.status === 'to-be-fixed' ? 'to-be-fixed' : 'not-triaged';
    changes.push({ kind: 'dismiss', reason: dismiss, comment, from, expiresAfterMs: expires });
  }
  const justWithdrawn = subject.expired && triage.status === 'not-triaged' && !lastMade(subject.history, 'status');
  if (status && (justWithdrawn || isUnset('status', triage, subject.history))) {
    changes.push({ kind: 'status' });
    triage.status = status;
  }
  if (owner && isUnset('owner', triage, subject.history)) {
    changes.push({ kind: 'owner', owner });
    triage.owner = owner;
  }
  const mayMatter = triage.fixBy === undefined || reading.masked.has('fixBy') || reading.movableDeadline !== undefined;
  const due = mayMatter ? deadline(policy, fixBy, subject.sightings, now) : undefined;
  if (status) reading.masked.delete('status');
  if (due === undefined) return changes;
  const from = reading.movableDeadline;
  reading.masked.delete('fixBy');
  reading.movableDeadline = undefined;
  if (from === undefined ? isUnset('fixBy', triage, subject.history) : due < from) {
    changes.push({ kind: 'fixBy', fixBy: due, ...(from !== undefined && { from }) });
    triage.fixBy = due;
  }
  return changes;
}

/** A comment explains its rule's change and travels with it. Only a rule with nothing else to change posts one alone. */
function addComment(rule: Rule, changes: Change[], { subject, triage, intents }: Reading): Change[] {
  const { comment, ...others } = rule.triage ?? {};
  if (!comment || others.dismiss) return changes;
  if (
    [triage.comment, ...(subject.comments ?? [])].includes(comment) ||
    hasCommented(subject.history, rule.name, comment)
  )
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

function reasonFor(change: Change, { when }: Rule): string {
  return change.kind === 'fixBy' && change.from !== undefined
    ? `severity has risen; ${describe(when)}`
    : describe(when);
}

/** What the policy wants done to one finding that has not been done yet, and why. `observe` sees each rule that is read. */
export function decide(
  policy: Policy,
  subject: Case,
  now: number,
  observe?: (rule: Rule, seen: Subject) => void,
): Decision {
  const [finding] = subject.sightings;
  const { expired, history, isWorsened } = subject;
  if (subject.sightings.every(({ excluded }) => excluded) || (finding.triage.status === 'dismissed' && !expired)) {
    return { intents: [], matched: [], earned: [], skipped: [] };
  }
  const dismissal = lastMade(history, 'dismiss');
  const reading: Reading = {
    policy,
    subject,
    now,
    // A dismissal that never took effect has not used up the finding's newness.
    isNew:
      subject.isNew || (dismissal?.pending === true && dismissal.wasNew && !expired && !lastMade(history, 'withdraw')),
    triage: {
      ...finding.triage,
      fixBy: requestedDeadline(finding.triage, history, now) ?? finding.triage.fixBy,
      ...(expired && { status: 'not-triaged' }),
    },
    intents: expired ? [withdrawalOf(expired)] : [],
    ticketRules: [],
    masked: new Set(subject.changing),
    movableDeadline: isWorsened ? ownDeadline(finding.triage, history) : undefined,
  };
  const skipped: Decision['skipped'] = [];
  const matched = new Map<Rule, Finding[]>();
  let ticketed: Finding | undefined;

  for (const rule of policy.rules) {
    const matching = rule.enabled ? matchingSightings(rule, reading) : [];
    observe?.(rule, {
      finding: { ...(matching[0] ?? finding), triage: reading.triage },
      isNew: reading.isNew,
      isWorsened,
      now,
    });
    if (matching.length === 0) continue;
    matched.set(rule, matching);
    const why = rule.triage?.dismiss && dismissalObstacle(rule, matching, reading);
    if (why) {
      skipped.push({ rule: rule.name, action: 'dismiss', why });
      continue;
    }
    const changes = addComment(rule, takeChanges(rule, reading), reading);
    reading.intents.push(...changes.map((change) => ({ change, rule: rule.name, reason: reasonFor(change, rule) })));
    if (rule.ticket) {
      reading.ticketRules.push(rule);
      ticketed ??= matching[0];
    }
    if (rule.stop || rule.triage?.dismiss) break;
  }

  const { intents, triage, ticketRules, isNew } = reading;
  const { assumed, earned: earnedBefore } = subject;
  const seen = { finding: { ...(ticketed ?? finding), triage }, isNew, isWorsened, now, assumed, earned: earnedBefore };
  const earned = [
    ...[...matched].flatMap(([{ when }, findings]) =>
      isFleeting(when, intents) ? findings.map((one) => markOf(when, one)) : [],
    ),
    ...policy.routes.flatMap(({ when }) =>
      ticketed && isFleeting(when, intents) && matches(when, seen) ? [markOf(when, ticketed)] : [],
    ),
  ];
  const decision = {
    intents,
    fixBy: triage.fixBy,
    matched: [...matched.keys()].map(({ name }) => name),
    earned,
    skipped,
  };
  const { ticketedBy, orphanedBy } = subject;
  if (ticketedBy !== undefined) return decision;
  const isBeingDismissed = intents.some(({ change }) => change.kind === 'dismiss');
  const rules =
    orphanedBy === undefined || isBeingDismissed ? ticketRules : [ruleNamed(policy, orphanedBy), ...ticketRules];
  const [first] = rules;
  if (first && finding.exported && policy.jira?.skipExported && orphanedBy === undefined) {
    return {
      ...decision,
      skipped: [...skipped, { rule: first.name, action: 'ticket', why: "Polaris's own integration has exported it" }],
    };
  }
  return { ...decision, ticket: resolveTicket(policy, rules, seen) };
}
