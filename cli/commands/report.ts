import { existsSync } from 'node:fs';
import { dirname, extname, resolve } from 'node:path';
import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { formatCount, oneLine, plural } from '../../functions/lib/util/text.ts';
import { withProgress } from '../output/progress.ts';
import { noticeLines } from '../output/summary.ts';
import { print, printJson } from '../output/terminal.ts';
import type { LookOptions } from '../read-only.ts';
import { type Format, writeReport } from '../report/report.ts';
import type { Selection } from '../selection.ts';
import { withExistingLedger } from './ledger.ts';
import { checkedSecrets, type CommonOptions, type ExitCode, exitCodeOf, UsageError } from './options.ts';

const FORMATS: Partial<Record<string, Format>> = { '.html': 'html', '.htm': 'html', '.csv': 'csv', '.json': 'json' };

export async function report(options: CommonOptions & Selection & { out: string }): Promise<ExitCode> {
  const { source, application, project } = options;
  const out = resolve(options.out);
  const format = FORMATS[extname(out).toLowerCase()];
  if (!format) throw new UsageError('--out must end in .html for the page, or in .csv or .json for the findings.');
  if (!existsSync(dirname(out)))
    throw new UsageError(`The folder ${dirname(out)} does not exist. Create it, or give --out another.`);
  const { policy } = loadPolicy(options.config);
  const secrets = await checkedSecrets(policy, { writes: false });
  const written = await withExistingLedger(options, ({ store }) =>
    withProgress((emit) => {
      const selected: LookOptions = { policy, secrets, store, emit, only: { source, application, project } };
      return writeReport(selected, out, format);
    }),
  );
  const overdue = written.scorecard ? `, ${formatCount(written.scorecard.overdue)} overdue` : '';
  if (options.json) printJson(written);
  else
    print([
      oneLine(
        `Wrote ${out}: ${plural(written.findings, 'open finding')} in ${plural(written.projects, 'project')}${overdue}.`,
      ),
      ...noticeLines(written),
    ]);
  return exitCodeOf(written);
}
