import { answerKey, type Finding, type FixByStatus, type Question } from '../model/finding.ts';
import { sourceIdOf } from '../model/source-kind.ts';
import { DAY_MS, formatDuration } from '../util/time.ts';
import { matchesName, matchesPath } from './globs.ts';
import { matchKey, reachesEpss, riskTexts } from './questions.ts';
import type { SimpleConditions, When } from './when.ts';

export interface ConditionInput {
  finding: Finding;
  isNew: boolean;
  isWorsened?: boolean;
  now: number;
  /** Conditions whose unanswered questions are taken to turn out in favour of a match. */
  assumed?: When;
  /** By `matchKey`: earlier matches, which count until their rule's work is done. */
  earlierMatches?: readonly string[];
}

/** Undefined is "unknown": the finding lacks the value that was asked about. */
export type Truth = boolean | undefined;

type Wanted = Required<SimpleConditions>;
type Key = keyof Wanted;

const DUE_SOON_MS = 7 * DAY_MS;

export function fixByStatus(fixBy: number | undefined, now: number): FixByStatus {
  if (fixBy === undefined) return 'not-set';
  if (fixBy < now) return 'overdue';
  return fixBy - now <= DUE_SOON_MS ? 'due-soon' : 'on-track';
}

function ifKnown<T>(value: T | undefined, check: (value: T) => boolean): Truth {
  return value === undefined ? undefined : check(value);
}

function negation(truth: Truth): Truth {
  return ifKnown(truth, (held) => !held);
}

function anyOf(results: Truth[]): Truth {
  if (results.includes(true)) return true;
  return results.includes(undefined) ? undefined : false;
}

function allOf(results: Truth[]): Truth {
  return negation(anyOf(results.map(negation)));
}

function oneOf(wanted: readonly string[], value: string | undefined): Truth {
  return ifKnown(value, (known) => wanted.includes(known));
}

function named(patterns: string[], ...values: (string | undefined)[]): Truth {
  const known = values.filter((value) => value !== undefined);
  return known.length === 0 ? undefined : matchesName(patterns, known);
}

function answered(kind: Question['kind'], texts: string[], { answers }: Finding, ifUnanswered: Truth): Truth {
  const results = texts.map((text) => {
    const answer = answers?.[answerKey({ kind, text })];
    return answer === undefined ? ifUnanswered : (answer ?? undefined);
  });
  return anyOf(results);
}

const TESTS: { [K in Key]: (wanted: Wanted[K], input: ConditionInput, ifUnanswered: Truth) => Truth } = {
  delta: (wanted, { isNew, isWorsened = false }) =>
    wanted.includes(isNew ? 'new' : 'common') || (isWorsened && wanted.includes('worsened')),
  fixByStatus: (wanted, { finding, now }) => oneOf(wanted, fixByStatus(finding.triage.fixBy, now)),
  severity: (wanted, { finding }) => oneOf(wanted, finding.severity),
  tool: (wanted, { finding }) => oneOf(wanted, finding.tool),
  source: (wanted, { finding }) => oneOf(wanted, sourceIdOf(finding.project)),
  scanner: (wanted, { finding }) => named(wanted, finding.scanner),
  status: (wanted, { finding }) => oneOf(wanted, finding.triage.status),
  cwe: (wanted, { finding }) =>
    finding.cwes.length === 0 ? undefined : finding.cwes.some((cwe) => wanted.includes(cwe)),
  path: (wanted, { finding }) => ifKnown(finding.path, (path) => matchesPath(wanted, [path])),
  type: (wanted, { finding }) => named(wanted, finding.type),
  language: (wanted, { finding }) => named(wanted, finding.language),
  component: (wanted, { finding: { component } }) =>
    named(
      wanted,
      component?.name,
      component?.version && `${component.name} ${component.version}`,
      component?.coordinates,
    ),
  vulnerability: (wanted, { finding }) => named(wanted, ...finding.vulnerabilities),
  application: (wanted, { finding }) => named(wanted, finding.project.application.name),
  project: (wanted, { finding }) => named(wanted, finding.project.name),
  branch: (wanted, { finding }) => named(wanted, finding.branch?.name),
  codeOwner: (wanted, { finding }) => ifKnown(finding.codeOwners, (owners) => matchesName(wanted, owners)),
  minScore: (wanted, { finding }) => ifKnown(finding.score, (score) => score >= wanted),
  knownExploited: (wanted, { finding }) => ifKnown(finding.risk?.exploited, (cves) => cves.length > 0 === wanted),
  minEpss: (wanted, { finding }) => reachesEpss(finding.risk, wanted),
  olderThan: (wanted, { finding, now }) => ifKnown(finding.firstDetectedAt, (at) => now - at > wanted),
  fixAvailable: (wanted, { finding }) => ifKnown(finding.fixAvailable, (available) => available === wanted),
  property: (wanted, { finding }) =>
    allOf(Object.entries(wanted).map(([key, patterns]) => named(patterns, finding.properties?.get(key.toLowerCase())))),
  label: (wanted, { finding }, ifUnanswered) => answered('label', wanted, finding, ifUnanswered),
  riskFactor: (wanted, { finding }, ifUnanswered) =>
    allOf(riskTexts(wanted).map((texts) => answered('riskFactor', texts, finding, ifUnanswered))),
  standard: (wanted, { finding }, ifUnanswered) => answered('standard', wanted, finding, ifUnanswered),
  filter: (wanted, { finding }, ifUnanswered) => answered('filter', wanted, finding, ifUnanswered),
};

function eachIs(wanted: Record<string, string[]>): string {
  return Object.entries(wanted)
    .map(([key, values]) => `${key} is ${values.join(' or ')}`)
    .join(', ');
}

const PHRASES: { [K in Key]?: (wanted: Wanted[K]) => string } = {
  cwe: (wanted) => `weakness is ${wanted.map((cwe) => `CWE-${cwe}`).join(' or ')}`,
  codeOwner: (wanted) => `its file is owned by ${wanted.join(' or ')}`,
  delta: (wanted) => `finding is ${wanted.join(' or ')}`,
  fixByStatus: (wanted) => `deadline is ${wanted.join(' or ')}`,
  minScore: (wanted) => `score is at least ${wanted}`,
  knownExploited: (wanted) => `${wanted ? '' : 'not '}known to be exploited`,
  minEpss: (wanted) => `EPSS score is at least ${wanted}`,
  olderThan: (wanted) => `older than ${formatDuration(wanted)}`,
  fixAvailable: (wanted) => `${wanted ? 'a' : 'no'} fix is available`,
  property: eachIs,
  riskFactor: eachIs,
  standard: (wanted) => `falls under ${wanted.join(' or ')}`,
  filter: (wanted) => `matches ${wanted.join(' or ')}`,
};

function keysOf(when: When): Key[] {
  return Object.keys(when).filter((key): key is Key => key in TESTS);
}

function test<K extends Key>(key: K, when: Partial<Wanted>, input: ConditionInput, ifUnanswered: Truth): Truth {
  const wanted: Wanted[K] | undefined = when[key];
  return wanted === undefined ? true : TESTS[key](wanted, input, ifUnanswered);
}

/** False if any condition is false, else unknown if any is unknown, else true. `not` leaves an unknown unknown. */
export function holds(
  when: When,
  input: ConditionInput,
  ifUnanswered: Truth = input.assumed === when || undefined,
): Truth {
  const results = keysOf(when).map((key) => test(key, when, input, ifUnanswered));
  if (when.not) results.push(negation(holds(when.not, input, negation(ifUnanswered))));
  for (const one of when.all ?? []) results.push(holds(one, input, ifUnanswered));
  if (when.any) results.push(anyOf(when.any.map((one) => holds(one, input, ifUnanswered))));
  return allOf(results);
}

/** Whether conditions hold, where an earlier match whose work still waits counts too. */
export function matches(when: When, input: ConditionInput): boolean {
  const { finding, earlierMatches } = input;
  const matchedEarlier = earlierMatches?.includes(matchKey(when, finding));
  return (
    (matchedEarlier
      ? holds(when, { ...input, finding: { ...finding, answers: undefined } }, true)
      : holds(when, input)) === true
  );
}

function phrase<K extends Key>(key: K, when: Partial<Wanted>): string[] {
  const wanted: Wanted[K] | undefined = when[key];
  if (wanted === undefined) return [];
  return [PHRASES[key]?.(wanted) ?? `${key} is ${[wanted].flat().join(' or ')}`];
}

export interface Verdict {
  condition: string;
  truth: boolean | 'unknown';
}

/** Each condition by itself, and whether it holds. */
export function verdicts(when: When, input: ConditionInput): Verdict[] {
  return Object.entries(when).map(([key, wanted]) => ({
    condition: describe({ [key]: wanted }),
    truth: holds({ [key]: wanted }, input) ?? 'unknown',
  }));
}

/** The conditions in words: the reason that goes with each action. */
export function describe(when: When): string {
  const phrases = keysOf(when).flatMap((key) => phrase(key, when));
  phrases.push(...(when.all ?? []).map(describe));
  if (when.any) phrases.push(when.any.map((one) => `(${describe(one)})`).join(' or '));
  if (when.not) phrases.push(`not (${describe(when.not)})`);
  return phrases.join(', ') || 'applies to every finding';
}
