/** A project that the ledger knows and the scope no longer lists: deleted, hidden from the token, or out of scope. */
import { isDeepStrictEqual } from 'node:util';
import { projectMessage } from '../lib/model/messages.ts';
import { isReleased, type Departure, type Project } from '../lib/model/project.ts';
import { closureOf, isLive } from '../lib/model/ticket.ts';
import { hasSource, inScope } from '../lib/policy/scope.ts';
import type { Job } from '../lib/runtime/job.ts';
import { isPermanent } from '../lib/util/errors.ts';

/** A project is gone if the source refuses its findings, or has none for it while it still lists other projects. */
async function whyMissing({ source, project }: Job, othersAreListed: boolean): Promise<Departure['why']> {
  try {
    return !(await source.hasFindings(project)) && othersAreListed ? 'gone' : 'unlisted';
  } catch (error) {
    if (isPermanent(error)) return 'gone';
    throw error;
  }
}

async function recordDeparture(job: Job, why: Departure['why']): Promise<void> {
  const { ledger, projectLedger, project, policy } = job;
  const [known, release, records] = await Promise.all([
    ledger.projects.get(project.id),
    ledger.releases.get(project.id),
    projectLedger.tickets.list(),
  ]);
  const before = known?.value.departure;
  const since = before?.since ?? job.now();
  const hasOpenTickets = records.some(({ value }) => value.state === 'claimed' || (isLive(value) && !closureOf(value)));
  const isSettled = !hasOpenTickets || isReleased(release?.value, since);
  const departure = { why, since, isSettled };
  if (!isDeepStrictEqual(before, departure))
    await ledger.projects.put(project.id, { ...(known?.value ?? project), departure });
  if (!isSettled && policy.jira && !policy.dryRun)
    await job.queues.send('tickets', [{ ...projectMessage(project.id, job.now()), isSweep: true }]);
}

/** Returns the project if it turns out to be in scope after all, and otherwise records why it is not. */
export async function followMissing(job: Job, othersAreListed: boolean): Promise<Project | undefined> {
  const { source, policy, project } = job;
  if (!hasSource(policy, source.id)) return recordDeparture(job, 'out-of-scope').then(() => undefined);
  const { projects, warnings } = await source.lookUpProjects([project.id], { ignoresScope: true });
  const [found] = projects;
  if (found && inScope(policy, found)) return found;
  if (found || !inScope(policy, project)) await recordDeparture(job, 'out-of-scope');
  else await recordDeparture(job, warnings.length > 0 ? 'no-branch' : await whyMissing(job, othersAreListed));
  return undefined;
}
