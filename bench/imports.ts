/** The second of two imports by the built command, from its start to its end, with the ledger on disk. */

import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import * as z from 'zod';
import type { SarifFile } from '../functions/lib/sources/sarif/parse.ts';
import { codeLog, type Commit, lookAlikeLog, packageLog } from './sarif-files.ts';
import { row, table } from './table.ts';

const REPORT_PEAK = 'data:text/javascript,process.on("exit",()=>console.error(process.resourceUsage().maxRSS))';
const countsSchema = z.object({ new: z.number(), fixed: z.number(), unchanged: z.number() });

function measure(log: (count: number, commit: Commit) => SarifFile, count: number): (string | number)[] {
  const cwd = mkdtempSync(join(tmpdir(), 'polaris-triage-'));
  writeFileSync(join(cwd, 'polaris-triage.yaml'), 'imports: true\nrules: []\n');
  function importOf(commit: Commit): (string | number)[] {
    const { bytes } = log(count, commit);
    writeFileSync(join(cwd, 'scan.sarif'), bytes);
    const command = [resolve('dist/cli.js'), 'import', 'scan.sarif', '--project', 'shop/api', '--json'];
    // Linux carries a parent's peak memory over into its child, so a shell stands between them.
    const args = ['-c', '"$@"; exit', 'sh', process.execPath, '--import', REPORT_PEAK, ...command];
    const started = performance.now();
    const { status, stdout, stderr } = spawnSync('sh', args, { cwd, encoding: 'utf8' });
    const seconds = (performance.now() - started) / 1000;
    if (status !== 0) throw new Error(stderr);
    const counts = countsSchema.parse(JSON.parse(stdout));
    const [megabytes, peakMb] = [bytes.length / 1e6, Number(stderr) / 1024];
    return [
      count,
      megabytes.toFixed(1),
      counts.new,
      counts.fixed,
      counts.unchanged,
      seconds.toFixed(1),
      Math.round(peakMb),
    ];
  }
  try {
    importOf('before');
    return importOf('after');
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

export function imports(): string[] {
  return table(
    ['Results', 'Count', 'File, MB', 'New', 'Fixed', 'Unchanged', 'Seconds', 'Peak MB'],
    [
      row('In code', ...measure(codeLog, 2500)),
      row('In code', ...measure(codeLog, 25_000)),
      row('Packages', ...measure(packageLog, 2500)),
      row('Packages', ...measure(packageLog, 25_000)),
      row('Look-alikes in one file', ...measure(lookAlikeLog, 500)),
      row('Look-alikes in one file', ...measure(lookAlikeLog, 5000)),
    ],
  );
}
