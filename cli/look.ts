import { closest } from 'fastest-levenshtein';
import { mapConcurrently } from '../functions/lib/concurrent.ts';
import { messageOf, SetupError } from '../functions/lib/errors.ts';
import type { Report } from '../functions/lib/events.ts';
import { type Project, projectName } from '../functions/lib/finding.ts';
import { type Invocation, type Job, jobFor } from '../functions/lib/job.ts';
import { type NonEmpty, unique } from '../functions/lib/lists.ts';
import { connectPolaris } from '../functions/lib/polaris/api.ts';
import type { Queues } from '../functions/lib/queues.ts';
import { sameText } from '../functions/lib/text.ts';
import { wholeScope } from '../functions/poll/scope.ts';
import { UsageError } from './commands/options.ts';
import { type HostOptions, localRuntime } from './local/host.ts';
import { about } from './outcome.ts';

export const CONCURRENT_PROJECTS = 4;

function refuse(): never {
  throw new Error('A command that only looks must not use the queues.');
}
const NO_QUEUES: Queues = { send: refuse, delay: refuse };

/** What the functions' own reading code needs, for a command that writes nothing. */
export function lookingInvocation(options: HostOptions): Invocation {
  const local = localRuntime(options, NO_QUEUES);
  // What it learns of a service lasts as long as its connection.
  const learned = { ...local.ledger.learned, put: () => Promise.resolve() };
  const runtime = { ...local, ledger: { ...local.ledger, learned } };
  return { runtime, polaris: connectPolaris(runtime), remainingMs: () => Infinity };
}

export interface Looked<T> {
  inScope: number;
  /** Of the projects that could be read, in the order of their names. */
  results: T[];
  warnings: string[];
  problems: string[];
}

/** Looks at every project in scope. One that cannot be read is a problem, and does not stop the rest. */
export async function lookAtEach<T>(
  options: HostOptions,
  look: (job: Job) => Promise<T>,
  concurrency = CONCURRENT_PROJECTS,
): Promise<Looked<T>> {
  const warnings: string[] = [];
  const problems: string[] = [];
  const report: Report = (event) => {
    if (event.type === 'warning') warnings.push(about(event));
    if (event.type === 'problem') problems.push(about(event));
    options.report(event);
  };
  const invocation = lookingInvocation({ ...options, report });
  const projects = (await wholeScope(invocation)).toSorted((a, b) => projectName(a).localeCompare(projectName(b)));
  report({ type: 'polled', pass: 'full', projects: projects.length });
  const results = await mapConcurrently(projects, concurrency, async (project): Promise<T[]> => {
    const job = jobFor(invocation, project);
    try {
      return [await look(job)];
    } catch (error) {
      if (error instanceof SetupError) throw error;
      problems.push(`${job.name}: ${messageOf(error)}`);
      return [];
    } finally {
      report({ type: 'evaluated', project: job.name, projectId: project.id, pass: 'full', scans: 0, findings: 0 });
    }
  });
  return {
    inScope: projects.length,
    results: results.flatMap((result) => result),
    warnings: unique(warnings),
    problems: unique(problems),
  };
}

/** The projects that a user means by a name, "application/name" or an id. One that was deleted shares its name with its successor. */
export function pickProjects<T extends Project>(projects: T[], wanted: string): NonEmpty<T> {
  const [project, ...others] = projects.filter((one) =>
    [one.id, one.name, projectName(one)].some((name) => sameText(name, wanted)),
  );
  if (project && others.every((other) => projectName(other) === projectName(project))) return [project, ...others];
  if (project)
    throw new UsageError(
      `"${wanted}" could be ${[project, ...others].map((one) => `${projectName(one)} (${one.id})`).join(' or ')}. Name one.`,
    );
  const hint =
    projects.length > 0
      ? `Did you mean "${closest(wanted, projects.map(projectName))}"?`
      : 'None is known: check --state or --stack.';
  throw new UsageError(`There is no project "${wanted}". ${hint}`);
}
