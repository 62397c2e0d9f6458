import type { Project } from '../lib/model/project.ts';
import { type ScanNotice, UNKNOWN_BRANCH } from '../lib/model/scan.ts';
import { type SourceId, sourceKindOf } from '../lib/model/source-kind.ts';
import type { Discovery, Source } from '../lib/model/source.ts';
import { type FromSources, listFromEach } from '../lib/runtime/each-source.ts';
import type { Invocation } from '../lib/runtime/job.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { SetupError } from '../lib/util/errors.ts';
import { unique } from '../lib/util/lists.ts';

function noProject(source: SourceId, isAlone: boolean): string | undefined {
  const { title, token } = sourceKindOf({ source });
  const what = isAlone ? 'No project is in scope.' : `No project of ${title} is in scope.`;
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

export function isOfWatchedBranch(project: Project, { projectId, branchId }: ScanNotice): boolean {
  const mayBeAny = branchId === UNKNOWN_BRANCH || project.branches.length === 0;
  return projectId === project.id && (mayBeAny || project.branches.some(({ id }) => id === branchId));
}

/** The projects in scope that these scans are of. */
export async function scannedProjects({ emit }: Runtime, source: Source, scans: ScanNotice[]): Promise<Project[]> {
  if (scans.length === 0) return [];
  const { projects, warnings } = await source.lookUpProjects(unique(scans.map(({ projectId }) => projectId)));
  for (const message of warnings) emit({ type: 'warning', message });
  return projects;
}

/** Some of the projects that the ledger knows, but none that has left and whose matter is settled. */
export async function unsettledProjects(
  { ledger, emit }: Runtime,
  isWanted: (project: Project) => boolean,
): Promise<Project[]> {
  try {
    return (await ledger.projects.list())
      .map(({ value }) => value)
      .filter((project) => isWanted(project) && !project.departure?.isSettled);
  } catch (error) {
    // One project's damaged item must not keep the others from being queued.
    if (!(error instanceof SetupError)) throw error;
    emit({ type: 'warning', message: `Deleted projects cannot be noticed. ${error.message}` });
    return [];
  }
}
