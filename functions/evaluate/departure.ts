/** A project that the ledger knows and the scope no longer lists: deleted, hidden from the token, or out of scope. */
import { isDeepStrictEqual } from 'node:util';
import { isPermanent } from '../lib/errors.ts';
import type { Project } from '../lib/finding.ts';
import type { Job } from '../lib/job.ts';
import { type Departure, isReleased } from '../lib/ledger/projects.ts';
import { isLive } from '../lib/ledger/tickets.ts';
import { listsAny } from '../lib/polaris/findings.ts';
import { lookUpProjects } from '../lib/polaris/portfolio.ts';
import { inScope, WHOLE_PORTFOLIO } from '../lib/policy/scope.ts';
import { prompt } from '../lib/queues.ts';

/** An empty list proves nothing. A refusal of the project's own findings does, as does a list that has only others. */
async function whyUnlisted({ polaris, project }: Job, othersAreListed: boolean): Promise<Departure['why']> {
  try {
    return !(await listsAny(polaris, project, {})) && othersAreListed ? 'gone' : 'unlisted';
  } catch (error) {
    if (isPermanent(error)) return 'gone';
    throw error;
  }
}

async function recordDeparture(job: Job, why: Departure['why']): Promise<void> {
  const { ledger, own, project, policy } = job;
  const [known, release, records] = await Promise.all([
    ledger.projects.get(project.id),
    ledger.releases.get(project.id),
    own.tickets.list(),
  ]);
  const before = known?.value.departure;
  const since = before?.since ?? job.now();
  const hasOpenTickets = records.some(({ value }) => value.state === 'claimed' || (isLive(value) && !value.closed));
  const isSettled = !hasOpenTickets || isReleased(release?.value, since);
  const departure = { why, since, isSettled };
  if (!isDeepStrictEqual(before, departure))
    await ledger.projects.put(project.id, { ...(known?.value ?? project), departure });
  if (!isSettled && policy.jira && !policy.dryRun)
    await job.queues.send('tickets', [{ ...prompt(project.id), isSweep: true }]);
}

/** Returns the project if it turns out to be in scope after all, and otherwise records why it is not. */
export async function followMissing(job: Job, othersAreListed: boolean): Promise<Project | undefined> {
  const { polaris, policy, project } = job;
  const anywhere = { ...policy, scope: { ...WHOLE_PORTFOLIO, branches: policy.scope.branches } };
  const {
    projects: [found],
    warnings,
  } = await lookUpProjects(polaris, anywhere, [project.id]);
  if (found && inScope(policy, found)) return found;
  if (found || !inScope(policy, project)) await recordDeparture(job, 'out-of-scope');
  else await recordDeparture(job, warnings.length > 0 ? 'no-branch' : await whyUnlisted(job, othersAreListed));
  return undefined;
}
