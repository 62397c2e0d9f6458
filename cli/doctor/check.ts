import { projectName, type Project } from '../../functions/lib/model/project.ts';
import { sourceTitle, tokenOf, type SourceId } from '../../functions/lib/model/source-kind.ts';
import { RetryLater, ServiceError, SetupError } from '../../functions/lib/util/errors.ts';

export interface Check {
  level: 'ok' | 'warning' | 'failed';
  /** What was checked or, unless it is ok, what to change. */
  text: string;
}

export const ok = (text: string): Check => ({ level: 'ok', text });
export const warning = (text: string): Check => ({ level: 'warning', text });
export const failed = (text: string): Check => ({ level: 'failed', text });

/** Runs checks that build on each other. A `SetupError` or a service's failure ends them, and is their last result. */
export async function collect(checks: AsyncIterable<Check>): Promise<Check[]> {
  const results: Check[] = [];
  try {
    for await (const check of checks) results.push(check);
  } catch (error) {
    if (!(error instanceof SetupError || error instanceof ServiceError || error instanceof RetryLater)) throw error;
    results.push(failed(error.message));
  }
  return results;
}

/** Runs checks that do not build on each other, so that one refusal hides no other. */
export async function* independently(...groups: AsyncIterable<Check>[]): AsyncGenerator<Check> {
  for (const group of groups) yield* await collect(group);
}

const MAX_NAMES = 5;

export function namesOf(projects: Project[]): string {
  return projects.slice(0, MAX_NAMES).map(projectName).join(', ') + (projects.length > MAX_NAMES ? ', …' : '');
}

/** For a source with no project in scope. `all` are those that its token sees. */
export function emptyScope(source: SourceId, all: Project[]): SetupError {
  return new SetupError(
    all.length > 0
      ? `The scope matches no project in ${sourceTitle(source)}. Change "scope" to match some of: ${namesOf(all)}.`
      : `${tokenOf(source)} sees no project. Give its user a role in the projects.`,
  );
}
