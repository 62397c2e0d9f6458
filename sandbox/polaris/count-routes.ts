import { DAY_MS } from '../clock.ts';
import type { Request } from '../http.ts';
import { cursorPage, type PolarisRoute, problem } from './protocol.ts';
import { type Row, scopeOf, select, valuesOf } from './selection.ts';
import type { Tenant } from './tenant.ts';

const mediaType = 'application/vnd.polaris.findings.issues-1+json';
const TOOL_IDS: Record<string, string> = { CAPTURE_ANALYSIS: 'coverity', SCA_PACKAGE: 'blackduck_package' };

function countsOf(tenant: Tenant, request: Request): object[] {
  const { query } = request;
  const keys = query.get('_group')?.split(',') ?? [];
  const ungroupable = keys.find((key) => !/^(occurrence|triage|context|type):/.test(key) || key === 'type:in-taxon');
  if (ungroupable) throw problem(400, `Issues cannot be grouped by ${ungroupable}.`);

  const groups = new Map<string, { group: object[]; rows: Row[] }>();
  for (const row of select(tenant, scopeOf(tenant, request), query.get('_filter'))) {
    const group = keys.map((key) => ({ key, value: valuesOf(tenant, row, key)?.[0] }));
    const entry = groups.get(JSON.stringify(group)) ?? { group, rows: [] };
    groups.set(JSON.stringify(group), entry);
    entry.rows.push(row);
  }
  const ageOf = ({ scan, issue }: Row): number =>
    tenant.clock.now() - Date.parse(scan.project.firstDetectedOn(scan, issue));
  return [...groups.values()].map(({ group, rows }) => ({
    group,
    count: rows.length,
    _type: 'issue-counts',
    ...(query.get('_includeAverageAge') === 'true' && {
      averageAgeInDays: Math.ceil(rows.reduce((total, row) => total + ageOf(row), 0) / rows.length / DAY_MS),
    }),
  }));
}

/** One entry for each scan, whatever its findings' triage. The spec knows no DAST here. */
function countsOverTime(tenant: Tenant, request: Request): object[] {
  const { project, branch } = scopeOf(tenant, request);
  if (['_lastXDays', '_fromDate', '_toDate'].some((name) => request.query.has(name)))
    throw problem(400, 'The sandbox counts from the first test only.');
  return project.scans
    .filter((scan) => scan.branch === branch && scan.state === 'Completed' && !/DAST|IDE|PREFLIGHT/.test(scan.testMode))
    .map(({ issues, previous, endedAt, assessment, scanMode }) => ({
      detectedCount: issues.size,
      absentCount: [...(previous?.issues.keys() ?? [])].filter((id) => !issues.has(id)).length,
      date: new Date(endedAt ?? 0).toISOString(),
      toolType: assessment.toLowerCase(),
      toolId: TOOL_IDS[scanMode] ?? scanMode.toLowerCase(),
    }));
}

export const countRoutes: PolarisRoute[] = [
  {
    method: 'GET',
    path: '/api/findings/issues/_actions/count',
    mediaType,
    handle: (tenant, request) => cursorPage(request, countsOf(tenant, request), (count) => count),
  },
  {
    method: 'GET',
    path: '/api/findings/issues/_actions/count-over-time',
    mediaType,
    handle: (tenant, request) => ({
      _type: 'issue-counts-over-time',
      _links: [],
      issuesOverTime: countsOverTime(tenant, request),
    }),
  },
];
