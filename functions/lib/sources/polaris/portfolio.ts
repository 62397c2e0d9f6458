import * as z from 'zod';
import { type Branch, type Project, projectName, type ProjectNames } from '../../model/project.ts';
import type { Discovery } from '../../model/source.ts';
import { inScope, isWatched } from '../../policy/scope.ts';
import { fallbackIf, hasStatus, isPermanent, ServiceError, SetupError } from '../../util/errors.ts';
import { chunk, groupBy, isPresent, mapConcurrently, unique } from '../../util/lists.ts';
import { either, filter, is, isIn } from '../../util/rsql.ts';
import { plural, sameText } from '../../util/text.ts';
import { type Polaris, PORTFOLIOS_CALL, readAll, UnsteadyList } from './api.ts';

const IDS_PER_FILTER = 100;

const named = z.object({ id: z.string(), name: z.string() });
/** A branch or a DAST profile, with its project and application: one list describes the whole portfolio. */
const resourceSchema = named.extend({
  projectSubResourceType: z.string(),
  default: z.boolean().nullish(),
  project: named,
  application: named,
});
type Resource = z.infer<typeof resourceSchema>;

/** Undefined is a row that cannot be read. */
type Rows = (Resource | undefined)[];

export async function portfolioId(polaris: Polaris): Promise<string> {
  if (polaris.portfolioId) return polaris.portfolioId;
  const { _items: [portfolio] = [] } = await polaris.http(PORTFOLIOS_CALL);
  if (!portfolio)
    throw new SetupError('Polaris shows no portfolio to POLARIS_API_TOKEN. Give its user access to the applications.');
  polaris.portfolioId = portfolio.id;
  return portfolio.id;
}

export async function listResources(
  polaris: Polaris,
  _filter: string | undefined,
  more: Record<string, boolean> = {},
): Promise<Rows> {
  const path = `/api/portfolios/${encodeURIComponent(await portfolioId(polaris))}/project-sub-resources`;
  const list = (_sort?: string): Promise<Rows> =>
    readAll(polaris, {
      path,
      mediaType: 'application/vnd.polaris.portfolios.project-sub-resources-1+json',
      paging: 'offset',
      query: { _filter, _sort, ...more },
      read: (row) => resourceSchema.safeParse(row).data,
    });
  // Nothing promises that an unsorted list keeps its order.
  return list().catch((error: unknown) => {
    if (!(error instanceof UnsteadyList)) throw error;
    return list('project.name|asc,name|asc');
  });
}

/** Why a project with these rows cannot be followed. */
function obstacleIn(rows: Resource[]): string {
  const kinds = unique(rows.map((row) => row.projectSubResourceType)).filter((kind) => kind !== 'BRANCH');
  return kinds.length > 0
    ? `it is a kind of project that this version does not know (${kinds.join(', ')}). Leave it out under "scope.projects"`
    : 'it has no default branch. Choose one in Polaris, or name one under "scope.branches"';
}

async function projectsIn(polaris: Polaris, rows: Rows, scope = polaris.scope): Promise<Discovery> {
  const resources = rows.filter(isPresent);
  if (resources.length === 0 && rows.length > 0)
    throw new ServiceError('Polaris listed the portfolio in a form that cannot be read.');
  const portfolio = await portfolioId(polaris);
  const projects: Project[] = [];
  const warnings: string[] = [];
  if (resources.length < rows.length)
    warnings.push(
      `${plural(rows.length - resources.length, 'branch', 'branches')} in Polaris's portfolio could not be read.`,
    );

  for (const group of groupBy(resources, (row) => row.project.id).values()) {
    const [{ project, application }] = group;
    const branches = group
      .filter(
        (row) =>
          row.projectSubResourceType === 'BRANCH' &&
          isWatched({ scope }, { name: row.name, isDefault: row.default === true }),
      )
      .toSorted((a, b) => Number(b.default === true) - Number(a.default === true) || a.name.localeCompare(b.name))
      .map(({ id, name }) => ({ id, name }));
    const isDast = group.some((row) => row.projectSubResourceType === 'PROFILE');
    const found = { ...project, portfolioId: portfolio, application, branches };
    if (!inScope({ scope }, found)) continue;
    if (branches.length > 0 || isDast) projects.push(found);
    else warnings.push(`${projectName(found)} is not followed: ${obstacleIn(group)}.`);
  }
  return { projects, warnings };
}

/** Every project in scope, from the list of all branches. Only this shows projects of an unknown kind for certain. */
export async function discoverUnfiltered(polaris: Polaris, scope = polaris.scope): Promise<Discovery> {
  return projectsIn(polaris, await listResources(polaris, undefined), scope);
}

/** Every project in scope. Feature branches can outnumber projects many times over, so they are listed only if need be. */
export async function discoverProjects(polaris: Polaris): Promise<Discovery> {
  if (polaris.scope.branches.length > 0 || (await polaris.learned.recall()).listsPortfolioUnfiltered)
    return discoverUnfiltered(polaris);
  const hasDefault = (rows: Rows): boolean =>
    rows.some((row) => row?.projectSubResourceType === 'BRANCH' && row.default);
  const defaultsOnly = filter(either(is('default', 'true'), is('projectSubResourceType', 'PROFILE')));
  const isRefusal = (error: unknown): boolean => isPermanent(error) || hasStatus(error, 500);
  const filtered = await listResources(polaris, defaultsOnly).catch(fallbackIf(isRefusal, []));
  if (hasDefault(filtered)) return projectsIn(polaris, filtered);

  // Whether Polaris takes an OR of two keys is not documented.
  const all = await listResources(polaris, undefined);
  if (hasDefault(all) || all.length > filtered.length)
    await polaris.learned.remember({ listsPortfolioUnfiltered: true });
  return projectsIn(polaris, all);
}

export async function lookUpProjects(polaris: Polaris, ids: string[], scope = polaris.scope): Promise<Discovery> {
  const lists = await mapConcurrently(chunk(ids, IDS_PER_FILTER), 1, (some) =>
    listResources(polaris, filter(isIn('project.id', some))),
  );
  const rows = lists.flat().filter((row) => !row || ids.includes(row.project.id));
  return projectsIn(polaris, rows, scope);
}

/** The project that CI knows by these names, if it is in scope. */
export async function findProject(polaris: Polaris, names: ProjectNames): Promise<Project | undefined> {
  if (!inScope(polaris, { name: names.project, application: { id: '', name: names.application } })) return undefined;
  const byNames = filter(is('project.name', names.project), is('application.name', names.application));
  const { projects } = await projectsIn(polaris, await listResources(polaris, byNames));
  // Polaris may read a `*` in a name as a wildcard.
  return projects.find(
    ({ name, application }) => sameText(name, names.project) && sameText(application.name, names.application),
  );
}

/** The branch of a project, watched or not, that has this name or id. */
export async function findBranch(polaris: Polaris, project: Project, wanted: string): Promise<Branch | undefined> {
  const key = z.guid().safeParse(wanted).success ? 'id' : 'name';
  const [base] = project.branches;
  const watched = project.branches.find(({ id, name }) => id === wanted || name === wanted);
  if (watched || !base) return watched;
  // The default branch is asked for too, so that a list without the wanted one is known not to be empty by a fault.
  // A filter takes a list of ids, but not of names.
  const narrower = key === 'id' ? isIn(key, [wanted, base.id]) : undefined;
  const rows = await listResources(polaris, filter(is('project.id', project.id), narrower));
  if (!rows.some((row) => row?.id === base.id)) throw new ServiceError("It does not list the project's branches.");
  return rows.find((row) => row?.[key] === wanted);
}
