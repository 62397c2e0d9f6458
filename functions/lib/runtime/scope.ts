import type { Project } from '../model/project.ts';
import type { Discovery, Source } from '../model/source.ts';
import { sourceTitle, tokenOf, type SourceId } from '../model/source-kind.ts';
import { listFromEach, type FromSources } from './each-source.ts';
import type { Invocation } from './job.ts';

function noProject(source: SourceId, isAlone: boolean): string | undefined {
  const token = tokenOf(source);
  const what = isAlone ? 'No project is in scope.' : `No project of ${sourceTitle(source)} is in scope.`;
  if (token) return `${what} Check the globs under "scope", and what ${token} may see.`;
  // Beside another source, imports may simply not have begun.
  return isAlone ? `${what} Record a scan with "polaris-triage import", and check the globs under "scope".` : undefined;
}

/** A source's projects in scope, after a warning for each thing that had to be left out. */
export async function readScope(
  { runtime, sources }: Invocation,
  source: Source,
  isThorough = false,
): Promise<Discovery> {
  const discovery = await source.listProjects({ isThorough });
  const empty = discovery.projects.length === 0 ? noProject(source.id, sources.all.length === 1) : undefined;
  for (const message of [...discovery.warnings, ...(empty ? [empty] : [])]) runtime.emit({ type: 'warning', message });
  return discovery;
}

/** The projects in scope, of all sources or of one. */
export function wholeScope(invocation: Invocation, only?: SourceId): Promise<FromSources<Project>> {
  return listFromEach(
    invocation.sources.all.filter(({ id }) => id === (only ?? id)),
    async (source) => (await readScope(invocation, source)).projects,
  );
}
