import {
  hashOf,
  isAbsolute,
  MAX_LENGTH,
  type Provenance,
  type Result,
  type Upload,
  type UploadedScan,
} from '../../model/result.ts';
import { groupBy, isPresent, unique, type NonEmpty } from '../../util/lists.ts';
import { formatCount, plural } from '../../util/text.ts';
import { label, list, object } from './json.ts';
import { fileLabel, LIMITS, SarifError, tooLarge } from './limits.ts';
import { parseRuns, type SarifFile } from './parse.ts';
import { dropHashesNearSecrets } from './redact.ts';
import { countRules } from './rules.ts';
import { categoryOf, provenanceOf, readRun, seriesNameOf, type ReadResult, type ReadRun } from './run.ts';

export interface ReadOptions {
  /** The repository's folder on the machine that scanned it. */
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
