/** What the commands use of the evaluate function. */

import type { KnownProject } from '../lib/model/project.ts';
import type { Assessed } from '../lib/policy/decision.ts';
import type { Job } from '../lib/runtime/job.ts';
import { readAndDecide } from './decide.ts';
import { followMissing } from './departure.ts';
import { recordPass } from './record.ts';

export { readAndDecide };
export { refreshCopies } from './read.ts';
export { planScans } from './scans.ts';

/**
 * For commands, on a ledger that writes to memory: a full pass over scans that are recorded already. As a dry run, it holds
 * no dismissals, and leaves no work that the tickets function would wait for.
 */
export async function previewEvaluation(liveJob: Job): Promise<Assessed[]> {
  const job = { ...liveJob, policy: { ...liveJob.policy, dryRun: true } };
  await job.ledger.projects.put(job.project.id, job.project);
  const evaluation = await readAndDecide(job, 'full');
  await recordPass(job, evaluation);
  return evaluation.assessed;
}

/** For `plan`: finds out why a project that the ledger knows is not in scope. Returns the project if its tickets need a sync. */
export async function previewDeparture(job: Job, othersAreListed: boolean): Promise<KnownProject | undefined> {
  await followMissing(job, othersAreListed);
  const project = (await job.ledger.projects.get(job.project.id))?.value;
  return project?.departure?.isSettled === false ? project : undefined;
}
