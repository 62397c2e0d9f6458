import type { Project } from '../model/project.ts';
import type { ScanState } from '../model/source.ts';
import type { Job } from './job.ts';
import type { Runtime } from './runtime.ts';
import { connectSources } from './sources.ts';

// SHIM: the callers are to use the source's `refreshAnswers` and `refreshProject`, and then this file goes.

export async function refreshAnswers(runtime: Runtime, projects: Project[], isForced = false): Promise<Set<string>> {
  const source = projects[0] && connectSources(runtime).of(projects[0]);
  return (await source?.refreshAnswers?.(projects, isForced)) ?? new Set();
}

/** `refreshLicences`, which always follows, does this work too. */
export function ensureAnswers(_job: Job): Promise<void> {
  return Promise.resolve();
}

export async function refreshLicences(job: Job, readScans: () => Promise<ScanState>): Promise<void> {
  await job.source.refreshProject?.(job, readScans);
}
