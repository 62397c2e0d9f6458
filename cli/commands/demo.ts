import { randomUUID } from 'node:crypto';
import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, parse } from 'node:path';
import { openLedger } from '../../functions/lib/ledger/ledger.ts';
import type { Upload } from '../../functions/lib/model/result.ts';
import { type Policy, policySchema } from '../../functions/lib/policy/schema.ts';
import { WEBHOOK_PATHS } from '../../functions/lib/runtime/aws/topology.ts';
import { importUpload } from '../../functions/lib/runtime/sources.ts';
import { SarifError } from '../../functions/lib/sources/sarif/parse.ts';
import { readSarif } from '../../functions/lib/sources/sarif/read.ts';
import { jsonOf } from '../../functions/lib/util/http/exchange.ts';
import { decodeText } from '../../functions/lib/util/text.ts';
import { DAY_MS } from '../../sandbox/clock.ts';
import type { Project } from '../../sandbox/polaris/project.ts';
import { addPortfolio, CHECKOUT_CODE, WEB_CODE } from '../../sandbox/portfolio.ts';
import { type Sandbox, startSandbox } from '../../sandbox/sandbox.ts';
import { savedListSchema, scanSavedFindings } from '../../sandbox/saved-findings.ts';
import type { Host, HostOptions } from '../local/host.ts';
import { startWebhookServer } from '../local/webhook-server.ts';
import { changeLines, noticeLines, type Outcome, outcomeOf, passOutcome, summaryLines } from '../outcome.ts';
import { print, printJson, styled } from '../terminal.ts';
import { readScanFile } from './import.ts';
import { withLedger } from './ledger.ts';
import { environmentSecrets, type ExitCode, exitCodeOf, UsageError } from './options.ts';
import { writeReport } from './report.ts';

/** The rules of the policy file that ships with the project. */
export const EXAMPLE_RULES = [
  {
    name: 'test-code',
    when: { tool: 'sast', path: '**/test/**' },
    triage: { dismiss: 'intentional', comment: 'Test code does not ship.' },
  },
  { name: 'deadlines', triage: { fixBy: { critical: '7d', high: '30d', medium: '90d' } } },
  {
    name: 'new-and-serious',
    when: { delta: ['new', 'worsened'], severity: ['critical', 'high'] },
    triage: { status: 'to-be-fixed' },
    ticket: true,
  },
  { name: 'overdue', when: { fixByStatus: 'overdue' }, ticket: true },
];

export function demoPolicy({ polaris, jira }: Sandbox, isImport = false): Policy {
  return policySchema.parse({
    dryRun: false,
    ...(isImport ? { imports: true } : { polaris: { url: polaris.url } }),
    jira: { url: jira.url, project: 'SEC' },
    rules: EXAMPLE_RULES,
    lifecycle: { onOverdue: { labels: ['sla-breach'], priority: 'Highest' } },
  });
}

interface Chapter {
  title: string;
  outcome: Outcome;
}

/** Does what a CI job does when its scan has ended. */
async function callWebhook(host: Host, secret: string, projects: Project[]): Promise<void> {
  const server = await startWebhookServer(host);
  try {
    for (const { application, name } of projects) {
      const body = JSON.stringify({ application: application.name, project: name });
      const response = await fetch(server.url + WEBHOOK_PATHS.scan, {
        method: 'POST',
        headers: { authorization: `Bearer ${secret}` },
        body,
      });
      if (!response.ok) throw new Error(`The webhook answered ${response.status}: ${await response.text()}`);
      await host.drain();
    }
  } finally {
    await server.close();
  }
}

/** A few weeks in the life of a small portfolio. */
export async function* tellStory(sandbox: Sandbox, base: HostOptions): AsyncGenerator<Chapter> {
  const secret = randomUUID();
  const options = { ...base, secrets: environmentSecrets({ ...sandbox.secrets, SCAN_WEBHOOK_SECRET: secret }) };
  const scanned = (...projects: Project[]): Promise<Outcome> =>
    outcomeOf(options, (host) => callWebhook(host, secret, projects));
  const { checkout, web } = addPortfolio(sandbox.tenant);
  yield { title: 'Day 1: CI scans two projects and calls the webhook.', outcome: await scanned(checkout, web) };

  for (const ticket of sandbox.site.issues)
    sandbox.site.assign(ticket, String(ticket.fields.summary).includes(web.name) ? 'Storefront team' : 'Payments team');

  sandbox.clock.advance(8 * DAY_MS);
  yield {
    title: 'Day 9: a deadline has passed, with no scan. The hourly sweep notices.',
    outcome: await passOutcome(options, 'sweep'),
  };

  sandbox.clock.advance(DAY_MS);
  checkout.scan('SAST', CHECKOUT_CODE.rest);
  web.scan('SAST', WEB_CODE.rest);
  yield {
    title: 'Day 10: developers fix the SQL injection and the directory traversal.',
    outcome: await scanned(checkout, web),
  };

  sandbox.clock.advance(2 * DAY_MS);
  checkout.scan('SAST', [CHECKOUT_CODE.refundQuery, ...CHECKOUT_CODE.rest]);
  yield { title: 'Day 12: a merge brings the SQL injection back.', outcome: await scanned(checkout) };
  yield { title: 'One more pass over everything, with nothing new.', outcome: await passOutcome(options, 'full') };
}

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

/** Ends the demo with its report, in a folder of its own so that nothing is overwritten. */
async function finish({ site }: Sandbox, options: HostOptions, result: object | undefined): Promise<void> {
  const out = join(mkdtempSync(join(tmpdir(), 'polaris-triage-')), 'report.html');
  await writeReport(options, out, 'html');
  const tickets = site.issues.map(({ key, status, fields, comments }) => ({
    key,
    status,
    ...fields,
    comments: comments.map(({ body }) => body),
  }));
  if (result) printJson({ ...result, tickets, report: out });
  else print(['', `The report is in ${out}`]);
}

async function story(sandbox: Sandbox, options: HostOptions, json: boolean): Promise<ExitCode> {
  const chapters: Chapter[] = [];
  for await (const chapter of tellStory(sandbox, options)) {
    chapters.push(chapter);
    const lines = [...changeLines(chapter.outcome), ...noticeLines(chapter.outcome)];
    if (lines.length === 0) lines.push('Nothing to change.');
    if (!json) print(['', styled('green', chapter.title), ...lines.map((line) => `  ${line}`)]);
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
    const standIns = isImport ? 'Jira is a stand-in' : 'Polaris and Jira are stand-ins';
    if (!json) print([styled('dim', `${standIns} on this machine. No account is used.`)]);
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
