/** Which projects a user means by `--source`, `--application` and `--project`. */
import { closest } from 'fastest-levenshtein';
import { type Project, projectName, shownName } from '../functions/lib/model/project.ts';
import type { SourceId } from '../functions/lib/model/source-kind.ts';
import { matchesName } from '../functions/lib/policy/globs.ts';
import type { NonEmpty } from '../functions/lib/util/lists.ts';
import { sameText } from '../functions/lib/util/text.ts';
import { UsageError } from './commands/options.ts';

export interface Selection {
  source?: SourceId;
  application?: string;
  project?: string;
}

function noSuch(what: string, wanted: string, known: string[]): UsageError {
  const hint =
    known.length > 0
      ? `Did you mean "${closest(wanted, known)}"?`
      : 'None is known: check "scope", and --state or --stack.';
  return new UsageError(`There is no ${what} "${wanted}". ${hint}`);
}

/**
 * The projects that a user means by a name, "application/name", that with its source's mark, or an id. Several sources can
 * have a name, and a project that was deleted shares its name with its successor.
 */
export function pickProjects<T extends Project>(projects: T[], wanted: string): NonEmpty<T> {
  const [project, ...others] = projects.filter((one) =>
    [one.id, one.name, projectName(one), shownName(one, true)].some((name) => sameText(name, wanted)),
  );
  if (project && others.every((other) => projectName(other) === projectName(project))) return [project, ...others];
  if (project)
    throw new UsageError(
      `"${wanted}" could be ${[project, ...others].map((one) => `${projectName(one)} (${one.id})`).join(' or ')}. Name one.`,
    );
  throw noSuch('project', wanted, projects.map(projectName));
}

function matching(
  projects: Project[],
  what: string,
  glob: string,
  namesOf: (project: Project) => NonEmpty<string>,
): Project[] {
  const globs = [glob];
  const chosen = glob === '' || glob === '!' ? [] : projects.filter((one) => matchesName(globs, namesOf(one)));
  if (chosen.length > 0) return chosen;
  const known = projects.map((one) => namesOf(one)[0]);
  throw noSuch(what, glob, known);
}

/** Each may be a glob. A selection that matches nothing is a mistake, and is not taken for an empty portfolio. */
export function selectProjects(projects: Project[], { application, project }: Selection = {}): Project[] {
  const some =
    application === undefined
      ? projects
      : matching(projects, 'application', application, (one) => [one.application.name]);
  if (project === undefined) return some;
  return project.includes('*')
    ? matching(some, 'project', project, (one) => [projectName(one), one.name])
    : pickProjects(some, project);
}
