/** The requests of passes over one Coverity project, by what they are for. */
import { withLedger } from '../cli/commands/ledger.ts';
import { environmentSecrets } from '../cli/commands/options.ts';
import { passOutcome } from '../cli/outcome.ts';
import type { Pass } from '../functions/lib/model/messages.ts';
import { policySchema } from '../functions/lib/policy/schema.ts';
import { type CoveritySandbox, startCoverity } from '../sandbox/coverity/app.ts';
import { type Issue, issue } from '../sandbox/coverity/issues.ts';
import type { Project } from '../sandbox/coverity/project.ts';
import type { Sandbox } from '../sandbox/sandbox.ts';
import { policyFor, type Shape, withPortfolio } from './portfolio.ts';
import { row, table } from './table.ts';

const COLUMNS = {
  'Sign-in': /authenticate/,
  'Projects and runs': /common/,
  'Lists of issues': /query\/v1\/issues/,
  Histories: /history/,
  Lines: /events/,
  Writes: /triage-issues/,
};

function issuesOf({ findings, serious, noise }: Shape, folder = 'src'): Issue[] {
  return Array.from({ length: findings }, (_, index) => {
    const isNoise = index >= serious && index < serious + noise;
    return issue(`${folder}/${isNoise ? 'test' : 'main'}/File${index}.java`, {
      severity: index < serious ? 'high' : 'medium',
    });
  });
}

/** A figure means nothing unless the work was done. */
function checkEndState({ site }: Sandbox, { triage }: Project, issues: Issue[], { serious, noise }: Shape): void {
  const count = (isCounted: (key: string) => boolean): number => issues.filter(({ key }) => isCounted(key)).length;
  const seen = [
    site.issues.length,
    count((key) => triage.current(key).status === 'dismissed-intentional'),
    count((key) => triage.history(key).some(({ values }) => values.COMMENTARY?.includes('SEC-'))),
  ];
  if (seen.join() !== [serious, noise, serious].join())
    throw new Error(`The run ended with ${seen.join(', ')} tickets, dismissals and links.`);
}

function measure(
  sandbox: Sandbox,
  { server, site, secrets }: CoveritySandbox,
  shape: Shape,
  isFirstOnly: boolean,
): Promise<string[]> {
  const policy = policySchema.parse({ ...policyFor(sandbox), polaris: undefined, coverity: { url: server.url } });
  const options = {
    policy,
    secrets: environmentSecrets({ ...sandbox.secrets, ...secrets }),
    now: () => sandbox.clock.now(),
    emit() {},
  };
  const project = site.addProject('shop', 'api');
  const issues = issuesOf(shape);
  project.scan(issues);
  return withLedger(undefined, async (store) => {
    async function counted(name: string, pass: Pass): Promise<string> {
      server.log.length = 0;
      const { problems } = await passOutcome({ ...options, store }, pass);
      if (problems.length > 0) throw new Error(problems.join('\n'));
      const counts = Object.values(COLUMNS).map(
        (path) => server.log.filter(({ request }) => path.test(request.path)).length,
      );
      return row(name, ...counts, server.log.length);
    }
    const first = await counted(`First pass, ${shape.findings.toLocaleString('en-US')} findings`, 'full');
    checkEndState(sandbox, project, issues, shape);
    if (isFirstOnly) return [first];
    const [idle, quiet] = [await counted('Poll, nothing new', 'poll'), await counted('Quiet sweep', 'sweep')];
    project.scan([...issues.slice(1), ...issuesOf({ findings: 10, serious: 1, noise: 1 }, 'added')]);
    return [first, idle, quiet, await counted('Poll after a run', 'poll'), await counted('Daily full read', 'full')];
  });
}

function rowsFor(findings: number, isFirstOnly: boolean): Promise<string[]> {
  return withPortfolio([], async (sandbox) => {
    const started = await startCoverity(sandbox.clock);
    started.server.keepBodies = false;
    try {
      return await measure(sandbox, started, { findings, serious: 50, noise: 400 }, isFirstOnly);
    } finally {
      await started.server.close();
    }
  });
}

export async function coverity(): Promise<string[]> {
  return table(
    ['Pass', ...Object.keys(COLUMNS), 'All'],
    [...(await rowsFor(500, true)), ...(await rowsFor(5000, false))],
  );
}
