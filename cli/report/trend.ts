import { linearRegression } from 'simple-statistics';
import type { ScanCount } from '../../functions/lib/model/source.ts';
import { groupBy, sum } from '../../functions/lib/util/lists.ts';
import { DAY_MS, dayOf, endOfDayAfter } from '../../functions/lib/util/time.ts';

const TREND_DAYS = 90;
/** How far the change and the forecast look back, and the forecast ahead. */
const RECENT_DAYS = 30;
const FORECAST_NEEDS = { scanDays: 3, days: 7 };

export interface Course {
  /** One project at the end of each day. Before its first scan it has no count. */
  days: { open: number | undefined; dismissed: number; wasScanned: boolean }[];
  /** Today's open findings, if its source has no counts over time for it. */
  withoutHistory: number;
}

/** The time for which a finding was dismissed. */
export interface Span {
  from: number;
  to?: number;
}

interface Point {
  day: string;
  open: number;
}

export interface Trend {
  /** The last is today's, and equals the scorecard's Open. */
  points: Point[];
  /** The findings that are drawn as level. */
  withoutHistory: number;
  /** Over the recent days. `takenOn` came with projects' first scans, and `by` is all other change, net `dismissed` included. */
  change?: { days: number; by: number; takenOn: number; dismissed: number };
  /** From today's count on. */
  forecast?: Point[];
}

/** The ends of the chart's days, today's last. */
export function trendDays(now: number, timeZone: string): number[] {
  return Array.from({ length: TREND_DAYS }, (_, index) =>
    endOfDayAfter(now, (index + 1 - TREND_DAYS) * DAY_MS, timeZone),
  );
}

/**
 * What the latest scan of each series held, less what was dismissed then. Those counts can miss today's, as when
 * two series report one finding, so all days are shifted by today's difference.
 */
export function courseOf(dayEnds: number[], scans: ScanCount[], dismissals: Span[], openToday: number): Course {
  const oldestFirst = scans.toSorted((a, b) => a.at - b.at);
  const series = [...groupBy(oldestFirst, ({ tool, toolId }) => `${tool} ${toolId}`).values()];
  const counted = dayEnds.map((end, index) => {
    const latest = series.flatMap((own) => own.findLast(({ at }) => at <= end) ?? []);
    const dismissed = sum(dismissals, ({ from, to = Infinity }) => Number(from <= end && end < to));
    const open = sum(latest, ({ count }) => count) - dismissed;
    const start = dayEnds[index - 1] ?? end - DAY_MS;
    return { open: latest.length > 0 ? open : undefined, dismissed, wasScanned: latest.some(({ at }) => at > start) };
  });
  const countedToday = counted.at(-1)?.open;
  if (countedToday === undefined) return { days: counted, withoutHistory: openToday };
  const days = counted.map(({ open, ...rest }) => ({
    open: open === undefined ? undefined : Math.max(0, open + openToday - countedToday),
    ...rest,
  }));
  return { days, withoutHistory: 0 };
}

/** The slope of the line that fits best, if both halves of the days went that way. One step is no trend. */
function steadySlope(values: number[]): number | undefined {
  const [first = 0, middle = 0, last = 0] = [values[0], values[Math.floor(values.length / 2)], values.at(-1)];
  const slope = linearRegression(values.map((value, day) => [day, value])).m;
  return slope * (middle - first) > 0 && slope * (last - middle) > 0 ? slope : undefined;
}

export function trendOf(dayEnds: number[], courses: Course[], timeZone: string): Trend {
  const withoutHistory = sum(courses, (course) => course.withoutHistory);
  const days = dayEnds.flatMap((end, index) => {
    const counts = courses.flatMap(({ days: own }) => {
      const [before, day] = [own[index - 1], own[index]];
      if (day?.open === undefined) return [];
      const isFirst = before?.open === undefined;
      return [{ ...day, open: day.open, isFirst, dismissed: isFirst ? 0 : day.dismissed - before.dismissed }];
    });
    const open = withoutHistory + sum(counts, (count) => count.open);
    const takenOn = sum(counts, (count) => (count.isFirst ? count.open : 0));
    const dismissed = sum(counts, (count) => count.dismissed);
    return counts.length > 0
      ? [{ end, open, takenOn, dismissed, wasScanned: counts.some(({ wasScanned }) => wasScanned) }]
      : [];
  });
  const points = days.map(({ end, open }) => ({ day: dayOf(end, timeZone), open }));
  const recent = days.slice(-RECENT_DAYS - 1);
  const [first, ...later] = recent;
  const today = later.at(-1);
  if (!first || !today) return { points, withoutHistory };

  // Taking on a project is not growth.
  const takenOnBy = (day: number): number => sum(later.slice(0, day), ({ takenOn }) => takenOn);
  const takenOn = takenOnBy(later.length);
  const dismissed = sum(later, (day) => day.dismissed);
  const change = { days: later.length, by: today.open - takenOn - first.open, takenOn, dismissed };
  const scanDays = recent.filter(({ wasScanned }) => wasScanned).length;
  const isEnough = recent.length >= FORECAST_NEEDS.days && scanDays >= FORECAST_NEEDS.scanDays;
  const perDay = isEnough ? steadySlope(recent.map(({ open }, day) => open - takenOnBy(day))) : undefined;
  if (perDay === undefined) return { points, withoutHistory, change };
  const forecast = recent.map((_, day) => ({
    day: dayOf(endOfDayAfter(today.end, day * DAY_MS, timeZone), timeZone),
    open: Math.max(0, today.open + perDay * day),
  }));
  return { points, withoutHistory, change, forecast };
}
