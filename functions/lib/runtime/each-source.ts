/** Work that spans the sources. Sources run side by side, so that a source which is down holds up no other. */

import type { Project } from '../model/project.ts';
import { type SourceId, sourceIdOf, sourceTitle, tokenOf } from '../model/source-kind.ts';
import type { Discovery, Source } from '../model/source.ts';
import { CredentialsError, messageOf, ServiceError } from '../util/errors.ts';
import { groupBy, isNonEmpty, mapConcurrently, type NonEmpty, unique } from '../util/lists.ts';
import type { Invocation } from './job.ts';

export interface SourceFailure {
  source: SourceId;
  error: unknown;
}

export interface FromSources<T> {
  results: T[];
  failures: SourceFailure[];
}

export function describeFailure({ source, error }: SourceFailure): string {
  return `Nothing from ${sourceTitle(source)} is included. ${messageOf(error)}`;
}

/** One error that names each cause. A rejected token among the causes still raises its own alarm. */
export function errorOf(failures: NonEmpty<{ error: unknown }>): unknown {
  const messages = unique(failures.map(({ error }) => messageOf(error)));
  if (messages.length === 1) return failures[0].error;
  const hasDeadToken = failures.some(({ error }) => error instanceof CredentialsError);
  return new (hasDeadToken ? CredentialsError : ServiceError)(messages.join(' '));
}

/** Runs `work` for each source and collects the failures instead of throwing. The results are in the sources' order. */
export async function settleEach<S extends { id: SourceId }, T>(
  sources: S[],
  work: (source: S) => Promise<T>,
): Promise<FromSources<T>> {
  const outcomes = await Promise.all(
    sources.map((source) =>
      work(source).then(
        (result): FromSources<T> => ({ results: [result], failures: [] }),
        (error: unknown): FromSources<T> => ({ results: [], failures: [{ source: source.id, error }] }),
      ),
    ),
  );
  return {
    results: outcomes.flatMap(({ results }) => results),
    failures: outcomes.flatMap(({ failures }) => failures),
  };
}

/** Joins the sources' lists. Throws if there are only failures, so that failures are never taken for an empty list. */
export async function listFromEach<S extends { id: SourceId }, T>(
  sources: S[],
  list: (source: S) => Promise<T[]>,
): Promise<FromSources<T>> {
  const { results: lists, failures } = await settleEach(sources, list);
  const results = lists.flatMap((own) => own);
  if (results.length === 0 && isNonEmpty(failures)) throw errorOf(failures);
  return { results, failures };
}

/**
 * Maps `concurrency` projects of each source at a time. An error ends the work on that project's source, all of whose
 * results are then left out. The others keep the order of their projects.
 */
export async function mapBySource<T>(
  projects: Project[],
  concurrency: number,
  map: (project: Project) => Promise<T>,
): Promise<FromSources<T>> {
  const bySource = [...groupBy(projects.entries(), ([, project]) => sourceIdOf(project))];
  const { results, failures } = await listFromEach(
    bySource.map(([id, own]) => ({ id, own })),
    ({ own }) => mapConcurrently(own, concurrency, async ([place, project]) => ({ place, result: await map(project) })),
  );
  return { results: results.toSorted((a, b) => a.place - b.place).map(({ result }) => result), failures };
}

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
