/**
 * A machine whose clock is ahead stores times that lie in the future once the clock is put right. No such time is
 * believed. The table of item kinds names each stored time, and one of these corrections to read in its place.
 */

import { DAY_MS, dayOf, MINUTE_MS } from '../util/time.ts';

export interface Clock {
  now: () => number;
  /** The zone in which stored days are counted. Only a reader of days needs to give it. */
  timeZone?: string;
}

/** Returns what to read in place of a stored value, or undefined if the value is believed. */
type Correction = (stored: unknown, now: number, timeZone: string) => number | string | undefined;

/** By path in the stored JSON, in which `*` stands for each element or member. */
export type StoredTimes = Record<string, Correction>;

/** The clocks of two machines may differ by this much. */
const MAX_SKEW_MS = MINUTE_MS;

export function isInFuture(at: number, now: number): boolean {
  return at > now + MAX_SKEW_MS;
}

function readAs(replacement: (now: number) => number, mayBeAheadMs = 0): Correction {
  return (stored, now) =>
    typeof stored === 'number' && isInFuture(stored - mayBeAheadMs, now) ? replacement(now) : undefined;
}

/** For the start of a wait, which is then sat out in full, and for a time that is only shown. */
export const NOW = readAs((now) => now);

/** For a permission, which must not cover the waits that read as `NOW`. */
export const BEFORE_NOW = readAs((now) => now - 1);

/** For a time after which events are looked for. The true time is unknown, and looking too far back misses nothing. */
export const A_DAY_AGO = readAs((now) => now - DAY_MS);

/** For a time that lets work be skipped. The work is done again. */
export const NEVER = readAs(() => 0);

/** For the end of a wait, which rightly lies up to `maxMs` ahead. A later end is not waited for. */
export function nowIfBeyond(maxMs: number): Correction {
  return readAs((now) => now, maxMs);
}

/** For a time that may come from the clock of a source or of Jira, which is given more slack than our own. */
export const SERVICE_NOW = nowIfBeyond(15 * MINUTE_MS);

/** For a day, as `YYYY-MM-DD`. What was counted or sent under a future day counts as today's. */
export const TODAY: Correction = (stored, now, timeZone) =>
  typeof stored === 'string' && stored > dayOf(now + MAX_SKEW_MS, timeZone) ? dayOf(now, timeZone) : undefined;

function isContainer(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null;
}

/**
 * Corrects the times of some stored JSON in place. Returns whether the JSON should be saved: a time that is replaced
 * by "now" at every read would move along with the clock, and its wait would not end. `NEVER` stays put by itself.
 */
export function correctTimes(json: unknown, times: StoredTimes, { now, timeZone = 'UTC' }: Clock): boolean {
  const at = now();
  let shouldBeSaved = false;
  function walk(parent: unknown, [step = '', ...rest]: string[], correction: Correction): void {
    if (!isContainer(parent)) return;
    for (const key of step === '*' ? Object.keys(parent) : [step]) {
      if (rest.length > 0) {
        walk(parent[key], rest, correction);
        continue;
      }
      const replacement = correction(parent[key], at, timeZone);
      if (replacement === undefined) continue;
      parent[key] = replacement;
      shouldBeSaved ||= correction !== NEVER;
    }
  }
  for (const [path, correction] of Object.entries(times)) walk(json, path.split('.'), correction);
  return shouldBeSaved;
}
