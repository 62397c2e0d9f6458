import { linearRegression } from 'simple-statistics';
import type { ScanCount } from '../../functions/lib/model/counts.ts';
import { groupBy, sum } from '../../functions/lib/util/lists.ts';
import { DAY_MS, dayOf, endOfDayAfter } from '../../functions/lib/util/time.ts';

const TREND_DAYS = 90;
const FORECAST_DAYS = 30;
export const FORECAST_NEEDS = { scanDays: 3, days: 7 };

/** One project at the end of each day. Before its first scan it has no count. */
export type Course = { open: number | undefined; wasScanned: boolean }[];

export interface Point {
  day: string;
  open: number;
}

export interface Trend {
  points: Point[];
  /** From today's count on, at the summed slopes of the lines that fit the projects best. */
  forecast?: Point[];
}

/** The ends of the chart's days, today's last. */
export function trendDays(now: number, timeZone: string): number[] {
  return Array.from({ length: TREND_DAYS }, (_, index) =>
    endOfDayAfter(now, (index + 1 - TREND_DAYS) * DAY_MS, timeZone),
  );
}

/** What the latest scan of each series held, less what had been dismissed by then. Polaris's counts leave no finding out. */
export function courseOf(dayEnds: number[], scans: ScanCount[], dismissedAt: number[]): Course {
  const oldestFirst = scans.toSorted((a, b) => a.at - b.at);
  const tools = [...groupBy(oldestFirst, ({ tool, toolId }) => `${tool} ${toolId}`).values()];
  return dayEnds.map((end, index) => {
    const latest = tools.flatMap((own) => own.findLast(({ at }) => at <= end) ?? []);
    const open = sum(latest, ({ count }) => count) - sum(dismissedAt, (at) => Number(at <= end));
    const start = dayEnds[index - 1] ?? end - DAY_MS;
    return { open: latest.length > 0 ? Math.max(0, open) : undefined, wasScanned: latest.some(({ at }) => at > start) };
  });
}

/** Each project is fitted from its own first scan, so that taking one on does not look like growth. */
function slopeOf(course: Course): number {
  const points = course.flatMap(({ open }, day) => (open === undefined ? [] : [[day, open]]));
  return points.length < FORECAST_NEEDS.days ? 0 : linearRegression(points).m;
}

export function trendOf(dayEnds: number[], courses: Course[], timeZone: string): Trend {
  const days = dayEnds
    .map((end, index) => ({ end, ofProjects: courses.flatMap((course) => course[index] ?? []) }))
    .filter(({ ofProjects }) => ofProjects.some(({ open }) => open !== undefined));
  const points = days.map(({ end, ofProjects }) => ({
    day: dayOf(end, timeZone),
    open: sum(ofProjects, ({ open = 0 }) => open),
  }));
  const scanDays = days.filter(({ ofProjects }) => ofProjects.some(({ wasScanned }) => wasScanned)).length;
  const [today, last] = [days.at(-1), points.at(-1)];
  if (!today || !last || scanDays < FORECAST_NEEDS.scanDays || points.length < FORECAST_NEEDS.days) return { points };

  const perDay = sum(courses, slopeOf);
  // It looks no further ahead than it can look back.
  const ahead = Array.from({ length: Math.min(FORECAST_DAYS + 1, points.length) }, (_, index) => ({
    day: dayOf(endOfDayAfter(today.end, index * DAY_MS, timeZone), timeZone),
    open: Math.max(0, last.open + perDay * index),
  }));
  return { points, forecast: ahead };
}
