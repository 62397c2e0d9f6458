import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { dirname, extname, resolve } from 'node:path';
import { loadPolicy } from '../../functions/lib/policy/load.ts';
import type { Job } from '../../functions/lib/runtime/job.ts';
import { messageOf, SetupError } from '../../functions/lib/util/errors.ts';
import { sum } from '../../functions/lib/util/lists.ts';
import { formatCount, oneLine, plural } from '../../functions/lib/util/text.ts';
import { noticeLines } from '../outcome.ts';
import { forEachProject, type LookOptions, readLicencesAnew, readOnlyInvocation } from '../read-only.ts';
import { type ListUrl, type Scorecard, scorecardOf } from '../report/figures.ts';
import { readFigures } from '../report/gather.ts';
import { pageOf } from '../report/page.ts';
import { csvPieces, jsonPieces, readRows } from '../report/rows.ts';
import { trendDays, trendOf } from '../report/trend.ts';
import type { Selection } from '../selection.ts';
import { printResult, withProgress } from '../terminal.ts';
import { withExistingLedger } from './ledger.ts';
import { checkedSecrets, type CommonOptions, type ExitCode, exitCodeOf, UsageError } from './options.ts';

type Format = 'html' | 'csv' | 'json';

/** The output of `report --json`. */
interface Written {
  out: string;
  projects: number;
  findings: number;
  scorecard?: Scorecard;
  warnings: string[];
  problems: string[];
}

async function readAll<T>(
  options: LookOptions,
  read: (job: Job) => Promise<T>,
): Promise<{ results: T[] } & Record<'warnings' | 'problems' | 'caveats', string[]>> {
  let unknown = 0;
  async function look(job: Job): Promise<T> {
    if (!(await job.ledger.progress.get(job.project.id))) unknown++;
    await readLicencesAnew(job);
    return read(job);
  }
  const { results, problems, warnings } = await forEachProject(options, look, options.policy.polaris?.concurrency);
  // An earlier report is worth more than an empty one in its place.
  if (results.length === 0 && problems[0])
    throw new SetupError(`No project could be read, so nothing was written. ${problems[0]}`);
  if (unknown > 0)
    warnings.push(
      `The ledger has not seen ${plural(unknown, 'project')}, so their tickets and changes are missing. Run a pass, or check --state or --stack.`,
    );
  return { results, warnings, problems, caveats: [...warnings, ...problems] };
}

async function contentOf(
  options: LookOptions,
  format: Format,
): Promise<Omit<Written, 'out'> & { content: string | Iterable<string> }> {
  if (format !== 'html') {
    const { results, caveats, warnings, problems } = await readAll(options, readRows);
    const content = format === 'csv' ? csvPieces(results) : jsonPieces(results, caveats);
    return { content, projects: results.length, findings: sum(results, (rows) => rows.length), warnings, problems };
  }
  const { policy } = options;
  const { sources } = readOnlyInvocation(options);
  // A figure that spans sources has no one page.
  const listUrl: ListUrl = ([first, ...others], view) =>
    first && others.every(({ source }) => source === first.source)
      ? sources.of(first).figures.listUrl?.([first, ...others], view)
      : undefined;
  const now = (options.now ?? Date.now)();
  const days = trendDays(now, policy.timeZone);
  const { results: projects, caveats, warnings, problems } = await readAll(options, (job) => readFigures(job, days));
  const courses = projects.map(({ course }) => course);
  const trend = trendOf(days, courses, policy.timeZone);
  const scorecard = scorecardOf(projects);
  const content = pageOf({ policy, now, projects, trend, caveats, listUrl, only: options.only });
  return { content, projects: projects.length, findings: scorecard.open, scorecard, warnings, problems };
}

/** Reads the sources and the ledger, and writes nothing but the file. */
export async function writeReport(options: LookOptions, out: string, format: Format): Promise<Written> {
  const { content, ...written } = await contentOf(options, format);
  await writeFile(out, content).catch((error: unknown) => {
    const why = messageOf(error);
    throw new SetupError(`The report could not be written (${why}). Give --out a file that you can write to.`);
  });
  return { out, ...written };
}

const FORMATS: Partial<Record<string, Format>> = { '.html': 'html', '.htm': 'html', '.csv': 'csv', '.json': 'json' };

export async function report(options: CommonOptions & Selection & { out: string }): Promise<ExitCode> {
  const only = { source: options.source, application: options.application, project: options.project };
  const out = resolve(options.out);
  const format = FORMATS[extname(out).toLowerCase()];
  if (!format) throw new UsageError('--out must end in .html for the page, or in .csv or .json for the findings.');
  if (!existsSync(dirname(out)))
    throw new UsageError(`The folder ${dirname(out)} does not exist. Create it, or give --out another.`);
  const { policy } = loadPolicy(options.config);
  const secrets = await checkedSecrets(policy, { writes: false });
  const written = await withExistingLedger(options, ({ store }) =>
    withProgress((emit) => writeReport({ policy, secrets, store, emit, only }, out, format)),
  );
  const overdue = written.scorecard ? `, ${formatCount(written.scorecard.overdue)} overdue` : '';
  const counts = `${plural(written.findings, 'open finding')} in ${plural(written.projects, 'project')}${overdue}`;
  printResult(options, written, [oneLine(`Wrote ${out}: ${counts}.`), ...noticeLines(written)]);
  return exitCodeOf(written);
}
