/** Reads the runs of an upload, and merges them into one scan for each series. */

import type { Provenance, Result, Rules, Upload, UploadedScan } from '../../model/result.ts';
import { hashOf, isAbsolute, MAX_LENGTH } from '../../model/result.ts';
import { groupBy, isPresent, mapNonEmpty, type NonEmpty, unique } from '../../util/lists.ts';
import { formatCount, plural } from '../../util/text.ts';
import { isObject, type Json, label, list, object, objects, positive, string } from './json.ts';
import { fileLabel, LIMITS, parseRuns, SarifError, type SarifFile, tooLarge } from './parse.ts';
import { addressFinder, hasBrokenLocation, siteOf } from './place.ts';
import { dropHashesNearSecrets, safeAddress } from './redact.ts';
import { type Draft, draftOf, rawMessageOf, resultOf } from './result.ts';
import { countRules, type SarifRule, ruleFinder } from './rules.ts';
import { wordingOf } from './wording.ts';

/** Scanners whose driver has had other names, each containing this one. */
const RENAMED = /\b(?:semgrep|codeql|trivy|gosec|gitleaks|zap|dependency-check)\b/;
const FORMER_NAMES = new Map([
  ['nodejsscan', 'njsscan'],
  ['snykcode', 'snyk-code'],
  ['zaproxy', 'zap'],
]);

/** Series are stored under this name, so it must not change for a scanner. */
function seriesNameOf(scanner: string): string {
  const name = scanner
    .toLowerCase()
    .replace(/ v?\d+(?:\.\d+)+\S*/g, '')
    .replace(/[^\p{L}\p{N}+#]+/gu, '-')
    .replace(/^-|-$/g, '');
  return RENAMED.exec(name)?.[0] ?? FORMER_NAMES.get(name) ?? (name || scanner);
}

/** The run's automation id up to its last slash, as on GitHub. */
function categoryOf(run: Json): string {
  const id = string(object(run.automationDetails).id) ?? '';
  return label(id.slice(0, Math.max(0, id.lastIndexOf('/'))), MAX_LENGTH.name) ?? '';
}

/** SARIF's times are in UTC, also where a scanner leaves the zone out. */
function timeOf(value: unknown): number | undefined {
  const [, time, zone = 'Z'] = /^(\d{4}-\d\d-\d\dT[\d:.]+)(Z|[+-]\d\d:?\d\d)?$/.exec(string(value, 50) ?? '') ?? [];
  const at = time ? Date.parse(time + zone) : 0;
  return at > 0 ? at : undefined;
}

function provenanceOf(run: Json): Provenance {
  const times = objects(run.invocations).flatMap((one) => timeOf(one.startTimeUtc) ?? timeOf(one.endTimeUtc) ?? []);
  const [{ repositoryUri, revisionId, branch } = {}] = objects(run.versionControlProvenance);
  return {
    ranAt: times.length > 0 ? Math.max(...times) : undefined,
    repository: label(safeAddress(string(repositoryUri) ?? ''), MAX_LENGTH.place),
    commit: label(revisionId, MAX_LENGTH.value),
    branch: label(string(branch)?.replace(/^refs\/heads\//, ''), MAX_LENGTH.name),
  };
}

interface ReadResult {
  result: Result;
  /** Tells apart results that differ only in what is not stored. It derives from secrets, and must not be stored. */
  rawHash: string;
  endLine: number | undefined;
}

interface ReadRun {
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
  const hasError = (notices: unknown): boolean => list(notices).some((one) => object(one).level === 'error');
  if (invocations.some(({ executionSuccessful }) => executionSuccessful === false)) {
    return 'the scanner says that its run failed';
  }
  const reports = invocations.flatMap((one) => [one.toolExecutionNotifications, one.toolConfigurationNotifications]);
  if (reports.some(hasError)) return 'the scanner reported an error';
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

function isImageScan(run: Json, rules: readonly SarifRule[]): boolean {
  const { imageName } = object(run.properties);
  return imageName !== undefined || rules.some(({ descriptor }) => descriptor.name === 'OsPackageVulnerability');
}

function whyUnreadable(raw: Json, rule: SarifRule): string | undefined {
  if (hasBrokenLocation(raw)) return 'its location is malformed';
  return rule.id === undefined && rawMessageOf(raw, rule) === '' ? 'it has neither a rule nor a message' : undefined;
}

function readRun(run: Json, scanner: string, root: string | undefined): ReadRun {
  const findRule = ruleFinder(run, scanner);
  const readable: { raw: Json; rule: SarifRule }[] = [];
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

interface ReadOptions {
  /** The repository's folder on the machine that ran the scan. */
  root?: string;
  /** Replaces the category of every run. */
  category?: string;
  /** Lowers the limit on the unpacked size of all files together. */
  maxBytes?: number;
}

type Run = ReadRun & Provenance & Pick<UploadedScan, 'scanner' | 'seriesName' | 'category'>;

const MAX_WARNINGS = 20;

/** Drops exact repeats, and numbers the results that only look alike once redacted. */
function distinct(read: readonly ReadResult[]): { results: Result[]; hashes: string[] } {
  const alike = [...groupBy(read, ({ result }) => hashOf(JSON.stringify(result), 32))];
  const variants = alike.map(([hash, all]) => ({
    hash,
    result: all[0].result,
    count: unique(all.map(({ rawHash }) => rawHash)).length,
  }));
  return {
    results: variants.flatMap(({ result, count }) =>
      Array.from({ length: count }, (_, variant) => (variant === 0 ? result : { ...result, variant })),
    ),
    hashes: variants.map(({ hash, count }) => `${hash} ${count}`),
  };
}

function merge(runs: NonEmpty<Run>): UploadedScan {
  const [{ scanner, seriesName, category }] = runs;
  const { results, hashes } = distinct(runs.flatMap((run) => run.results));
  const times = runs.map(({ ranAt }) => ranAt).filter(isPresent);
  const { repository, commit, branch } = runs.find((run) => run.repository ?? run.commit ?? run.branch) ?? {};
  const reasons = unique(runs.map((run) => run.incomplete).filter(isPresent));
  const facts = {
    seriesName,
    category,
    incomplete: reasons.toSorted().slice(0, 5).join('; ') || undefined,
    ranAt: times.length > 0 ? Math.max(...times) : undefined,
    repository,
    commit,
    branch,
  };
  return {
    scanner,
    ...facts,
    results,
    rules: Object.fromEntries(runs.flatMap(({ rules }) => Object.entries(rules))),
    digest: hashOf(JSON.stringify(facts) + hashes.toSorted().join(), 64),
  };
}

function warningsOf(name: string, runs: readonly Run[], hasBadBytes: boolean): string[] {
  const file = fileLabel(name);
  if (runs.length === 0) return [`${file} has no runs, so it says nothing about any finding.`];
  const hasAbsolutePaths = runs.some(({ results }) => results.some(({ result }) => isAbsolute(result.path ?? '')));
  return [
    ...(hasBadBytes ? [`${file} is not valid UTF-8, so some characters were replaced. Write it in UTF-8.`] : []),
    ...(hasAbsolutePaths
      ? [`${file} has absolute paths. Give the repository's folder as the root, to shorten them.`]
      : []),
    ...runs.flatMap(({ problems }, index) => problems.map((problem) => `${file}, run ${index + 1}: ${problem}.`)),
  ];
}

/** Reads the files of one upload. Throws `SarifError` if any of them cannot be taken. */
export function readSarif(files: readonly SarifFile[], options: ReadOptions = {}): Upload {
  const maxBytes = Math.min(options.maxBytes ?? LIMITS.bytes, LIMITS.bytes);
  const usage = { maxBytes, packedBytes: 0, bytes: 0, values: 0, runs: 0, results: 0 };
  const read = files.map((file) => {
    const check = (count: number, limit: number, what: string): void => {
      if (count > limit) throw tooLarge(file.name, `${formatCount(limit)} ${what}`);
    };
    const { runs: logged, hasBadBytes } = parseRuns(file, usage);
    check((usage.runs += logged.length), LIMITS.runs, 'runs in one upload');
    for (const run of logged.map(object)) {
      check((usage.results += list(run.results).length), LIMITS.results, 'results in one upload');
      check(countRules(run), LIMITS.rulesPerRun, 'rules in one run');
    }
    const runs = logged.map(object).map((run, index): Run => {
      const scanner = label(object(object(run.tool).driver).name, MAX_LENGTH.value);
      if (!scanner) {
        throw new SarifError(file.name, `does not name the scanner of run ${index + 1}. Set its "tool.driver.name".`);
      }
      return {
        scanner,
        seriesName: seriesNameOf(scanner),
        category: label(options.category, MAX_LENGTH.name) ?? categoryOf(run),
        ...provenanceOf(run),
        ...readRun(run, scanner, options.root),
      };
    });
    return { runs, warnings: warningsOf(file.name, runs, hasBadBytes) };
  });

  const runs = read.flatMap((file) => file.runs);
  dropHashesNearSecrets(runs.flatMap(({ results }) => results));
  const series = groupBy(runs, ({ seriesName, category }) => JSON.stringify([seriesName, category]));
  const warnings = read.flatMap((file) => file.warnings);
  const more = warnings.length - MAX_WARNINGS;
  return {
    scans: [...series.values()].map(merge),
    warnings: more > 0 ? [...warnings.slice(0, MAX_WARNINGS), `And ${plural(more, 'more warning')}.`] : warnings,
  };
}
