import { type Project, projectName } from '../../functions/lib/finding.ts';
import { type Invocation, jobFor } from '../../functions/lib/job.ts';
import { hasFindings } from '../../functions/lib/polaris/findings.ts';
import { discoverProjects } from '../../functions/lib/polaris/portfolio.ts';
import { listProjectScans } from '../../functions/lib/polaris/scans.ts';
import { plural } from '../../functions/lib/text.ts';
import { type Check, failed, ok, warning } from './check.ts';
import { checkQuestions } from './questions.ts';

const MAX_NAMES = 5;

function namesOf(projects: Project[]): string {
  return projects.slice(0, MAX_NAMES).map(projectName).join(', ') + (projects.length > MAX_NAMES ? ', …' : '');
}

export async function* checkPolaris(invocation: Invocation): AsyncGenerator<Check> {
  const { polaris } = invocation;
  const { policy } = invocation.runtime;
  const { projects } = await discoverProjects(polaris, policy);
  yield ok(`Polaris at ${policy.polaris.url} accepts POLARIS_API_TOKEN.`);
  if (projects.length === 0) {
    const { projects: all } = await discoverProjects(polaris, {
      ...policy,
      scope: { applications: ['*'], projects: ['*'], branches: [] },
    });
    yield failed(
      all.length > 0
        ? `The scope matches no project. Change "scope" to match some of: ${namesOf(all)}.`
        : 'The token sees no project. Give its user a role in the applications.',
    );
    return;
  }
  yield ok(`The scope matches ${plural(projects.length, 'project')}: ${namesOf(projects)}.`);
  if (policy.scope.branches.length > 0 && projects.every(({ branches }) => branches.length < 2)) {
    yield warning('"scope.branches" matches no branch besides the default ones. Check its globs.');
  }
  for (const project of projects.slice(0, MAX_NAMES)) {
    const scans = (await listProjectScans(polaris, project, new Set())).scans.filter(({ counts }) => counts);
    const [scan] = scans;
    if (!scan) continue;
    await hasFindings(polaris, scan);
    yield ok(
      `The scans and findings of ${projectName(project)} can be read. The right to triage cannot be checked without writing.`,
    );
    yield* checkQuestions(jobFor(invocation, project), scans);
    return;
  }
  yield warning('None of the first projects has a completed scan, so reading findings was not tried.');
}
