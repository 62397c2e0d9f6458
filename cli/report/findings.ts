/** A finding with what the ledger knows of it, and the lists that the page makes of such findings. */

import { lastApplied, type AppliedChange } from '../../functions/lib/model/change.ts';
import { bySeverity, SUPPRESSED, type Finding, type FindingPerBranch } from '../../functions/lib/model/finding.ts';
import { sourceKindOf } from '../../functions/lib/model/source-kind.ts';
import type { Ticket } from '../../functions/lib/model/ticket.ts';
import { deadline } from '../../functions/lib/policy/decide.ts';
import { isSameDeadline } from '../../functions/lib/policy/effect.ts';
import { ownDeadline, ownDismissal } from '../../functions/lib/policy/ownership.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import type { Histories } from '../../functions/lib/runtime/assess.ts';
import { groupBy, sum } from '../../functions/lib/util/lists.ts';
import { DAY_MS, dayOf, endOfDayAfter } from '../../functions/lib/util/time.ts';

/** Whether the policy gave a deadline that is still to come, and no more notice than `grace`. */
export function mayBeInGrace({ grace, timeZone }: Policy, history: AppliedChange[], now: number): boolean {
  const applied = lastApplied(history, 'fixBy');
  if (applied?.change.kind !== 'fixBy') return false;
  return applied.change.fixBy >= now && applied.change.fixBy <= endOfDayAfter(applied.at, grace, timeZone);
}

/** The earlier deadline that a finding's rule gives without `grace`. Undefined too if the policy has changed and no longer explains the date. */
function deadlineWithoutGrace(
  policy: Policy,
  perBranch: FindingPerBranch,
  history: AppliedChange[],
): number | undefined {
  const applied = lastApplied(history, 'fixBy');
  const given = ownDeadline(perBranch[0].triage, history);
  if (!applied || given === undefined) return undefined;
  const period = policy.rules.find(({ name }) => name === applied.rule)?.triage?.fixBy;
  if (!isSameDeadline(given, deadline(policy, period, perBranch, applied.at))) return undefined;
  const detectedAt = Math.min(...perBranch.map(({ firstDetectedAt }) => firstDetectedAt ?? applied.at));
  const plain = deadline(policy, period, perBranch, detectedAt);
  return isSameDeadline(plain, given) ? undefined : plain;
}

/** Who dismissed a finding: a rule, or a person who triaged it, suppressed it or closed its ticket. */
export type Decider = { by: 'rule'; rule: string } | { by: 'triage' | 'suppression' | 'ticket' };

interface Dismissal {
  decider: Decider;
  at?: number;
  expiresAt?: number;
  comment?: string;
}

export interface ReportedFinding {
  finding: Finding;
  ticket?: Ticket;
  dismissal?: Dismissal;
  withoutGrace?: number;
}

export interface LedgerFacts {
  policy: Policy;
  tickets: Map<string, Ticket>;
  histories: Histories;
}

/** The first rows of a list, and the number of findings in all of it. A row stands for `count` findings of one ticket. */
export interface Shortlist {
  total: number;
  rows: (ReportedFinding & { count: number })[];
}

const MAX_ROWS = 100;

function dismissalOf({ triage, project }: Finding, history: AppliedChange[]): Dismissal | undefined {
  if (triage.status !== 'dismissed') return undefined;
  const own = ownDismissal(triage, history);
  if (own?.change.kind !== 'dismiss') {
    // The latest comment can be one that the policy posted about something else.
    const isOurs = history.some(({ change }) => change.comment === triage.comment);
    // Excluding a component in Polaris and relaxing a finding in Squore are that source's own triage.
    const by = triage.dismissalReason === SUPPRESSED && sourceKindOf(project).isInLedger ? 'suppression' : 'triage';
    return { decider: { by }, at: triage.statusSetAt, comment: isOurs ? undefined : triage.comment };
  }
  const { closure, expiresAfterMs, comment } = own.change;
  const at = triage.statusSetAt ?? own.at;
  if (closure) return { decider: { by: 'ticket' }, at, comment: own.reason };
  return { decider: { by: 'rule', rule: own.rule }, at, comment, expiresAt: expiresAfterMs && own.at + expiresAfterMs };
}

export function reportedOf({ policy, tickets, histories }: LedgerFacts, perBranch: FindingPerBranch): ReportedFinding {
  const [finding] = perBranch;
  const history = histories.get(finding.id) ?? [];
  return {
    finding,
    ticket: tickets.get(finding.id),
    dismissal: dismissalOf(finding, history),
    withoutGrace: deadlineWithoutGrace(policy, perBranch, history),
  };
}

/** In calendar days, and at least one. */
export function daysOverdue(fixBy: number | undefined, now: number, timeZone: string): number | undefined {
  if (fixBy === undefined || fixBy >= now) return undefined;
  return Math.max(1, (Date.parse(dayOf(now, timeZone)) - Date.parse(dayOf(fixBy, timeZone))) / DAY_MS);
}

/** The most severe first, then the earliest deadline or, if dismissed, the earliest expiry. */
function byConcern(a: ReportedFinding, b: ReportedFinding): number {
  const dateOf = ({ finding, dismissal }: ReportedFinding): number =>
    (dismissal ? dismissal.expiresAt : finding.triage.fixBy) ?? Number.MAX_SAFE_INTEGER;
  return bySeverity(a.finding, b.finding) || dateOf(a) - dateOf(b);
}

/** Open findings that share a ticket share a row, which shows the first of them. */
export function shortlist(findings: ReportedFinding[]): Shortlist {
  const groups = groupBy(findings.toSorted(byConcern), (reported) =>
    reported.dismissal ? reported : (reported.ticket ?? reported),
  );
  const rows = [...groups.values()].slice(0, MAX_ROWS).map((alike) => ({ ...alike[0], count: alike.length }));
  return { total: findings.length, rows };
}

export function mergeShortlists(lists: Shortlist[]): Shortlist {
  return {
    total: sum(lists, ({ total }) => total),
    rows: lists
      .flatMap(({ rows }) => rows)
      .toSorted(byConcern)
      .slice(0, MAX_ROWS),
  };
}
