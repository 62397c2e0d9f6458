import { mkdtempSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { withLedger } from '../cli/commands/ledger.ts';
import { environmentSecrets } from '../cli/commands/options.ts';
import { readOnlyInvocation } from '../cli/read-only.ts';
import { writeReport } from '../cli/commands/report.ts';
import { previewDigests } from '../functions/digest/digest.ts';
import { policySchema } from '../functions/lib/policy/schema.ts';
import { DAY_MS } from '../sandbox/clock.ts';
import { sast } from '../sandbox/polaris/issues.ts';
import type { Sandbox } from '../sandbox/sandbox.ts';
import { countCalls } from './metered.ts';
import { policyFor, withPortfolio } from './portfolio.ts';

const REPORT_SIZE = { projects: 1000, applications: 100, findings: 100, weeks: 8 };
const SEVERITIES = ['critical', 'high', 'medium', 'low'];
/** Days to the deadline: one for each fix-by status but `not-set`. */
const DEADLINES = [-20, 3, 40];

/** Weekly scans that add findings, of which every severity has every fix-by status, and a tenth are dismissed. */
function fill({ tenant, clock }: Sandbox): void {
  const { projects, applications, findings, weeks } = REPORT_SIZE;
  const issues = Array.from({ length: findings }, (_, index) =>
    sast(`src/File${index}.java`, { severity: SEVERITIES[index % 4] }),
  );
  for (let index = 0; index < projects; index++)
    tenant.addProject(`application-${index % applications}`, `project-${index}`);
  for (let week = 1; week <= weeks; week++) {
    clock.advance(7 * DAY_MS);
    for (const project of tenant.projects) project.scan('SAST', issues.slice(0, findings - 2 * (weeks - week)));
  }
  for (const project of tenant.projects) {
    for (const [index, { id }] of issues.entries()) {
      const days = DEADLINES[index % 5];
      if (index % 10 === 9) project.triage.set(id, { 'dismissal-reason': 'intentional' });
      else if (days) project.triage.set(id, { 'fix-by': new Date(clock.now() + days * DAY_MS).toISOString() });
    }
  }
}

export interface Measured {
  name: string;
  calls: number;
  seconds: number;
  file?: { path: string; megabytes: number };
}

/** The page, the table and the digest for a large portfolio, with an empty ledger. */
export function measureReports(latencyMs: number): Promise<Measured[]> {
  return withPortfolio([], (sandbox) =>
    withLedger(undefined, async (store) => {
      fill(sandbox);
      sandbox.polaris.latencyMs = latencyMs;
      const policy = policySchema.parse({ ...policyFor(sandbox), digest: { slack: 'DIGEST_ALL' } });
      const options = {
        policy,
        store,
        secrets: environmentSecrets(sandbox.secrets),
        now: () => sandbox.clock.now(),
        emit(): void {},
      };
      const folder = mkdtempSync(join(tmpdir(), 'polaris-triage-'));
      const measured: Measured[] = [];
      for (const format of ['html', 'csv'] as const) {
        const path = join(folder, `report.${format}`);
        const { polarisReads, seconds } = await countCalls(sandbox, async () => {
          const { findings } = await writeReport(options, path, format);
          if (findings !== 0.9 * REPORT_SIZE.projects * REPORT_SIZE.findings)
            throw new Error(`The report has ${findings} findings.`);
        });
        measured.push({
          name: `report.${format}`,
          calls: polarisReads,
          seconds,
          file: { path, megabytes: statSync(path).size / 1e6 },
        });
      }
      const { polarisReads, seconds } = await countCalls(sandbox, async () => {
        const [digest] = await previewDigests(readOnlyInvocation(options));
        if (!digest?.payload) throw new Error('The digest is empty.');
      });
      return [...measured, { name: 'digest', calls: polarisReads, seconds }];
    }),
  );
}
