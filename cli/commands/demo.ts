import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, parse } from 'node:path';
import { openLedger } from '../../functions/lib/ledger/ledger.ts';
import type { Upload } from '../../functions/lib/model/result.ts';
import { importUpload } from '../../functions/lib/runtime/sources.ts';
import { SarifError } from '../../functions/lib/sources/sarif/limits.ts';
import { readSarif } from '../../functions/lib/sources/sarif/read.ts';
import { jsonOf } from '../../functions/lib/util/http/exchange.ts';
import { decodeText } from '../../functions/lib/util/text.ts';
import { startSandbox, type Sandbox } from '../../sandbox/sandbox.ts';
import { savedListSchema, scanSavedFindings } from '../../sandbox/saved-findings.ts';
import { demoPolicy } from '../demo/policy.ts';
import { tellStory, type Chapter } from '../demo/story.ts';
import type { HostOptions } from '../local/host.ts';
import { environmentSecrets } from '../local/secrets.ts';
import { passOutcome } from '../outcome.ts';
import { changeLines, noticeLines, summaryLines } from '../output/summary.ts';
import { print, printJson, styled } from '../output/terminal.ts';
import { writeReport } from '../report/report.ts';
import { readScanFile } from '../scan-file.ts';
import { withLedger } from './ledger.ts';
import { exitCodeOf, UsageError, type ExitCode } from './options.ts';

const HINT =
  'Give a SARIF file, or save an answer of GET /api/findings/issues, asked with _includeType, _includeOccurrenceProperties and _includeContext.';

type Saved = { name: string } & ({ entries: unknown[] } | { upload: Upload });

/** A saved list of Polaris's issues, or else SARIF. */
function readSaved(name: string): Saved {
  const file = readScanFile(name);
  const entries = savedListSchema.safeParse(jsonOf(decodeText(file.bytes))).data;
  try {
    return { name: parse(name).name, ...(entries ? { entries } : { upload: readSarif([file]) }) };
  } catch (error) {
    if (!(error instanceof SarifError) || error.isTooLarge) throw error;
    throw new UsageError(`${error.message}\n${HINT}`);
  }
}

const MAX_TICKET_LINES = 30;

function ticketsOf({ site }: Sandbox): object[] {
  return site.issues.map(({ key, status, fields, comments }) => ({
    key,
    status,
    ...fields,
    comments: comments.map(({ body }) => body),
  }));
}

/** Ends the demo with its report, in a folder of its own so that nothing is overwritten. */
async function finish(sandbox: Sandbox, options: HostOptions, result: object | undefined): Promise<void> {
  const { out } = await writeReport(
    options,
    join(mkdtempSync(join(tmpdir(), 'polaris-triage-')), 'report.html'),
    'html',
  );
  if (result) printJson({ ...result, tickets: ticketsOf(sandbox), report: out });
  else print(['', `The report is in ${out}`]);
}

async function story(sandbox: Sandbox, options: HostOptions, json: boolean): Promise<ExitCode> {
  const chapters: Chapter[] = [];
  for await (const chapter of tellStory(sandbox, options)) {
    chapters.push(chapter);
    const lines = [...changeLines(chapter.outcome), ...noticeLines(chapter.outcome)];
    if (!json)
      print([
        '',
        styled('green', chapter.title),
        ...(lines.length > 0 ? lines : ['Nothing to change.']).map((line) => `  ${line}`),
      ]);
  }
  await finish(sandbox, options, json ? { chapters } : undefined);
  return exitCodeOf({ problems: chapters.flatMap(({ outcome }) => outcome.problems) });
}

/** Makes a saved file the first scan of a project, and returns the warnings about it. */
async function load({ tenant, clock }: Sandbox, { policy, store }: HostOptions, saved: Saved): Promise<string[]> {
  if ('entries' in saved) {
    scanSavedFindings(tenant.addProject('demo', saved.name), saved.entries);
    return [];
  }
  const runtime = { policy, ledger: openLedger(store), now: () => clock.now() };
  return (await importUpload(runtime, saved.upload, { application: 'demo', project: saved.name })).imported.warnings;
}

async function onePass(sandbox: Sandbox, options: HostOptions, saved: Saved, json: boolean): Promise<ExitCode> {
  const warnings = await load(sandbox, options, saved);
  const passed = await passOutcome(options, 'full');
  const outcome = { ...passed, warnings: [...warnings, ...passed.warnings] };
  if (!json) print(summaryLines(outcome, MAX_TICKET_LINES));
  await finish(sandbox, options, json ? outcome : undefined);
  return exitCodeOf(outcome);
}

export async function demo({ findings, json = false }: { findings?: string; json?: boolean }): Promise<ExitCode> {
  const saved = findings === undefined ? undefined : readSaved(findings);
  const isImport = saved !== undefined && 'upload' in saved;
  const sandbox = await startSandbox();
  try {
    if (!json)
      print([
        styled(
          'dim',
          `${isImport ? 'Jira is a stand-in' : 'Polaris and Jira are stand-ins'} on this machine. No account is used.`,
        ),
      ]);
    const options = {
      policy: demoPolicy(sandbox, isImport),
      secrets: environmentSecrets(sandbox.secrets),
      now: () => sandbox.clock.now(),
      emit(): void {},
    };
    return await withLedger(undefined, (store) =>
      saved ? onePass(sandbox, { ...options, store }, saved, json) : story(sandbox, { ...options, store }, json),
    );
  } finally {
    await sandbox.close();
  }
}
