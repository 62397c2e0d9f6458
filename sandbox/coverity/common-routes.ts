import type { Request } from '../http.ts';
import type { Project, Run } from './project.ts';
import { type CoverityRoute, pageOf, passes, projectWith, rejection, toOne } from './protocol.ts';
import type { CoveritySite } from './site.ts';

const COMMON = '/api/common/v0';

/** Its `next` link lacks `/api/common`, as has been seen of Coverity. */
function listOf(site: CoveritySite, request: Request, all: object[]): object {
  const { rows, meta } = pageOf(site, request, all);
  const next = `http://${request.headers.host}${request.path.replace('/api/common', '')}?page[offset]=${meta.offset + meta.limit}`;
  return { data: rows, included: [], meta, links: { next } };
}

function projectOnWire({ id, name, isInTrash }: Project): object {
  return {
    type: 'project',
    id,
    attributes: { name, properties: {} },
    relationships: {},
    meta: { 'in-trash': isInTrash },
  };
}

function runOnWire(project: Project, { id, at, isComplete, revisionId }: Run): object {
  const date = new Date(at).toISOString();
  const state = isComplete ? { status: 'Complete', 'completed-date': date } : { status: 'Incomplete' };
  return {
    type: 'run',
    id,
    attributes: {
      ...state,
      'creation-date': date,
      segment: false,
      'upload-id': id,
      'run-type': 'ANALYSIS',
      fingerprints: [],
    },
    relationships: { project: toOne('project', project.id), revision: toOne('revision', revisionId) },
  };
}

function listProjects(site: CoveritySite, request: Request): object {
  const applicationId = request.query.get('application-id');
  const all = applicationId
    ? (site.applications.find(({ id }) => id === applicationId)?.projects ?? [])
    : site.projects;
  const named = all.filter(({ name }) =>
    ['$eq', '$isubstr'].every((operator) => passes(request, `filter[project][name][${operator}]`, name)),
  );
  return listOf(site, request, named.map(projectOnWire));
}

function listApplications(site: CoveritySite, request: Request): object {
  const listsProjects = site.quirks.applicationsListProjects && request.query.has('include[application][]', 'projects');
  const rows = site.applications.map(({ id, name, projects }) => {
    const data = listsProjects ? projects.map((project) => ({ type: 'project', id: project.id })) : undefined;
    return { type: 'application', id, attributes: { name }, relationships: { projects: { links: {}, data } } };
  });
  return listOf(site, request, rows);
}

function listBranches(site: CoveritySite, request: Request): object {
  const projects = site.projects.filter(({ id }) => passes(request, 'filter[branch][project][id][$eq]', id));
  const rows = projects.flatMap((project) =>
    project.branches.map((branch) => ({
      type: 'branch',
      id: branch.id,
      attributes: { name: branch.name, 'main-for-project': branch === project.mainBranch },
      relationships: { project: toOne('project', project.id), revisions: { links: {} } },
    })),
  );
  return listOf(site, request, rows);
}

function listRuns(site: CoveritySite, request: Request): object {
  const isLatestOnly = request.query.get('recipe') === 'latest-completed-run-by-project';
  const rows = site.projects.flatMap((project) => {
    const runs = isLatestOnly ? project.runs.filter(({ isComplete }) => isComplete).slice(-1) : project.runs;
    return runs
      .filter(({ branch }) => passes(request, 'filter[run][revision][branch][id][$eq]', branch.id))
      .filter(({ isComplete }) => passes(request, 'filter[run][status][$eq]', isComplete ? 'Complete' : 'Incomplete'))
      .map((run) => runOnWire(project, run));
  });
  return listOf(site, request, rows);
}

function getRun(site: CoveritySite, _: Request, [id]: string[]): object {
  for (const project of site.projects) {
    const run = project.runs.find((one) => one.id === id);
    if (run) return { data: runOnWire(project, run) };
  }
  throw rejection(404, 'The run does not exist.');
}

export const commonRoutes: CoverityRoute[] = [
  { method: 'GET', path: `${COMMON}/projects`, handle: listProjects },
  {
    method: 'GET',
    path: `${COMMON}/projects/:id`,
    handle: (site, _, [id]) => ({ data: projectOnWire(projectWith(site, id)) }),
  },
  { method: 'GET', path: `${COMMON}/applications`, handle: listApplications },
  { method: 'GET', path: `${COMMON}/branches`, handle: listBranches },
  { method: 'GET', path: `${COMMON}/runs`, handle: listRuns },
  { method: 'GET', path: `${COMMON}/runs/:id`, handle: getRun },
];
