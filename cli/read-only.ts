import type { Emit } from '../functions/lib/model/events.ts';
import type { Queues } from '../functions/lib/model/messages.ts';
import { type Project, projectName } from '../functions/lib/model/project.ts';
import { describeFailure, errorOf, type FromSources, mapBySource } from '../functions/lib/runtime/each-source.ts';
import { type Invocation, type Job, jobFor } from '../functions/lib/runtime/job.ts';
import { connectSources } from '../functions/lib/runtime/sources.ts';
import { hasSource } from '../functions/lib/policy/scope.ts';
import { messageOf, SetupError } from '../functions/lib/util/errors.ts';
import { isNonEmpty, unique } from '../functions/lib/util/lists.ts';
import { wholeScope } from '../functions/poll/scope.ts';
import { UsageError } from './commands/options.ts';
import { readFeeds } from './feeds.ts';
import { type HostOptions, localRuntime } from './local/host.ts';
import { withWritesInMemory } from './local/overlay.ts';
import { about } from './outcome.ts';
import { answersOnDemand, COPIES } from './own-copies.ts';
import { type Selection, selectProjects } from './selection.ts';

export const CONCURRENT_PROJECTS = 4;

function refuse(): never {
  throw new Error('A command that only looks must not use the queues.');
}
const NO_QUEUES: Queues = { send: refuse, delay: refuse };

/** What the functions' own reading code needs, for a command that writes nothing. */
export function readOnlyInvocation(options: HostOptions): Invocation {
  // What it learns of services, people and feeds lasts as long as the command.
  const store = withWritesInMemory(options.store, [
    'learned',
    'assignees',
    'owners',
    'groups',
    'feeds',
    'feedParts',
    ...COPIES,
  ]);
  const local = localRuntime({ ...options, store }, NO_QUEUES);
  const runtime = { ...local, ledger: { ...local.ledger, portfolioAnswers: answersOnDemand(local) } };
  return { runtime, sources: connectSources(runtime), remainingMs: () => Infinity };
}

export interface LookOptions extends HostOptions {
  /** Narrows the projects in scope. */
  only?: Selection;
}

/** The projects that a command is to look at, and the sources that could not be asked for theirs. */
export async function selectedScope(invocation: Invocation, only: Selection = {}): Promise<FromSources<Project>> {
  if (only.source && !hasSource(invocation.runtime.policy, only.source))
    throw new UsageError(`The policy does not have the source "${only.source}".`);
  const { results, failures } = await wholeScope(invocation, only.source);
  try {
    return { results: selectProjects(results, only), failures };
  } catch (error) {
    // The project may well be in a source that is down.
    if (error instanceof UsageError && isNonEmpty(failures)) throw errorOf(failures);
    throw error;
  }
}

export interface ProjectResults<T> {
  inScope: number;
  /** No source had to be left out. */
  hasEverySource: boolean;
  /** Of the projects that could be read, in the order of their names. */
  results: T[];
  warnings: string[];
  problems: string[];
}

/** Looks at every project in scope. A project or a source that cannot be read is a problem, and does not stop the rest. */
export async function forEachProject<T>(
  options: LookOptions & { needsFeeds?: boolean },
  look: (job: Job) => Promise<T>,
  concurrency = CONCURRENT_PROJECTS,
): Promise<ProjectResults<T>> {
  const warnings: string[] = [];
  const problems: string[] = [];
  const emit: Emit = (event) => {
    if (event.type === 'warning') warnings.push(about(event));
    if (event.type === 'problem') problems.push(about(event));
    options.emit(event);
  };
  const invocation = readOnlyInvocation({ ...options, emit });
  const scope = await selectedScope(invocation, options.only);
  const projects = scope.results.toSorted((a, b) => projectName(a).localeCompare(projectName(b)));
  if (options.needsFeeds) await readFeeds(invocation);
  emit({ type: 'polled', pass: 'full', projects: projects.length });
  const looked = await mapBySource(projects, concurrency, async (project): Promise<T[]> => {
    const job = jobFor(invocation, project);
    try {
      await job.source.recordScans?.(job, 'full');
      return [await look(job)];
    } catch (error) {
      if (error instanceof SetupError) throw error;
      problems.push(`${job.name}: ${messageOf(error)}`);
      return [];
    } finally {
      emit({ type: 'evaluated', project: job.name, projectId: project.id, pass: 'full', scans: 0, findings: 0 });
    }
  });
  const failures = [...scope.failures, ...looked.failures];
  return {
    inScope: projects.length,
    hasEverySource: failures.length === 0,
    results: looked.results.flatMap((result) => result),
    warnings: unique(warnings),
    problems: unique([...failures.map(describeFailure), ...problems]),
  };
}
