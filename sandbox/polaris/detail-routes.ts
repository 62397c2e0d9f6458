/** What Polaris knows of a finding beyond a list's row: its occurrences, code, guidance and dependency paths. */
import type { Request } from '../http.ts';
import { readFilter } from './filter.ts';
import { type Issue, type Property, uuidFor } from './issues.ts';
import { cursorPage, type PolarisRoute, problem } from './protocol.ts';
import { scopeOf, select } from './selection.ts';
import type { Tenant } from './tenant.ts';

const mediaType = 'application/vnd.polaris.findings.occurrences-1+json';

interface Occurrence {
  id: string;
  issue: Issue;
  properties: Property[];
}

function valueOf({ occurrenceProperties }: Issue, name: string): unknown {
  return occurrenceProperties.find(({ key }) => key === name)?.value;
}

/** The one that a list shows comes last, as nothing promises that it is the first. */
function occurrencesOf(issue: Issue): Occurrence[] {
  const others = (issue.alsoAt ?? []).map(([location, line]) => [
    ...issue.occurrenceProperties.filter(({ key }) => key !== 'location' && key !== 'line-number'),
    { key: 'location', value: location },
    { key: 'line-number', value: line },
  ]);
  return [...others, issue.occurrenceProperties].map((properties, index) => ({
    id: uuidFor(issue.id, index),
    issue,
    properties,
  }));
}

function valuesOf({ id, issue, properties }: Occurrence, key: string): string[] | null | undefined {
  if (!key.startsWith('occurrence:')) return undefined;
  const own = [{ key: 'id', value: id }, { key: 'issue-id', value: issue.id }, ...properties];
  const value = own.find((property) => `occurrence:${property.key}` === key)?.value;
  return value === undefined ? null : [typeof value === 'string' ? value : JSON.stringify(value)];
}

function occurrencesIn(tenant: Tenant, request: Request): Occurrence[] {
  const filter = readFilter(request.query.get('_filter'), valuesOf);
  return select(tenant, scopeOf(tenant, request), undefined)
    .flatMap(({ issue }) => occurrencesOf(issue))
    .filter((occurrence) => filter.matches(occurrence));
}

/** Only occurrences in source code have a snippet and guidance. */
function inSource(
  tenant: Tenant,
  request: Request,
  id: string | undefined,
): { path: string; line: number; source: string[] } {
  const occurrence = occurrencesIn(tenant, request).find((one) => one.id === id);
  const own = occurrence && { ...occurrence.issue, occurrenceProperties: occurrence.properties };
  if (!own?.source) throw problem(404, 'Requested resource is not found');
  return { path: String(valueOf(own, 'location')), line: Number(valueOf(own, 'line-number')), source: own.source };
}

function excerpt(start: number, lines: string[]): object | null {
  if (lines.length === 0) return null;
  return { 'start-line': start, 'end-line': start + lines.length - 1, 'source-code': `${lines.join('\n')}\n` };
}

export const detailRoutes: PolarisRoute[] = [
  {
    method: 'GET',
    path: '/api/findings/occurrences',
    mediaType,
    handle: (tenant, request) =>
      cursorPage(request, occurrencesIn(tenant, request), ({ id, issue, properties }) => ({
        id,
        tenantId: uuidFor('tenant'),
        _type: 'occurrences',
        _links: [],
        ...(request.query.get('_includeProperties') === 'true' && { properties }),
        ...(request.query.get('_includeType') === 'true' && { type: issue.type }),
      })),
  },
  {
    method: 'GET',
    path: '/api/findings/occurrences/:id/snippet',
    mediaType,
    handle(tenant, request, [id]) {
      const { path, line, source } = inSource(tenant, request, id);
      const middle = source.length >> 1;
      const main = {
        'event-type': 'MAIN',
        'event-description': 'The value is used here.',
        'file-path': path,
        'line-number': line,
        'source-before': excerpt(line - middle, source.slice(0, middle)),
        'source-after': excerpt(line, source.slice(middle)),
      };
      const earlier = {
        'event-type': 'PATH',
        'file-path': 'Caller.java',
        'line-number': 1,
        'source-before': null,
        'source-after': excerpt(1, ['call();']),
      };
      return { 'main-event-file-path': path, 'main-event-line-number': line, events: [earlier, main] };
    },
  },
  {
    method: 'GET',
    path: '/api/findings/occurrences/:id/assist',
    mediaType,
    handle(tenant, request, [id]) {
      const { line, source } = inSource(tenant, request, id);
      return {
        id: uuidFor(id, 'assist'),
        summary: 'A value is trusted.',
        codeAnalysis: '• The code uses a value.\n',
        analysis: `Line ${line} trusts a value.\n`,
        suggestedFix: `check();\n${source.join('\n')}\n`,
        feedbackResponses: [],
      };
    },
  },
  {
    method: 'GET',
    path: '/api/findings/component-origins/:id/matches',
    mediaType: 'application/vnd.polaris.findings.component-origins-1+json',
    handle(tenant, request, [id]) {
      const row = select(tenant, scopeOf(tenant, request), undefined).find(
        ({ issue }) => valueOf(issue, 'component-origin-id') === id,
      );
      return cursorPage(request, row?.issue.matches ?? [], (match) => ({
        id: uuidFor(id, match),
        ...(typeof match === 'string'
          ? { matchType: 'FILE_EXACT', fileUri: `file:///${match}` }
          : { matchType: `FILE_DEPENDENCY_${match.length > 1 ? 'TRANSITIVE' : 'DIRECT'}`, externalIds: match }),
      }));
    },
  },
];
