import { TZDate } from '@date-fns/tz';

export const SECOND_MS = 1000;
export const MINUTE_MS = 60 * SECOND_MS;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;

/** The calendar day in a time zone, as `YYYY-MM-DD`. */
export function dayOf(at: number, timeZone: string): string {
  return new TZDate(at, timeZone).toISOString().slice(0, 10);
}

/** Every time zone's day begins on a quarter of an hour. */
const QUARTER_HOUR_MS = 15 * MINUTE_MS;
const MAX_CACHED_DAYS = 10_000;
const endsOfDays = new Map<string, number>();

/** The last second of the day on which a period ends. Whole days follow the calendar, so a clock change shifts nothing. */
export function endOfDayAfter(start: number, periodMs: number, timeZone: string): number {
  const [from, days] = [start + (periodMs % DAY_MS), Math.floor(periodMs / DAY_MS)];
  // Zone arithmetic is slow, and the findings of one scan all ask the same.
  const key = `${Math.floor(from / QUARTER_HOUR_MS)} ${days} ${timeZone}`;
  let end = endsOfDays.get(key);
  if (end === undefined) {
    const date = new TZDate(from, timeZone);
    end = new TZDate(date.getFullYear(), date.getMonth(), date.getDate() + days + 1, timeZone).getTime() - SECOND_MS;
    if (endsOfDays.size === MAX_CACHED_DAYS) endsOfDays.clear();
    endsOfDays.set(key, end);
  }
  return end;
}

export function startOfTomorrow(now: number, timeZone: string): number {
  return endOfDayAfter(now, 0, timeZone) + SECOND_MS;
}

/** A duration as a policy spells it: `30d`, `5m`. */
export function formatDuration(ms: number): string {
  const units = [
    ['d', DAY_MS],
    ['h', HOUR_MS],
    ['m', MINUTE_MS],
  ] as const;
  const [unit, size] = units.find(([, unitMs]) => ms > 0 && ms % unitMs === 0) ?? ['s', SECOND_MS];
  return `${Math.ceil(ms / size)}${unit}`;
}

export function timeOf(text: string | null | undefined): number | undefined {
  const at = Date.parse(text ?? '');
  return Number.isNaN(at) ? undefined : at;
}
