/** A command that only looks reads labels and licences anew, as a pass would, and keeps its copies in memory. */

import { refreshCopies } from '../functions/evaluate/read.ts';
import type { CollectionName, Ledger } from '../functions/lib/ledger/ledger.ts';
import type { Job } from '../functions/lib/runtime/job.ts';
import type { Runtime } from '../functions/lib/runtime/runtime.ts';
import { connectSources } from '../functions/lib/runtime/sources.ts';

export const COPIES: CollectionName[] = ['portfolioAnswers', 'series', 'snapshots', 'scanChanges', 'squoreReads'];

/** The first project that needs its labels has them read for the whole portfolio. */
export function answersOnDemand(runtime: Runtime): Ledger['portfolioAnswers'] {
  const { portfolioAnswers } = runtime.ledger;
  let read: Promise<unknown> | undefined;
  async function readAll(): Promise<void> {
    for (const source of connectSources(runtime).all)
      await source.refreshAnswers?.((await source.listProjects()).projects, true);
  }
  return {
    ...portfolioAnswers,
    async get(projectId) {
      await (read ??= readAll());
      return portfolioAnswers.get(projectId);
    },
  };
}

export async function readLicencesAnew(job: Job): Promise<void> {
  if (job.policy.polaris?.licenses)
    await refreshCopies(job, (await job.ledger.progress.get(job.project.id))?.value, true);
}
