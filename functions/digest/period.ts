import { TZDate } from '@date-fns/tz';
import { DAYS, type DigestPolicy } from '../lib/policy/digest.ts';
import { dayOf, HOUR_MS, MINUTE_MS, SECOND_MS } from '../lib/util/time.ts';

export interface Period {
  /** The day of the latest scheduled time. It names the period, so that a change of the hour does not open another. */
  day: string;
  /** The scheduled time before that one. */
  previousAt: number;
}

export function periodOf({ every, at }: DigestPolicy, timeZone: string, now: number): Period {
  const today = new TZDate(now, timeZone);
  const isDigestDay = (weekday: number): boolean =>
    every.some((day) => day === 'day' || day === DAYS[weekday] || (day === 'weekday' && weekday >= 1 && weekday <= 5));
  // Any schedule comes round twice in fifteen days.
  const [latest = now, previousAt = now] = Array.from(
    { length: 15 },
    (_, daysAgo) =>
      new TZDate(today.getFullYear(), today.getMonth(), today.getDate() - daysAgo, at.hour, at.minute, timeZone),
  )
    .filter((time) => isDigestDay(time.getDay()) && time.getTime() <= now)
    .map((time) => time.getTime());
  return { day: dayOf(latest, timeZone), previousAt };
}

/** The time until the clock next shows the schedule's minute. A second more allows for a timer that fires early. */
export function untilNextLook({ at }: DigestPolicy, timeZone: string, now: number): number {
  const intoHour = new TZDate(now, timeZone).getMinutes() * MINUTE_MS + (now % MINUTE_MS);
  return HOUR_MS - ((intoHour - at.minute * MINUTE_MS + HOUR_MS) % HOUR_MS) + SECOND_MS;
}
