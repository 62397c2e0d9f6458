import { readFilter } from './filter.ts';
import { uuidFor } from './issues.ts';
import type { Project, Scan } from './project.ts';
import { offsetPage, type PolarisRoute, problem } from './protocol.ts';

interface Resource {
  id: string;
  name: string;
  projectSubResourceType: string;
  default: boolean;
  project: { id: string; name: string };
  application: { id: string; name: string };
}

function resourcesOf({ id, name, application, branches }: Project): Resource[] {
  const owners = { project: { id, name }, application };
  if (branches.length === 0)
    return [{ id: uuidFor(id, 'profile'), name, projectSubResourceType: 'PROFILE', default: false, ...owners }];
  return branches.map((branch) => ({
    id: branch.id,
    name: branch.name,
    projectSubResourceType: 'BRANCH',
    default: branch.isDefault,
    ...owners,
  }));
}

function resourceValues(row: Resource, key: string): string[] | undefined {
  const values: Record<string, string> = {
    id: row.id,
    name: row.name,
    default: String(row.default),
    projectSubResourceType: row.projectSubResourceType,
    'project.id': row.project.id,
    'project.name': row.project.name,
    'application.id': row.application.id,
    'application.name': row.application.name,
  };
  return values[key] === undefined ? undefined : [values[key]];
}

function scanValues(scan: Scan, key: string): string[] | undefined {
  const values: Record<string, string | undefined> = {
    projectId: scan.project.id,
    applicationId: scan.project.application.id,
    branchId: scan.branch?.id,
    state: scan.state.toUpperCase().replace(' ', '_'),
    assessmentType: scan.assessment,
    scanMode: scan.scanMode,
    testMode: scan.testMode,
  };
  return values[key] === undefined ? undefined : [values[key]];
}

function scanToWire(scan: Scan): unknown {
  const started = new Date(scan.startedAt).toISOString();
  return {
    id: scan.id,
    shortId: scan.id.slice(0, 7).toUpperCase(),
    applicationId: scan.project.application.id,
    projectId: scan.project.id,
    branchId: scan.branch?.id,
    profileDetails: scan.branch ? undefined : { id: uuidFor(scan.project.id, 'profile') },
    state: { name: scan.state, progress: scan.endedAt ? 100 : 50 },
    createdDate: started,
    startDate: started,
    testDuration: (scan.endedAt ?? scan.startedAt) - scan.startedAt,
    assessmentType: scan.assessment,
    scanMode: scan.scanMode,
    testMode: scan.testMode,
    prevTestId: scan.previous?.id,
  };
}

export const portfolioRoutes: PolarisRoute[] = [
  {
    method: 'GET',
    path: '/api/portfolios/',
    mediaType: 'application/vnd.polaris.portfolios-1+json',
    handle: (tenant, request) => offsetPage(request, [tenant.portfolioId], (id) => ({ id })),
  },
  {
    method: 'GET',
    path: '/api/portfolios/:id/project-sub-resources',
    mediaType: 'application/vnd.polaris.portfolios.project-sub-resources-1+json',
    handle(tenant, request, [portfolioId]) {
      if (portfolioId !== tenant.portfolioId) throw problem(400, 'The portfolio does not exist.');
      const filter = readFilter(request.query.get('_filter'), resourceValues);
      return offsetPage(
        request,
        tenant.projects.flatMap(resourcesOf).filter((row) => filter.matches(row)),
        (row) => row,
      );
    },
  },
  {
    method: 'GET',
    path: '/api/tests',
    mediaType: 'application/vnd.polaris.tests.tests-list-1+json',
    handle(tenant, request) {
      const filter = readFilter(request.query.get('_filter'), scanValues);
      const [field, direction] = (request.query.get('_sort') ?? 'startDate|desc').split('|');
      if (field !== 'startDate' && field !== 'updatedDate')
        throw problem(400, `The sandbox does not sort by ${field}.`);
      const order = (scan: Scan): number =>
        (field === 'startDate' ? scan.startedAt : scan.updated) * (direction === 'desc' ? -1 : 1);
      const scans = tenant.projects.flatMap((project) => project.scans).filter((scan) => filter.matches(scan));
      return offsetPage(
        request,
        scans.toSorted((a, b) => order(a) - order(b)),
        scanToWire,
      );
    },
  },
];
