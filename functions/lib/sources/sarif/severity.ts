import type { Severity } from '../../model/finding.ts';
import { type Json, label } from './json.ts';

export interface Rating {
  severity: Severity;
  score?: number;
}

/** What a rule or a result says of its severity, the most trusted first. */
export interface Ratings {
  security?: Rating;
  own?: Rating;
}

const WORDS = new Map<string | undefined, Severity>([
  ['critical', 'critical'],
  ['blocker', 'critical'],
  ['high', 'high'],
  ['important', 'high'],
  ['medium', 'medium'],
  ['moderate', 'medium'],
  ['low', 'low'],
  ['minor', 'low'],
  ['negligible', 'low'],
  ['info', 'informational'],
  ['information', 'informational'],
  ['informational', 'informational'],
]);
const LEVELS = new Map<unknown, Severity>([
  ['error', 'high'],
  ['warning', 'medium'],
  ['note', 'low'],
  ['none', 'informational'],
]);
const PMD_PRIORITIES: Severity[] = ['high', 'high', 'medium', 'low', 'low'];
const RATING_KEY = /severity$|^(?:security)?risk$/i;

function byWord(value: unknown): Rating | undefined {
  const severity = WORDS.get(label(value, 20)?.toLowerCase());
  return severity && { severity };
}

/** GitHub's bands. Zero means that there is no score. */
function byScore(value: unknown): Rating | undefined {
  const score = Number(label(value, 20));
  if (!(score > 0 && score <= 10)) return undefined;
  if (score >= 9) return { severity: 'critical', score };
  if (score >= 7) return { severity: 'high', score };
  return { severity: score >= 4 ? 'medium' : 'low', score };
}

function byPriority({ ruleset, priority }: Json): Rating | undefined {
  const severity = ruleset !== undefined && typeof priority === 'number' ? PMD_PRIORITIES[priority - 1] : undefined;
  return severity && { severity };
}

/** `words` are other places where a rating may stand, such as tags. */
export function ratingsOf(properties: Json, words: readonly unknown[]): Ratings {
  const stated = properties['security-severity'];
  const named = Object.keys(properties).flatMap((key) => (RATING_KEY.test(key) ? [properties[key]] : []));
  return {
    security: byScore(stated) ?? byWord(stated),
    own: [...named, ...words].map(byWord).find(Boolean) ?? byPriority(properties),
  };
}

export function levelOf(level: unknown): Severity | undefined {
  return LEVELS.get(level);
}

export function ratingOf(result: Ratings, rule: Ratings, level: Severity): Rating {
  return result.security ?? rule.security ?? result.own ?? rule.own ?? { severity: level };
}
