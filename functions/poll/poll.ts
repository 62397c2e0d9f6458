import type { Project } from '../lib/finding.ts';
import type { Invocation } from '../lib/job.ts';
import { unique } from '../lib/lists.ts';
import { discoverProjects, type Discovery, lookUpProjects } from '../lib/polaris/portfolio.ts';
import { listPortfolioScans, SCAN_WINDOW, type Scan } from '../lib/polaris/scans.ts';
import { type Pass, prompt } from '../lib/queues.ts';
import { plural } from '../lib/text.ts';

export const STATE_KEY = 'state';

function projectsOf({ runtime }: Invocation, { projects, unreadable }: Discovery): Project[] {
  if (unreadable > 0) {
    runtime.report({
      type: 'warning',
      message: `${plural(unreadable, 'branch', 'branches')} in Polaris's portfolio could not be read.`,
    });
  }
  return projects;
}

export async function wholeScope(invocation: Invocation): Promise<Project[]> {
  const { policy, report } = invocation.runtime;
  const projects = projectsOf(invocation, await discoverProjects(invocation.polaris, policy));
  if (projects.length === 0) {
    report({
      type: 'warning',
      message: 'No project is in scope. Check the globs under "scope", and what POLARIS_API_TOKEN may see.',
    });
  }
  return projects;
}

async function scannedProjects(invocation: Invocation, scans: Scan[]): Promise<Project[]> {
  if (scans.length === 0) return [];
  const ids = unique(scans.map(({ projectId }) => projectId));
  const projects = projectsOf(invocation, await lookUpProjects(invocation.polaris, invocation.runtime.policy, ids));
  const isWatchedBy = (project: Project, { projectId, branchId }: Scan): boolean =>
    projectId === project.id && (project.branches.length === 0 || project.branches.some(({ id }) => id === branchId));
  return projects.filter((project) => scans.some((scan) => isWatchedBy(project, scan)));
}

/** Queues the projects to look at: those with a newly completed scan, or all in scope. */
export async function poll(invocation: Invocation, pass: Pass): Promise<void> {
  const { ledger, queues, policyHash, report, now } = invocation.runtime;
  const state = (await ledger.poll.get(STATE_KEY))?.value;
  const seen = new Set(state?.seen);
  // Listed before anything is queued: a scan that ends in between is left for the next poll.
  const { scans, complete } = await listPortfolioScans(invocation.polaris, seen);
  const unseen = scans.filter(({ id }) => !seen.has(id));
  const policyChanged = state?.policyHash !== policyHash;

  const projects =
    pass === 'poll' && complete && !policyChanged
      ? await scannedProjects(
          invocation,
          unseen.filter(({ counts }) => counts),
        )
      : await wholeScope(invocation);
  await queues.send(
    'projects',
    projects.map((project) => ({ ...prompt(project.id), pass, project, sentAt: now() })),
  );

  if (policyChanged || unseen.length > 0) {
    await ledger.poll.put(STATE_KEY, {
      policyHash,
      seen: unique([...scans.map(({ id }) => id), ...seen]).slice(0, SCAN_WINDOW),
    });
  }
  await ledger.passes.put(pass, { at: now() });
  report({ type: 'polled', pass, projects: projects.length });
}
