import type { Request } from '../http.ts';
import { findingKeyOf, issueOnWire } from './issue-wire.ts';
import type { Branch, Project, Sighting, Transition } from './project.ts';
import { type CoverityRoute, pageOf, passes, projectWith, rejection, required, toOne } from './protocol.ts';
import type { CoveritySite } from './site.ts';

const QUERY = '/api/query/v1';
const BY_OWNER = '[issue][triage-owner]';

interface Selection {
  branch: Branch;
  rows: (Sighting & { owner?: string })[];
  meta: object;
}

/** Where a dismissal closes an issue, taking it back opens the issue again. */
function triageTransitions({ triage }: Project, key: string): Transition[] {
  const transitions: Transition[] = [];
  for (const { at } of triage.history(key)) {
    const type = triage.current(key, at).status.startsWith('dismissed') ? 'closed' : 'opened';
    if (type !== (transitions.at(-1)?.type ?? 'opened')) transitions.push({ type, at });
  }
  return transitions;
}

function select(site: CoveritySite, request: Request): Selection {
  const { quirks, clock } = site;
  const project = projectWith(site, required(request, 'project-id'), 403);
  const branchId = required(request, 'branch-id');
  const branch = project.branches.find(({ id }) => id === branchId) ?? { id: branchId, name: '' };
  const runIds = project.latestRuns(branch).map(({ id }) => id);
  if (runIds.length === 0 && quirks.noRuns === '404') throw rejection(404, 'The branch has no runs.');
  const rows = project.sightings(branch).flatMap((sighting) => {
    const { key } = sighting.issue;
    const { status, owner } = project.triage.current(key, clock.now() - quirks.listLagMs);
    const isDismissed = status.startsWith('dismissed');
    const isClosed = sighting.isFixed || (isDismissed && quirks.dismissedAreClosed);
    const isListed =
      (quirks.listsFixed || !sighting.isFixed) &&
      passes(request, 'filter[issue][status][$eq]', isClosed ? 'closed' : 'opened') &&
      passes(request, 'filter[issue][triage-status][$eq]', status) &&
      passes(request, 'filter[issue][issue-key][$eq]', key) &&
      passes(request, 'filter[issue][dismissed][$eq]', isDismissed) &&
      passes(request, 'filter[issue][triage-owner][id][$eq]', owner);
    if (!isListed) return [];
    const byTriage = quirks.dismissedAreClosed ? triageTransitions(project, key) : [];
    return [{ ...sighting, owner, transitions: [...sighting.transitions, ...byTriage] }];
  });
  const start = site.rotation % (rows.length || 1);
  return {
    branch,
    rows: project.isIndexing ? [] : [...rows.slice(start), ...rows.slice(0, start)],
    meta: { complete: !project.isIndexing, 'run-count': runIds.length, 'latest-run-ids': runIds },
  };
}

function listIssues(site: CoveritySite, request: Request): object {
  const selection = select(site, request);
  const { rows, meta } = pageOf(site, request, selection.rows);
  const onWire = rows.map((row) => issueOnWire(site, selection.branch, row, request.query.getAll('include[issue][]')));
  const included = new Map(onWire.flatMap((one) => one.included).map((one) => [`${one.type} ${one.id}`, one]));
  return {
    data: onWire.map(({ data }) => data),
    included: [...included.values()],
    meta: { ...meta, ...selection.meta },
  };
}

function countByOwner(site: CoveritySite, request: Request): object {
  if (request.query.get('group-by') !== BY_OWNER) throw rejection(400, 'The sandbox groups by owner only.');
  const selection = select(site, request);
  const counts = new Map<string, number>();
  for (const { owner = 'unassigned' } of selection.rows) counts.set(owner, (counts.get(owner) ?? 0) + 1);
  if (!site.quirks.countsUnassigned) counts.delete('unassigned');
  const { rows, meta } = pageOf(site, request, [...counts]);
  const data = rows.map(([owner, value], index) => ({
    type: 'count',
    id: String(index),
    attributes: { value },
    relationships: { path: toOne('path', 'root'), 'triage-owner': toOne('triage-owner', owner) },
  }));
  return { data, meta: { ...meta, ...selection.meta } };
}

function listGroupings(): object {
  const data = ['[issue][sub-tool]', BY_OWNER].map((value) => ({
    type: 'group-by',
    id: value,
    attributes: { name: value, value },
  }));
  return { data, meta: { offset: 0, limit: data.length, total: data.length } };
}

/** No spec covers it. It is as clients read it, and like the real one it holds source code. */
function listEvents(site: CoveritySite, request: Request): object {
  if (!request.headers['accept-language']) throw rejection(400, 'Accept-Language is required.');
  const [runId, findingKey] = [required(request, 'run-id'), required(request, 'finding-key')];
  const run = site.projects.flatMap(({ runs }) => runs).find(({ id }) => id === runId);
  const issue = [...(run?.issues.values() ?? [])].find(({ key }) => findingKeyOf(key) === findingKey);
  if (!issue) throw rejection(404, 'The run has no such finding.');
  const place = { 'line-number': issue.line, 'source-before': { 'source-code': 'query(name);' } };
  const events = [
    { ...place, 'event-type': 'MAIN', 'event-tag': 'sink', 'event-description': 'The value reaches a query.' },
    { ...place, 'event-type': 'NORMAL', 'event-tag': 'remediation', 'event-description': issue.remediation },
  ];
  return {
    data: [
      { 'main-event-line-number': issue.line, 'main-event-file-path': issue.path.split('/'), language: 'java', events },
    ],
  };
}

export const queryRoutes: CoverityRoute[] = [
  { method: 'GET', path: `${QUERY}/issues`, handle: listIssues },
  { method: 'GET', path: `${QUERY}/roll-up-counts`, handle: countByOwner },
  { method: 'GET', path: `${QUERY}/discovery/group-bys`, handle: listGroupings },
  { method: 'GET', path: '/api/code-analysis/v0/events-with-source', handle: listEvents },
];
