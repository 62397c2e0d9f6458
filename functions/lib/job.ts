import { RetryLater } from './errors.ts';
import { type Project, projectName } from './finding.ts';
import type { ProblemKind } from './events.ts';
import type { ProjectLedger } from './ledger/ledger.ts';
import type { Polaris } from './polaris/api.ts';
import { inScope } from './policy/scope.ts';
import type { Runtime } from './runtime.ts';
import { SECOND_MS } from './time.ts';

/** What a worker has in hand while it works on one project. */
export interface Job extends Runtime {
  project: Project;
  name: string;
  /** The project's own part of the ledger. */
  own: ProjectLedger;
  polaris: Polaris;
  problem(kind: ProblemKind, message: string): void;
  /** Throws if the invocation is too near its end to start another step, after `firstMs` spent on something else. */
  checkTime(firstMs?: number): void;
}

export interface Invocation {
  runtime: Runtime;
  polaris: Polaris;
  remainingMs: () => number;
}

/** Time for one request at the longest timeout, and for recording its outcome. */
const STEP_MS = 75 * SECOND_MS;

export function jobFor({ runtime, polaris, remainingMs }: Invocation, project: Project): Job {
  const name = projectName(project);
  return {
    ...runtime,
    project,
    name,
    own: runtime.ledger.of(project.id),
    polaris,
    problem: (kind, message) => runtime.report({ type: 'problem', kind, project: name, message }),
    checkTime(firstMs = 0) {
      if (remainingMs() < firstMs + STEP_MS)
        throw new RetryLater('The function is near its time limit; the next invocation goes on.', 0);
    },
  };
}

/** The job that a prompt asks a writing function for, unless the current policy allows it no writes there. */
export async function writingJob(invocation: Invocation, projectId: string): Promise<Job | undefined> {
  const { policy, ledger } = invocation.runtime;
  if (policy.dryRun) return undefined;
  const project = (await ledger.projects.get(projectId))?.value;
  return project && !project.departure && inScope(policy, project) ? jobFor(invocation, project) : undefined;
}

/** The command that frees what is held in a project, as a message quotes it. */
export function releaseCommand({ project }: Pick<Job, 'project'>): string {
  const name = projectName(project);
  // A name that a shell would interpret is not offered for pasting.
  return `"polaris-triage release ${/^\w[\w./-]*$/.test(name) ? name : project.id}"`;
}
