/** Finds Coverity's projects, with their applications and watched branches. */

import * as z from 'zod';
import { normalName, type Project, projectName, type ProjectNames } from '../../model/project.ts';
import type { Discovery } from '../../model/source.ts';
import type { Policy } from '../../policy/schema.ts';
import { inScope, isWatched } from '../../policy/scope.ts';
import { fallbackIf, hasStatus } from '../../util/errors.ts';
import { groupBy, isPresent, mapConcurrently, unique } from '../../util/lists.ts';
import { shortHash } from '../../util/text.ts';
import { type Coverity, get, type List, type Page, pageOf, readRows, toMany, toOne } from './api.ts';

/** Ticket labels and the ledger hold our ids for Coverity's projects and issues, so those ids must never change. */
const PROJECT_PREFIX = 'coverity-';
/** A ticket's properties have room for ids of at most 36 characters, and an issue key can have 64. */
const ID_LENGTH = 32;

export function ourProjectId(coverityId: string): string {
  return PROJECT_PREFIX + coverityId;
}

/** It also takes Coverity's own id, which is all that a CI job knows. */
export function coverityProjectId(id: string): string {
  return id.startsWith(PROJECT_PREFIX) ? id.slice(PROJECT_PREFIX.length) : id;
}

export function findingIdOf(issueKey: string): string {
  const isHash = /^[\da-f]+$/i.test(issueKey) && issueKey.length >= ID_LENGTH;
  return (isHash ? issueKey.slice(0, ID_LENGTH) : shortHash([issueKey], ID_LENGTH)).toUpperCase();
}

const COMMON = '/api/common/v0';
/** For more projects than this, the whole lists cost fewer requests than asking for each. */
const MAX_SINGLE_READS = 4;

const namedSchema = z.object({
  id: z.string().min(1),
  attributes: z.object({ name: z.string() }),
  meta: z.object({ 'in-trash': z.boolean().nullish() }).nullish(),
});
const applicationSchema = namedSchema.extend({ relationships: z.object({ projects: toMany }).nullish() });
const branchSchema = namedSchema.extend({
  attributes: z.object({ name: z.string(), 'main-for-project': z.boolean().nullish() }),
  relationships: z.object({ project: toOne }),
});
type Row = z.infer<typeof namedSchema>;
type BranchRow = z.infer<typeof branchSchema>;
type Named = Project['application'];
type Scope = Policy['scope'];

const namedOf = ({ id, attributes }: Row): Named => ({ id, name: attributes.name });
const isNotInTrash = ({ meta }: Row): boolean => meta?.['in-trash'] !== true;
const byName = (a: Named, b: Named): number => a.name.localeCompare(b.name, 'en') || a.id.localeCompare(b.id, 'en');

async function list<T extends Row>(
  coverity: Coverity,
  name: string,
  row: z.ZodType<T>,
  query?: List<Page<T>>['query'],
): Promise<T[]> {
  return (await readRows(coverity, { path: `${COMMON}/${name}`, query, schema: pageOf(row) })).filter(isNotInTrash);
}

/** By project: its applications, in the order of their names. */
async function readApplications(coverity: Coverity): Promise<Map<string, Named[]>> {
  const rows = await list(coverity, 'applications', applicationSchema, { 'include[application][]': 'projects' });
  const pairs = await mapConcurrently(rows, coverity.concurrency, async (row) => {
    const projects =
      row.relationships?.projects?.data ??
      (await list(coverity, 'projects', namedSchema, { 'application-id': row.id }));
    return projects.map(({ id }) => ({ id, application: namedOf(row) }));
  });
  const byProject = [...groupBy(pairs.flat(), ({ id }) => id)];
  return new Map(byProject.map(([id, own]) => [id, own.map(({ application }) => application).toSorted(byName)]));
}

async function readBranches(coverity: Coverity, projectIds: string[]): Promise<BranchRow[]> {
  if (projectIds.length > MAX_SINGLE_READS) return list(coverity, 'branches', branchSchema);
  const lists = await mapConcurrently(projectIds, coverity.concurrency, (id) =>
    list(coverity, 'branches', branchSchema, { 'filter[branch][project][id][$eq]': id }),
  );
  return lists.flat();
}

/** The default branch first. Without one, none is watched. */
function watchedOf(scope: Scope, rows: BranchRow[]): Named[] {
  const main = rows.find(({ attributes }) => attributes['main-for-project']);
  const others = rows.filter(
    (row) => row !== main && isWatched({ scope }, { name: row.attributes.name, isDefault: false }),
  );
  return main ? [namedOf(main), ...others.map(namedOf).toSorted(byName)] : [];
}

/** Those of some projects that are in scope. Of a project's applications, the first that is in scope counts. */
async function describe(coverity: Coverity, scope: Scope, rows: Row[]): Promise<Discovery> {
  if (rows.length === 0) return { projects: [], warnings: [] };
  const applications = await readApplications(coverity);
  const fallback = [{ id: 'coverity', name: coverity.application }];
  const followed = rows.flatMap(({ id, attributes: { name } }) => {
    const own = applications.get(id) ?? fallback;
    const application = own.find((one) => inScope(coverity, { name, application: one })) ?? own[0];
    return application && inScope({ scope }, { name, application }) ? [{ id, name, application }] : [];
  });
  const ids = followed.map(({ id }) => id);
  const branches = groupBy(await readBranches(coverity, ids), ({ relationships }) => relationships.project?.data?.id);
  const projects = followed.map(({ id, name, application }): Project => ({
    id: ourProjectId(id),
    name,
    source: 'coverity',
    portfolioId: '',
    application,
    branches: watchedOf(scope, branches.get(id) ?? []),
  }));
  return {
    projects: projects.filter((project) => project.branches.length > 0),
    warnings: projects
      .filter((project) => project.branches.length === 0)
      .map(
        (project) =>
          `Coverity's project ${projectName(project)} has no default branch, so it is left out. Scan it, or choose a default branch in its settings.`,
      ),
  };
}

export async function listProjects(coverity: Coverity, scope = coverity.scope): Promise<Discovery> {
  return describe(coverity, scope, await list(coverity, 'projects', namedSchema));
}

/** Undefined if the project has been deleted, or hidden from the token. */
async function readProject(coverity: Coverity, id: string): Promise<Row | undefined> {
  const read = get(coverity, `${COMMON}/projects/${encodeURIComponent(id)}`, {}, z.object({ data: namedSchema }));
  return (await read.catch(fallbackIf((error) => hasStatus(error, 403, 404, 410), undefined)))?.data;
}

export async function lookUpProjects(coverity: Coverity, given: string[], scope: Scope): Promise<Discovery> {
  // Another source's ids are no UUIDs, and Coverity would refuse them.
  const ids = unique(given.map(coverityProjectId)).filter((id) => z.guid().safeParse(id).success);
  const rows =
    ids.length > MAX_SINGLE_READS
      ? (await list(coverity, 'projects', namedSchema)).filter(({ id }) => ids.includes(id))
      : await mapConcurrently(ids, coverity.concurrency, (id) => readProject(coverity, id));
  return describe(coverity, scope, rows.filter(isPresent).filter(isNotInTrash));
}

export async function findProject(coverity: Coverity, names: ProjectNames): Promise<Project | undefined> {
  const query = { 'filter[project][name][$isubstr]': names.project.trim() };
  const rows = await list(coverity, 'projects', namedSchema, query);
  const named = rows.filter(({ attributes }) => normalName(attributes.name) === normalName(names.project));
  const { projects } = await describe(coverity, coverity.scope, named);
  return projects.find(({ application }) => normalName(application.name) === normalName(names.application));
}
