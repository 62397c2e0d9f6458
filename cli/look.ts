import { closest } from 'fastest-levenshtein';
import { type Project, projectName } from '../functions/lib/finding.ts';
import type { Invocation } from '../functions/lib/job.ts';
import { connectPolaris } from '../functions/lib/polaris/api.ts';
import type { Queues } from '../functions/lib/queues.ts';
import { sameText } from '../functions/lib/text.ts';
import { UsageError } from './commands/options.ts';
import { type HostOptions, localRuntime } from './local/host.ts';

export const CONCURRENT_PROJECTS = 4;

function refuse(): never {
  throw new Error('A command that only looks must not use the queues.');
}
const NO_QUEUES: Queues = { send: refuse, delay: refuse };

/** What the functions' own reading code needs, for a command that writes nothing. */
export function lookingInvocation(options: HostOptions): Invocation {
  const runtime = localRuntime(options, NO_QUEUES);
  return { runtime, polaris: connectPolaris(runtime), remainingMs: () => Infinity };
}

/** The project that a user means by a name, "application/name" or an id. */
export function pickProject(projects: Project[], wanted: string): Project {
  const [project, ...others] = projects.filter((one) =>
    [one.id, one.name, projectName(one)].some((name) => sameText(name, wanted)),
  );
  if (project && others.length === 0) return project;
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
