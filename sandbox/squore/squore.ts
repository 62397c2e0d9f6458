/** A stand-in for the three lists that Squore's manual shows. It takes no writes. */
import { type Clock, createClock } from '../clock.ts';
import { type App, findRoute, type Reply, type Request, type Route } from '../http.ts';
import { serve, type Server } from '../server.ts';
import { listReply, refuse } from './lists.ts';
import { Site } from './site.ts';
import { findingWire, projectWire } from './wire.ts';

type Handle = (site: Site, request: Request, params: string[]) => Reply;

const listProjects: Handle = (site, request) =>
  listReply(
    site,
    request,
    site.projects.map((project) => projectWire(site.quirks, project)),
  );

const listArtefacts: Handle = (site, request, [name]) => {
  const version = site.projects.find((project) => project.name === name)?.shown ?? refuse(404, 'No such version');
  return listReply(site, request, version.artefacts);
};

const listFindings: Handle = (site, request, [id]) => {
  const { quirks } = site;
  for (const project of site.projects) {
    for (const { version } of project.branches) {
      const asked = version?.artefacts.find((artefact) => String(artefact.id) === id);
      if (!version || !asked) continue;
      const listsRelaxed =
        quirks.relaxed === 'listed' ||
        (quirks.relaxed === 'on-request' && request.query.get('where')?.startsWith('status'));
      const isAbove = (path: string): boolean => !asked.path || (asked.type.id === 'C_FILE' && asked.path === path);
      const rows = version.findings
        .filter(({ artefact, path }) => artefact === asked || (quirks.descendants === 'included' && isAbove(path)))
        .map((finding) => ({ finding, status: project.statuses.get(finding.key) ?? 'OPEN' }))
        .filter(({ status }) => listsRelaxed || !status.startsWith('RELAXED_'))
        .map(({ finding, status }) => findingWire(quirks, finding, status, request.query.has('fields')));
      const related = { project: `/api/projects/${project.id}`, version: `/api/versions/${version.id}` };
      return listReply(site, request, rows, related);
    }
  }
  return refuse(404, 'No such artefact');
};

const ROUTES: Route<Handle>[] = [
  { method: 'GET', path: '/api/projects', handle: listProjects },
  { method: 'GET', path: '/api/projects/:name/artefacts', handle: listArtefacts },
  { method: 'GET', path: '/api/artefacts/:id/findings', handle: listFindings },
];

function squoreApp(site: Site): App {
  return (request) => {
    const { route, params } = findRoute(ROUTES, request.method, request.path) ?? refuse(404, 'Not found');
    if (request.headers.authorization !== `Bearer ${site.token}`) refuse(401, 'Unauthorized');
    // Without a version, an administrator's setting would decide the format.
    if (request.headers.accept !== 'application/vnd.squore.app-v2+json') refuse(406, 'Only v2 is imitated');
    return route.handle(site, request, params);
  };
}

/** Starts an empty Squore on loopback. */
export async function startSquore(
  clock: Clock = createClock(),
): Promise<{ server: Server; site: Site; secrets: Record<string, string> }> {
  const site = new Site(clock);
  return { server: await serve(squoreApp(site)), site, secrets: { SQUORE_API_TOKEN: site.token } };
}
