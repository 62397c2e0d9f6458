import { parse } from 'node:path';
import type { Pass } from '../../functions/lib/queues.ts';
import { addPortfolio } from '../../sandbox/portfolio.ts';
import { startSandbox } from '../../sandbox/sandbox.ts';
import { scanSavedFindings } from '../../sandbox/saved-findings.ts';
import { demoPolicy } from '../demo/policy.ts';
import { readSavedFindings } from '../demo/saved.ts';
import { environmentSecrets } from '../local/secrets.ts';
import { type Outcome, passOutcome } from '../outcome.ts';
import { summaryLines } from '../output/summary.ts';
import { print, printJson, styled } from '../output/terminal.ts';
import { type ExitCode, exitCodeOf, withLedger } from './options.ts';

const MAX_TICKET_LINES = 30;

export async function demo({ findings, json }: { findings?: string; json?: boolean }): Promise<ExitCode> {
  const saved =
    findings === undefined ? undefined : { name: parse(findings).name, entries: readSavedFindings(findings) };
  const sandbox = await startSandbox();
  try {
    if (saved) scanSavedFindings(sandbox.tenant.addProject('demo', saved.name), saved.entries);
    else addPortfolio(sandbox.tenant);
    const options = { policy: demoPolicy(sandbox), secrets: environmentSecrets(sandbox.secrets), report(): void {} };
    const pass = (name: Pass): Promise<Outcome> =>
      withLedger(undefined, (store) => passOutcome({ ...options, store }, name));
    const outcome = await pass('full');
    if (json) printJson({ ...outcome, tickets: sandbox.site.issues.map(({ key, fields }) => ({ key, ...fields })) });
    else
      print([
        styled('dim', 'Polaris and Jira are stand-ins on this machine. No account is used.'),
        ...summaryLines(outcome, MAX_TICKET_LINES),
      ]);
    return exitCodeOf(outcome);
  } finally {
    await sandbox.close();
  }
}
