import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, parse } from 'node:path';
import { type Sandbox, startSandbox } from '../../sandbox/sandbox.ts';
import { scanSavedFindings } from '../../sandbox/saved-findings.ts';
import { demoPolicy } from '../demo/policy.ts';
import { readSavedFindings } from '../demo/saved.ts';
import { type Chapter, tellStory } from '../demo/story.ts';
import type { HostOptions } from '../local/host.ts';
import { environmentSecrets } from '../local/secrets.ts';
import { passOutcome } from '../outcome.ts';
import { changeLines, noticeLines, summaryLines } from '../output/summary.ts';
import { print, printJson, styled } from '../output/terminal.ts';
import { writeReport } from '../report/report.ts';
import { type ExitCode, exitCodeOf, withLedger } from './options.ts';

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

async function onePass(sandbox: Sandbox, options: HostOptions, json: boolean): Promise<ExitCode> {
  const outcome = await passOutcome(options, 'full');
  if (!json) print(summaryLines(outcome, MAX_TICKET_LINES));
  await finish(sandbox, options, json ? outcome : undefined);
  return exitCodeOf(outcome);
}

export async function demo({ findings, json = false }: { findings?: string; json?: boolean }): Promise<ExitCode> {
  const saved =
    findings === undefined ? undefined : { name: parse(findings).name, entries: readSavedFindings(findings) };
  const sandbox = await startSandbox();
  try {
    if (saved) scanSavedFindings(sandbox.tenant.addProject('demo', saved.name), saved.entries);
    if (!json) print([styled('dim', 'Polaris and Jira are stand-ins on this machine. No account is used.')]);
    const options = {
      policy: demoPolicy(sandbox),
      secrets: environmentSecrets(sandbox.secrets),
      now: () => sandbox.clock.now(),
      emit(): void {},
    };
    return await withLedger(undefined, (store) => (saved ? onePass : story)(sandbox, { ...options, store }, json));
  } finally {
    await sandbox.close();
  }
}
