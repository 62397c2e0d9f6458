/** `doctor` checks what is assumed of Polaris itself, so it alone uses the client behind the source. */
import type { Project } from '../../functions/lib/model/project.ts';
import { type Invocation, type Job, jobFor } from '../../functions/lib/runtime/job.ts';
import { polarisSettings } from '../../functions/lib/runtime/sources.ts';
import { connectPolaris, type Polaris } from '../../functions/lib/sources/polaris/api.ts';

export interface PolarisJob extends Job {
  polaris: Polaris;
}

export function polarisOf({ runtime }: Invocation): Polaris {
  return connectPolaris(polarisSettings(runtime));
}

export function polarisJob(invocation: Invocation, project: Project): PolarisJob {
  return { ...jobFor(invocation, project), polaris: polarisOf(invocation) };
}
