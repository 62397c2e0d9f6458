import type { Request } from '../http.ts';
import type { Scan } from './project.ts';
import { cursorPage, type PolarisRoute, problem } from './protocol.ts';
import { type Row, type Scope, scopeOf, select } from './selection.ts';
import type { Tenant } from './tenant.ts';
import { latestProperties } from './triage-routes.ts';

const mediaType = 'application/vnd.polaris.findings.issues-1+json';

function triageProperties({ quirks }: Tenant, { scan, issue }: Row): unknown[] {
  const untriaged = quirks.untriagedStatus === 'shown' ? [{ key: 'status', value: 'not-dismissed' }] : [];
  const written = latestProperties(scan.project.triage.history(issue.id), quirks.authors);
  return [...new Map([...untriaged, ...written].map((property) => [property.key, property])).values()];
}

/** A list carries only ids until more is asked for. */
function issueToWire(tenant: Tenant, { query }: Request, row: Row): object {
  const { scan, issue } = row;
  const asked = (name: string): boolean => query.get(`_include${name}`) === 'true';
  if (issue.failsLists && asked('OccurrenceProperties')) throw problem(500, 'Internal server error');
  return {
    id: issue.id,
    _type: 'issues',
    _links: [],
    ...(asked('Type') && { type: issue.type }),
    ...(asked('OccurrenceProperties') && { occurrenceProperties: issue.occurrenceProperties }),
    ...(asked('TriageProperties') && { triageProperties: triageProperties(tenant, row) }),
    ...(asked('FirstDetectedOn') && { firstDetectedOn: scan.project.firstDetectedOn(scan, issue) }),
    ...(asked('IssueExclusion') && { excluded: issue.excluded ?? false }),
    ...(asked('Context') && { context: { toolType: scan.assessment.toLowerCase(), scanMode: scan.scanMode } }),
    ...issue.corrupt,
  };
}

/** When a finding came and went on the branch of a request's scope, newest first. */
function detectionHistory({ project, scans: [latest] }: Scope, id: string): object[] {
  const events = project.scans
    .filter(
      (scan) =>
        scan.state === 'Completed' &&
        scan.branch === latest?.branch &&
        scan.issues.has(id) !== Boolean(scan.previous?.issues.has(id)),
    )
    .toSorted((a, b) => (a.endedAt ?? 0) - (b.endedAt ?? 0));
  if (events.length === 0) throw problem(404, 'The issue does not exist in this scope.');
  const typeOf = (scan: Scan, index: number): string =>
    scan.issues.has(id) ? (index === 0 ? 'FIRST_DETECTED' : 'DETECTED_AGAIN') : 'ABSENT';
  return events
    .map((scan, index) => ({ eventType: typeOf(scan, index), date: new Date(scan.endedAt ?? 0).toISOString() }))
    .toReversed();
}

export const findingsRoutes: PolarisRoute[] = [
  {
    method: 'GET',
    path: '/api/findings/issues/:id/detection-history',
    mediaType,
    handle: (tenant, request, [id = '']) => ({
      _type: 'detection-history-events',
      _links: [],
      history: detectionHistory(scopeOf(tenant, request), id),
    }),
  },
  {
    method: 'GET',
    path: '/api/findings/issues',
    mediaType,
    handle(tenant, request) {
      const rows = select(tenant, scopeOf(tenant, request), request.query.get('_filter'));
      return cursorPage(request, rows, (row) => issueToWire(tenant, request, row), tenant.maxPageSize);
    },
  },
];
