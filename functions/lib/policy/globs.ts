import picomatch from 'picomatch';

type Matcher = (value: string) => boolean;

/** Stands in for characters that picomatch would treat as boundaries. */
const ORDINARY = '\uE000';
const OPTIONS = { dot: true, nocase: true, noextglob: true, nonegate: true, windows: false };

function compile(
  patterns: readonly string[],
  prepare: (text: string) => string,
): (values: readonly string[]) => boolean {
  const matcher = (pattern: string): Matcher => {
    // Names such as "API (legacy)" and "C++" are text, though picomatch reads them as regular expressions.
    const matches = picomatch(prepare(pattern).replace(/[()|+"]/g, '[$&]'), OPTIONS);
    return (value) => value.toLowerCase() === pattern.toLowerCase() || matches(prepare(value));
  };
  const included = patterns.filter((pattern) => !pattern.startsWith('!')).map(matcher);
  const excluded = patterns.filter((pattern) => pattern.startsWith('!')).map((pattern) => matcher(pattern.slice(1)));
  return (values) => {
    const anyOf = (matchers: Matcher[]): boolean => matchers.some((matches) => values.some(matches));
    return patterns.length > 0 && (included.length === 0 || anyOf(included)) && !anyOf(excluded);
  };
}

function cachedMatcher(
  prepare: (text: string) => string,
): (patterns: readonly string[], values: readonly string[]) => boolean {
  const compiled = new WeakMap<readonly string[], ReturnType<typeof compile>>();
  return (patterns, values) => {
    const matches = compiled.get(patterns) ?? compile(patterns, prepare);
    compiled.set(patterns, matches);
    return matches(values);
  };
}

/** Whether some value matches a pattern and none matches one with a leading `!`. A slash is an ordinary character. */
export const matchesName = cachedMatcher((text) => text.replace(/[/\\\n\r\u2028\u2029]/g, ORDINARY));

/** The same for paths, where `*` stops at a slash and `**` does not. */
export const matchesPath = cachedMatcher((text) =>
  text
    .replaceAll('\\', '/')
    .replace(/^\.?\//, '')
    .replace(/[\n\r\u2028\u2029]/g, ORDINARY),
);
