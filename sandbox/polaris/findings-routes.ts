import * as z from 'zod';
import type { Request } from '../http.ts';
import type { Scan } from './project.ts';
import { cursorPage, type PolarisRoute, problem } from './protocol.ts';
import { type Row, type Scope, scopeOf, select } from './selection.ts';
import type { Tenant } from './tenant.ts';
import type { Transaction, TriageValues } from './triage-log.ts';

const mediaType = 'application/vnd.polaris.findings.issues-1+json';

function propertiesOf({ at, author, values }: Transaction, withAuthor: boolean): { key: string }[] {
  const signature = withAuthor ? { author: { id: author }, timestamp: new Date(at).toISOString() } : {};
  return Object.entries(values).map(([key, value]) => ({ key, value, ...signature }));
}

function triageProperties({ quirks }: Tenant, { scan, issue }: Row): unknown[] {
  const untriaged = quirks.untriagedStatus === 'shown' ? [{ key: 'status', value: 'not-dismissed' }] : [];
  const written = scan.project.triage
    .history(issue.id)
    .flatMap((transaction) => propertiesOf(transaction, quirks.authors));
  return [...new Map([...untriaged, ...written].map((property) => [property.key, property])).values()];
}

/** A list carries only ids until more is asked for. */
function issueToWire(tenant: Tenant, { query }: Request, row: Row): object {
  const { scan, issue } = row;
  const asked = (name: string): boolean => query.get(`_include${name}`) === 'true';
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

const triageBodySchema = z.strictObject({
  filter: z.string().optional(),
  triageProperties: z
    .array(z.strictObject({ key: z.string(), value: z.union([z.string(), z.boolean(), z.null()]) }))
    .min(1),
});

const triageValuesSchema = z
  .strictObject({
    comment: z.string().nullable().optional(),
    status: z.enum(['not-dismissed', 'to-be-fixed']).optional(),
    'dismissal-reason': z.enum(['intentional', 'false-positive', 'other']).optional(),
    owner: z.guid().nullable().optional(),
    'fix-by': z.iso.datetime({ offset: true }).nullable().optional(),
  })
  .refine(
    (values) => !(values.status && values['dismissal-reason']),
    'status cannot be set together with dismissal-reason',
  )
  .refine((values) => values['dismissal-reason'] !== 'other' || values.comment, 'dismissing as other needs a comment');

function readTriageBody(body: unknown): { filter?: string; values: TriageValues } {
  const parsed = triageBodySchema.safeParse(body);
  if (!parsed.success) throw problem(400, z.prettifyError(parsed.error));
  const values = Object.fromEntries(parsed.data.triageProperties.map(({ key, value }) => [key, value]));
  const { error } = triageValuesSchema.safeParse(values);
  if (error) throw problem(400, z.prettifyError(error));
  return { filter: parsed.data.filter, values };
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
  {
    method: 'POST',
    path: '/api/findings/issues/_actions/triage',
    mediaType,
    handle(tenant, request) {
      const scope = scopeOf(tenant, request);
      // Without a filter this triages the whole project, as the real call would.
      const { filter, values } = readTriageBody(request.body);
      const rows = select(tenant, scope, filter);
      for (const { issue } of rows) scope.project.triage.request(issue.id, values);
      return { count: rows.length, _type: 'triaged-entities-count' };
    },
  },
  {
    method: 'GET',
    path: '/api/findings/issues/:id/triage-history',
    mediaType,
    handle: (tenant, request, [id = '']) =>
      cursorPage(request, scopeOf(tenant, request).project.triage.history(id).toReversed(), (transaction) => ({
        _type: 'triage-transaction',
        _links: [],
        latestAuthor: { id: transaction.author },
        latestTimestamp: new Date(transaction.at).toISOString(),
        triageProperties: propertiesOf(transaction, true),
      })),
  },
];
