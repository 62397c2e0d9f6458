import { EXAMPLE_RULES } from '../cli/commands/demo.ts';
import { type Issue, sast } from '../sandbox/polaris/issues.ts';
import { type Sandbox, startSandbox } from '../sandbox/sandbox.ts';

export interface Shape {
  findings: number;
  /** Of high severity, so each gets a deadline, a status, a ticket and a link back. */
  serious: number;
  /** In test code, so dismissed. The rest are of medium severity, and get a deadline. */
  noise: number;
}

export const USUAL: Shape = { findings: 500, serious: 5, noise: 50 };

/** As long as the median texts of a real scan. */
const TEXTS = {
  description: 'Untrusted data reaches a query. '.repeat(4),
  remediation: 'Bind it as a parameter instead. '.repeat(25),
};
const NO_LIMIT = 1_000_000_000;

export function findingsOf({ findings, serious, noise }: Shape, folder = 'src'): Issue[] {
  return Array.from({ length: findings }, (_, index) => {
    const isNoise = index >= serious && index < serious + noise;
    return sast(`${folder}/${isNoise ? 'test' : 'main'}/java/shop/File${index}.java`, {
      ...TEXTS,
      severity: index < serious ? 'high' : 'medium',
    });
  });
}

/** The shipped rules, live, with the daily limits lifted. */
export function policyFor({ polaris, jira }: Sandbox): object {
  const limits = {
    ticketsPerProjectPerDay: NO_LIMIT,
    ticketsPerDay: NO_LIMIT,
    dismissalsPerProjectPerPass: NO_LIMIT,
    dismissalsPerDay: NO_LIMIT,
  };
  return {
    dryRun: false,
    polaris: { url: polaris.url },
    jira: { url: jira.url, project: 'SEC' },
    limits,
    rules: EXAMPLE_RULES,
  };
}

/** Runs with a sandbox that has one project, scanned once, for each shape. */
export async function withPortfolio<T>(shapes: Shape[], work: (sandbox: Sandbox) => Promise<T>): Promise<T> {
  const sandbox = await startSandbox();
  const scans = new Map([...new Set(shapes)].map((shape) => [shape, findingsOf(shape)]));
  for (const [index, shape] of shapes.entries())
    sandbox.tenant.addProject('shop', `project-${index}`).scan('SAST', scans.get(shape) ?? []);
  sandbox.polaris.keepBodies = sandbox.jira.keepBodies = false;
  try {
    return await work(sandbox);
  } finally {
    await sandbox.close();
  }
}

export function times(count: number, shape: Shape): Shape[] {
  return Array.from({ length: count }, () => shape);
}

/** A figure means nothing unless the work was done. */
export function checkEndState({ tenant, site }: Sandbox, shapes: Shape[]): void {
  const total = (key: keyof Shape): number => shapes.reduce((sum, shape) => sum + shape[key], 0);
  const seen = { tickets: site.issues.length, dismissed: 0, deadlines: 0, linked: 0 };
  for (const project of tenant.projects) {
    for (const id of project.scans.at(-1)?.issues.keys() ?? []) {
      const triage = project.triage.current(id);
      if (triage.status === 'dismissed') seen.dismissed++;
      if (triage['fix-by']) seen.deadlines++;
      if (triage.status === 'to-be-fixed' && String(triage.comment).includes('SEC-')) seen.linked++;
    }
  }
  const wanted = {
    tickets: total('serious'),
    dismissed: total('noise'),
    deadlines: total('findings') - total('noise'),
    linked: total('serious'),
  };
  if (JSON.stringify(seen) !== JSON.stringify(wanted))
    throw new Error(`The run ended with ${JSON.stringify(seen)}, not ${JSON.stringify(wanted)}.`);
}
