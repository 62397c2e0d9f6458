/** Reads one run of a SARIF log: its series, when and on what it ran, its results, and whether it is complete. */

import { hashOf, MAX_LENGTH, type Provenance, type Result, type Rules } from '../../model/result.ts';
import { groupBy, mapNonEmpty, unique } from '../../util/lists.ts';
import { plural } from '../../util/text.ts';
import { isObject, label, list, object, objects, positive, string, type Json } from './json.ts';
import { addressFinder, hasBrokenLocation, siteOf } from './place.ts';
import { safeAddress } from './redact.ts';
import { draftOf, messageOf, resultOf, type Draft } from './result.ts';
import { ruleFinder, type Rule } from './rules.ts';
import { wordingOf } from './wording.ts';

/** Scanners whose driver has had other names, each containing this one. */
const RENAMED = /\b(?:semgrep|codeql|trivy|gosec|gitleaks|zap|dependency-check)\b/;
const FORMER_NAMES = new Map([
  ['nodejsscan', 'njsscan'],
  ['snykcode', 'snyk-code'],
  ['zaproxy', 'zap'],
]);

/** Series are stored under this name, so it must not change for a scanner. */
export function seriesNameOf(scanner: string): string {
  const name = scanner
    .toLowerCase()
    .replace(/ v?\d+(?:\.\d+)+\S*/g, '')
    .replace(/[^\p{L}\p{N}+#]+/gu, '-')
    .replace(/^-|-$/g, '');
  return RENAMED.exec(name)?.[0] ?? FORMER_NAMES.get(name) ?? (name || scanner);
}

/** The run's automation id up to its last slash, as on GitHub. */
export function categoryOf(run: Json): string {
  const id = string(object(run.automationDetails).id) ?? '';
  return label(id.slice(0, Math.max(0, id.lastIndexOf('/'))), MAX_LENGTH.name) ?? '';
}

/** SARIF's times are in UTC, also where a scanner leaves the zone out. */
function timeOf(value: unknown): number | undefined {
  const [, time, zone = 'Z'] = /^(\d{4}-\d\d-\d\dT[\d:.]+)(Z|[+-]\d\d:?\d\d)?$/.exec(string(value, 50) ?? '') ?? [];
  const at = time ? Date.parse(time + zone) : 0;
  return at > 0 ? at : undefined;
}

/** What a run says of when it ran, and on what. */
export function provenanceOf(run: Json): Provenance {
  const times = objects(run.invocations).flatMap((one) => timeOf(one.startTimeUtc) ?? timeOf(one.endTimeUtc) ?? []);
  const [{ repositoryUri, revisionId, branch } = {}] = objects(run.versionControlProvenance);
  return {
    ranAt: times.length > 0 ? Math.max(...times) : undefined,
    repository: label(safeAddress(string(repositoryUri) ?? ''), MAX_LENGTH.place),
    commit: label(revisionId, MAX_LENGTH.value),
    branch: label(string(branch)?.replace(/^refs\/heads\//, ''), MAX_LENGTH.name),
  };
}

export interface ReadResult {
  result: Result;
  /** Tells apart results that differ only in what is not stored. It derives from secrets, and must not be stored. */
  rawHash: string;
  endLine: number | undefined;
}

export interface ReadRun {
  results: ReadResult[];
  rules: Rules;
  incomplete: string | undefined;
  /** Which results could not be read, and why. */
  problems: string[];
}

const NOT_A_PROBLEM = new Set<unknown>(['pass', 'notApplicable', 'informational']);
/** A scanner that copies a result into its rule takes the first or the last result, so only both ends are checked. */
const SECRETS_PER_END = 100;

function whyIncomplete(run: Json, unreadable: number): string | undefined {
  const invocations = list(run.invocations).filter(isObject);
  const hasError = (notifications: unknown): boolean =>
    list(notifications).some((one) => object(one).level === 'error');
  if (invocations.some(({ executionSuccessful }) => executionSuccessful === false)) {
    return 'the scanner says that its run failed';
  }
  if (
    invocations.some((one) => hasError(one.toolExecutionNotifications) || hasError(one.toolConfigurationNotifications))
  ) {
    return 'the scanner reported an error';
  }
  if (list(object(run.externalPropertyFileReferences).results).length > 0)
    return 'the run keeps results in other files';
  if (!Array.isArray(run.results)) return 'the run has no list of results';
  return unreadable > 0 ? `${plural(unreadable, 'result')} could not be read` : undefined;
}

function rawHashOf({ raw, message, site }: Draft): string {
  const places = [...objects(raw.locations), ...objects(raw.relatedLocations)].map(({ physicalLocation }) => {
    const { artifactLocation, region } = object(physicalLocation);
    const { startLine, startColumn, endLine, endColumn, charOffset, byteOffset } = object(region);
    const positions = [startLine, startColumn, endLine, endColumn, charOffset, byteOffset].map(positive);
    return `${string(object(artifactLocation).uri)} ${positions.join()}`;
  });
  const { target, body } = object(raw.webRequest);
  const identity = [raw.ruleId, raw.fingerprints, raw.partialFingerprints, raw.properties, target, body];
  return hashOf(JSON.stringify([message, site.address?.uri, site.snippet, site.logicalName, identity, places]));
}

function secretsOf(drafts: readonly Draft[]): string[] | undefined {
  const aboutSecrets = drafts.filter(({ secrets }) => secrets);
  const all = unique(aboutSecrets.flatMap(({ secrets = [] }) => secrets));
  return aboutSecrets.length > 0 ? [...all.slice(0, SECRETS_PER_END), ...all.slice(-SECRETS_PER_END)] : undefined;
}

function isImageScan(run: Json, rules: readonly Rule[]): boolean {
  const { imageName } = object(run.properties);
  return imageName !== undefined || rules.some(({ descriptor }) => descriptor.name === 'OsPackageVulnerability');
}

function whyUnreadable(raw: Json, rule: Rule): string | undefined {
  if (hasBrokenLocation(raw)) return 'its location is malformed';
  return rule.id === undefined && messageOf(raw, rule) === '' ? 'it has neither a rule nor a message' : undefined;
}

export function readRun(run: Json, scanner: string, root: string | undefined): ReadRun {
  const findRule = ruleFinder(run, scanner);
  const readable: { raw: Json; rule: Rule }[] = [];
  const problems: string[] = [];
  for (const [index, item] of list(run.results).entries()) {
    const raw = object(item);
    if (NOT_A_PROBLEM.has(raw.kind) || raw.baselineState === 'absent') continue;
    const rule = findRule(raw);
    const problem = whyUnreadable(raw, rule);
    if (problem) problems.push(`result ${index + 1} was left out: ${problem}`);
    else readable.push({ raw, rule });
  }

  const byRule = groupBy(readable, ({ rule }) => rule);
  const findAddress = addressFinder(run, root);
  const isImage = isImageScan(run, [...byRule.keys()]);
  const rules: Rules = {};
  const results = [...byRule].flatMap(([rule, ofRule]) => {
    const drafts = mapNonEmpty(ofRule, ({ raw }) => draftOf(raw, rule, siteOf(raw, run, findAddress), run));
    const wording = wordingOf(rule, drafts[0].tool === 'sca', secretsOf(drafts));
    if (wording.key && wording.text) rules[wording.key] = wording.text;
    return drafts.map((draft) => ({
      result: resultOf(draft, wording, run, isImage),
      rawHash: rawHashOf(draft),
      endLine: positive(draft.site.region.endLine),
    }));
  });
  return { results, rules, incomplete: whyIncomplete(run, problems.length), problems };
}
