import type { ProjectLedger } from '../ledger/ledger.ts';
import { needMarks, shownName, type KnownProject, type Project } from '../model/project.ts';
import type { Source, SourceContext } from '../model/source.ts';
import { isFollowed, sourcesOf } from '../policy/scope.ts';
import { OutOfTime } from '../util/errors.ts';
import { SECOND_MS } from '../util/time.ts';
import type { Runtime } from './runtime.ts';
import type { Sources } from './sources.ts';

/** What a worker has in hand while it works on one project. */
export interface Job extends Runtime, SourceContext {
  project: KnownProject;
  name: string;
  /** The project's own part of the ledger. */
  projectLedger: ProjectLedger;
  source: Source;
  remainingMs: () => number;
  /** Whether a problem has been reported. Each sweep reports a lasting problem again, which keeps the alarm on. */
  hasProblem: () => boolean;
}

export interface Invocation {
  runtime: Runtime;
  sources: Sources;
  remainingMs: () => number;
}

/** Time for one request at the longest timeout, and for recording its outcome. */
const STEP_MS = 75 * SECOND_MS;

export function jobFor({ runtime, sources, remainingMs }: Invocation, project: Project): Job {
  const name = shownName(project, needMarks(sourcesOf(runtime.policy)));
  let hasProblem = false;
  return {
    ...runtime,
    project,
    name,
    projectLedger: runtime.ledger.of(project.id),
    source: sources.of(project),
    remainingMs,
    hasProblem: () => hasProblem,
    problem(kind, message) {
      hasProblem = true;
      runtime.emit({ type: 'problem', kind, project: name, message });
    },
    warn: (message) => runtime.emit({ type: 'warning', project: name, message }),
    checkTime(firstMs = 0) {
      if (remainingMs() < firstMs + STEP_MS) throw new OutOfTime();
    },
  };
}

/** The job for a message to `triage` or `tickets`. Undefined if the current policy allows no writes to the project. */
export async function writingJob(invocation: Invocation, projectId: string): Promise<Job | undefined> {
  const { policy, ledger } = invocation.runtime;
  if (policy.dryRun) return undefined;
  const project = (await ledger.projects.get(projectId))?.value;
  return project && !project.departure && isFollowed(policy, project) ? jobFor(invocation, project) : undefined;
}
