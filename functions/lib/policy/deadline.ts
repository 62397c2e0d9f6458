import type { Finding, Sightings } from '../model/finding.ts';
import { DAY_MS, endOfDayAfter } from '../util/time.ts';
import type { RuleTriage } from './rule.ts';
import type { Policy } from './schema.ts';

function periodFor(fixBy: RuleTriage['fixBy'], { severity }: Finding): number | undefined {
  if (typeof fixBy !== 'object') return fixBy;
  return severity && fixBy[severity];
}

/** To the day, since Polaris may round a date that it stores. */
export function isSameDeadline(a: number | undefined, b: number | undefined): boolean {
  return a === undefined || b === undefined ? a === b : Math.floor(a / DAY_MS) === Math.floor(b / DAY_MS);
}

/** Counted from first detection on any watched branch, but never sooner than the grace period allows. */
export function deadline(
  policy: Policy,
  fixBy: RuleTriage['fixBy'],
  sightings: Sightings,
  now: number,
): number | undefined {
  const periodMs = periodFor(fixBy, sightings[0]);
  if (periodMs === undefined) return undefined;
  const detectedAt = Math.min(...sightings.map((finding) => finding.firstDetectedAt ?? now));
  return Math.max(
    endOfDayAfter(detectedAt, periodMs, policy.timeZone),
    endOfDayAfter(now, Math.min(policy.grace, periodMs), policy.timeZone),
  );
}
