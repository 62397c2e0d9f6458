import * as z from 'zod';
import { DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS } from '../util/time.ts';

const UNITS: [RegExp, number][] = [
  [/^(s|secs?|seconds?)$/, SECOND_MS],
  [/^(m|mins?|minutes?)$/, MINUTE_MS],
  [/^([hH]|hrs?|[hH]ours?)$/, HOUR_MS],
  [/^(d|days?)$/i, DAY_MS],
  [/^(w|weeks?)$/i, 7 * DAY_MS],
];
const MAX_DURATION_MS = 3650 * DAY_MS;
const DURATION_HINT = 'must be a number with a unit (s, m, h, d or w), such as 30d, of at most 10 years';

/** `30d` or `30 days`, read as milliseconds. A capital M is refused: it could mean months. */
export const duration = z.string(DURATION_HINT).transform((input, context) => {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)\s*([a-z]+)$/i.exec(input.trim()) ?? [];
  const ms = Math.round(Number(amount) * (UNITS.find(([pattern]) => pattern.test(unit))?.[1] ?? NaN));
  if (ms <= MAX_DURATION_MS) return ms;
  context.addIssue({ code: 'custom', message: `${DURATION_HINT}, not "${input}"` });
  return z.NEVER;
});

export const interval = duration.refine(
  (ms) => ms >= MINUTE_MS && ms <= DAY_MS && ms % MINUTE_MS === 0,
  'must be whole minutes, from 1m to 1d',
);

const BOOLEAN_WORDS = new Map([
  ['true', true],
  ['yes', true],
  ['on', true],
  ['false', false],
  ['no', false],
  ['off', false],
]);

export function readBooleanWord(input: unknown): unknown {
  return typeof input === 'string' ? (BOOLEAN_WORDS.get(input.trim().toLowerCase()) ?? input) : input;
}

export const flag = z.preprocess(readBooleanWord, z.boolean());

/** YAML reads an unquoted `2024` as a number; where text is wanted, it counts as text. */
export const text = z.preprocess(
  (input) => (typeof input === 'number' ? String(input) : input),
  z.string().trim().min(1),
);

function readNumber(input: unknown): unknown {
  return typeof input === 'string' && /^\s*\d+(\.\d+)?\s*$/.test(input) ? Number(input) : input;
}

export function wholeNumber(min: number, max = 1_000_000_000): z.ZodType<number> {
  return z.preprocess(readNumber, z.int().min(min).max(max));
}

export const score = z.preprocess(readNumber, z.number().min(0).max(10));

export const probability = z.preprocess(readNumber, z.number().min(0).max(1));

/** A spelling without its case, spaces, underscores and hyphens. */
export function letters(spelling: string): string {
  return spelling.toLowerCase().replace(/[\s_-]+/g, '');
}

/** One of some fixed words, in any case, and with spaces, underscores or hyphens between its parts. */
export function word<const T extends readonly [string, ...string[]]>(words: T): z.ZodType<T[number]> {
  return z.preprocess(
    (input) =>
      typeof input === 'string' ? (words.find((known) => letters(known) === letters(input)) ?? input) : input,
    z.enum(words),
  );
}

/** A list, or a single value that stands for a list of one. */
export function oneOrMore<T>(item: z.ZodType<T>, minLength = 1): z.ZodType<T[]> {
  return z.preprocess(
    (input) => (Array.isArray(input) || input === undefined ? input : [input]),
    z.array(item).min(minLength).meta({ orElse: 'item' }),
  );
}

/** A set of keys. Unknown ones are refused, and the error carries the known ones so that a spelling can be suggested. */
export function section<S extends z.ZodRawShape>(shape: S): z.ZodObject<S, z.core.$strict> {
  const known = Object.keys(shape);
  return z.strictObject(shape, {
    error: (issue) => (issue.code === 'unrecognized_keys' ? known.join(', ') : undefined),
  });
}

export const LOOPBACK = /^(localhost|127(\.\d{1,3}){3}|\[::1\])$/;

/** Plain http would expose a token, so it is for loopback only. */
export function isSecure({ protocol, hostname }: URL): boolean {
  return protocol === 'https:' || (protocol === 'http:' && LOOPBACK.test(hostname));
}

/** An https address without its trailing slash. */
export const serviceUrl = text.transform((input, context) => {
  const url = URL.canParse(input) ? new URL(input) : undefined;
  const secure = url && isSecure(url);
  if (url && secure && !url.username && !url.password && !url.search && !url.hash) {
    return url.origin + url.pathname.replace(/\/+$/, '');
  }
  const message = secure
    ? 'must be a plain address, without a user name, password, query or fragment'
    : 'must be an address that starts with https:// (http:// is for loopback only)';
  context.addIssue({ code: 'custom', message });
  return z.NEVER;
});

export const timeZone = text.transform((input, context) => {
  try {
    return new Intl.DateTimeFormat('en', { timeZone: input }).resolvedOptions().timeZone;
  } catch {
    context.addIssue({ code: 'custom', message: `must be an IANA time zone such as Europe/Berlin, not "${input}"` });
    return z.NEVER;
  }
});
