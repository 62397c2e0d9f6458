import * as z from 'zod';
import { ServiceError, SetupError } from '../errors.ts';
import type { Branch, Project } from '../finding.ts';
import { chunk, groupBy } from '../lists.ts';
import type { Policy } from '../policy/schema.ts';
import { inScope, isWatched } from '../policy/scope.ts';
import { sameText } from '../text.ts';
import type { Polaris } from './api.ts';
import { readAll } from './paging.ts';
import { eitherFilter, filter, is, isIn } from './rsql.ts';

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

export interface Discovery {
  projects: Project[];
  /** Rows of the portfolio that could not be read. */
  unreadable: number;
}

async function portfolioId(polaris: Polaris): Promise<string> {
  if (polaris.portfolioId) return polaris.portfolioId;
  const { _items: [portfolio] = [] } = await polaris.http({
    method: 'GET',
    path: '/api/portfolios/',
    alwaysExists: true,
    mediaType: 'application/vnd.polaris.portfolios-1+json',
    repeatable: true,
    schema: z.object({ _items: z.array(z.object({ id: z.string() })).optional() }),
  });
  if (!portfolio)
    throw new SetupError('Polaris shows no portfolio to POLARIS_API_TOKEN. Give its user access to the applications.');
  polaris.portfolioId = portfolio.id;
  return portfolio.id;
}

async function listResources(polaris: Polaris, _filter: string | undefined): Promise<(Resource | undefined)[]> {
  return readAll(polaris, {
    path: `/api/portfolios/${encodeURIComponent(await portfolioId(polaris))}/project-sub-resources`,
    mediaType: 'application/vnd.polaris.portfolios.project-sub-resources-1+json',
    paging: 'offset',
    query: { _filter },
    read: (row) => resourceSchema.safeParse(row).data,
  });
}

async function discover(polaris: Polaris, policy: Policy, filters: (string | undefined)[]): Promise<Discovery> {
  const portfolio = await portfolioId(polaris);
  const rows: (Resource | undefined)[] = [];
  for (const _filter of filters) for (const row of await listResources(polaris, _filter)) rows.push(row);
  const resources = rows.filter((row) => row !== undefined);
  if (resources.length === 0 && rows.length > 0)
    throw new ServiceError('Polaris listed the portfolio in a form that cannot be read.');

  const projects = [...groupBy(resources, (row) => row.project.id).values()].flatMap((group): Project[] => {
    const [{ project, application }] = group;
    const branches = group
      .filter(
        (row) =>
          row.projectSubResourceType === 'BRANCH' &&
          isWatched(policy, { name: row.name, isDefault: row.default === true }),
      )
      .toSorted((a, b) => Number(b.default === true) - Number(a.default === true) || a.name.localeCompare(b.name))
      .map(({ id, name }) => ({ id, name }));
    const isDast = group.some((row) => row.projectSubResourceType === 'PROFILE');
    const found = { ...project, portfolioId: portfolio, application, branches };
    return (branches.length > 0 || isDast) && inScope(policy, found) ? [found] : [];
  });
  return { projects, unreadable: rows.length - resources.length };
}

/** Every project in scope. */
export function discoverProjects(polaris: Polaris, policy: Policy): Promise<Discovery> {
  // Feature branches can outnumber projects many times over, so they are listed only when some may be watched.
  const defaultsOnly = eitherFilter(is('default', 'true'), is('projectSubResourceType', 'PROFILE'));
  return discover(polaris, policy, [policy.scope.branches.length > 0 ? undefined : defaultsOnly]);
}

/** Those of the given projects that exist and are in scope. */
export function lookUpProjects(polaris: Polaris, policy: Policy, ids: string[]): Promise<Discovery> {
  return discover(
    polaris,
    policy,
    chunk(ids, IDS_PER_FILTER).map((some) => filter(isIn('project.id', some))),
  );
}

/** The project that CI knows by these names, if it is in scope. */
export async function findProject(
  polaris: Polaris,
  policy: Policy,
  names: { application: string; project: string },
): Promise<Project | undefined> {
  if (!inScope(policy, { name: names.project, application: { id: '', name: names.application } })) return undefined;
  const { projects } = await discover(polaris, policy, [
    filter(is('project.name', names.project), is('application.name', names.application)),
  ]);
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
  const rows = await listResources(polaris, filter(is('project.id', project.id), isIn(key, [wanted, base[key]])));
  if (!rows.some((row) => row?.id === base.id)) throw new ServiceError("It does not list the project's branches.");
  return rows.find((row) => row?.[key] === wanted);
}
