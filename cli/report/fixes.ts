/** What was opened and fixed. Only findings on tickets count, since a pass looks for the fixing scan of no others. */
import { median } from 'simple-statistics';
import { lastApplied, type AppliedChange } from '../../functions/lib/model/change.ts';
import type { Severity } from '../../functions/lib/model/finding.ts';
import type { Absence, LastSeen } from '../../functions/lib/model/progress.ts';
import { closureOf, type Ticket } from '../../functions/lib/model/ticket.ts';
import type { Histories } from '../../functions/lib/runtime/assess.ts';
import { isFixed } from '../../functions/lib/tickets/situation.ts';
import { DAY_MS, endOfDayAfter, SECOND_MS } from '../../functions/lib/util/time.ts';

export const PERIOD_DAYS = 30;

export interface Fix {
  /** The end of the scan that showed the fix. */
  at: number;
  severity?: Severity;
  /** From first detection. */
  tookMs?: number;
  /** Absent if the finding had no deadline. */
  wasInTime?: boolean;
}

/** What was opened and fixed in one project, from `since` on. */
export interface FixHistory {
  since: number;
  /** When each finding first got a ticket. */
  openedAt: number[];
  fixes: Fix[];
}

interface Records {
  since: number;
  tickets: Ticket[];
  histories: Histories;
  absences: Map<string, Absence>;
  seen: Map<string, LastSeen>;
}

/** The policy dismisses a finding after the pass that stored `seen`, so the finding's history is checked too. */
function wasDismissed(seen: LastSeen | undefined, history: AppliedChange[]): boolean {
  const own = lastApplied(history, 'dismiss');
  return seen?.isDismissed ?? (own !== undefined && !own.pending && own.at >= (seen?.changedAt ?? 0));
}

/** A finding that has come back has no absence, and so no fix. */
export function fixHistoryOf({ since, tickets, histories, absences, seen }: Records): FixHistory {
  const opened = new Map<string, number>();
  for (const { createdAt, findingBatches } of tickets)
    for (const id of findingBatches.flatMap(({ ids }) => ids))
      opened.set(id, Math.min(opened.get(id) ?? Infinity, Math.max(createdAt, seen.get(id)?.wantedAt ?? 0)));
  const dismissedAtClosing = new Set(tickets.flatMap((ticket) => closureOf(ticket)?.dismissed ?? []));
  const fixes = [...absences].flatMap(([id, absence]): Fix[] => {
    const at = absence.fixedBy?.endedAt;
    if (!isFixed(absence) || at === undefined || at < since) return [];
    if (dismissedAtClosing.has(id) || wasDismissed(seen.get(id), histories.get(id) ?? [])) return [];
    const { severity, firstDetectedAt, fixBy } = seen.get(id) ?? {};
    const tookMs = firstDetectedAt === undefined ? undefined : Math.max(0, at - firstDetectedAt);
    return [{ at, severity, tookMs, wasInTime: fixBy === undefined ? undefined : at <= fixBy }];
  });
  return { since, openedAt: [...opened.values()].filter((at) => at >= since), fixes };
}

export interface Period {
  /** The period's first and last moments. */
  from: number;
  to: number;
  /** How much of the period is known, going by the project that has been followed longest. */
  known: 'all' | 'part' | 'none';
  opened: number;
  fixes: Fix[];
}

/** The last 30 calendar days, today included, and the 30 before. */
export function periodsOf(histories: FixHistory[], now: number, timeZone: string): [Period, Period] {
  const since = Math.min(...histories.map((history) => history.since));
  const startOf = (daysAgo: number): number => endOfDayAfter(now, -(daysAgo + 1) * DAY_MS, timeZone) + SECOND_MS;
  const period = (endedDaysAgo: number): Period => {
    const [from, to] = [startOf(endedDaysAgo + PERIOD_DAYS - 1), startOf(endedDaysAgo - 1) - 1];
    const isIn = (at: number): boolean => at >= from && at <= to;
    return {
      from,
      to,
      known: since <= from ? 'all' : since <= to ? 'part' : 'none',
      opened: histories.flatMap(({ openedAt }) => openedAt.filter(isIn)).length,
      fixes: histories.flatMap(({ fixes }) => fixes.filter(({ at }) => isIn(at))),
    };
  };
  return [period(0), period(PERIOD_DAYS)];
}

export function medianDays(fixes: Fix[]): number | undefined {
  const times = fixes.flatMap(({ tookMs }) => tookMs ?? []);
  return times.length > 0 ? median(times) / DAY_MS : undefined;
}

/** How many of the fixes that had a deadline met it. The percentage is rounded down. */
export function withinDeadline(fixes: Fix[]): { inTime: number; of: number; percent: number } | undefined {
  const of = fixes.filter(({ wasInTime }) => wasInTime !== undefined).length;
  const inTime = fixes.filter(({ wasInTime }) => wasInTime).length;
  return of > 0 ? { inTime, of, percent: Math.floor((100 * inTime) / of) } : undefined;
}
