import * as z from 'zod';
import { issueToWire } from './issue-wire.ts';
import { bodyOf, type Call, type JiraRoute, refusal, visibleIssues } from './protocol.ts';
import { type Issue, Site } from './site.ts';

const STRING = String.raw`"(?:[^"\\]|\\.)*"`;
const LABEL_QUERY = new RegExp(
  String.raw`^labels in \((${STRING}(?:, ?${STRING})*)\)(?: ORDER BY created (ASC|DESC))?$`,
  'i',
);

const ID_QUERY = /^id in \((\d+(?:, ?\d+)*)\)(?: ORDER BY created (ASC|DESC))?$/i;

const MOVED_CLAUSE = / AND updated >= -(\d+)m AND \(statusCategory = Done OR status CHANGED AFTER -(\d+)m\)/i;

/** Only changes of status and resolution count as updates here. */
function hasMoved({ clock, searchLagMs }: Site, issue: Issue, [, updated, changed]: RegExpExecArray): boolean {
  const within = (minutes: string | undefined, at: number): boolean =>
    at >= clock.now() - Number(minutes) * 60_000 && at <= clock.now() - searchLagMs;
  return (
    issue.changes.some(({ at }) => within(updated, at)) &&
    (issue.project.workflow.statuses[issue.status] === 'done' ||
      issue.changes.some(({ at, fields }) => fields.includes('status') && within(changed, at)))
  );
}

/** Understands `labels in (...)`, `id in (...)` and one clause on recent moves, and finds only what the index has caught up with. */
function runJql(call: Call, query: string, validates = false): Issue[] {
  const moved = MOVED_CLAUSE.exec(query);
  const jql = query.replace(MOVED_CLAUSE, '');
  if (/^\s*(order by|$)/i.test(jql))
    throw refusal(400, 'Unbounded JQL queries are not allowed here. Please add a search restriction to your query.');
  const [, labels, labelOrder] = LABEL_QUERY.exec(jql) ?? [];
  const [, idList, idOrder] = ID_QUERY.exec(jql) ?? [];
  if (!labels && !idList)
    throw refusal(400, 'Error in the JQL Query: the sandbox understands only labels in ("...") and id in (...).');
  const ids = idList?.split(/, ?/) ?? [];
  const visible = visibleIssues(call);
  const absent = ids.find((id) => !visible.some((issue) => issue.id === id));
  if (validates && absent) throw refusal(400, `A value with ID '${absent}' does not exist for the field 'id'.`);
  const wanted = new Set<unknown>(
    labels?.match(new RegExp(STRING, 'g'))?.map((quoted) => quoted.slice(1, -1).replace(/\\(.)/g, '$1')),
  );
  const indexedUntil = call.site.clock.now() - call.site.searchLagMs;
  const found = visible.filter(
    ({ id, createdAt, fields, archived }) =>
      !archived &&
      createdAt <= indexedUntil &&
      (ids.includes(id) || [fields.labels].flat().some((label) => wanted.has(label))),
  );
  const matching = moved ? found.filter((issue) => hasMoved(call.site, issue, moved)) : found;
  return (labelOrder ?? idOrder)?.toUpperCase() === 'ASC' ? matching : matching.toReversed();
}

const selection = { fields: z.array(z.string()).optional(), properties: z.array(z.string()).max(5).optional() };
const dataCenterSearchSchema = z.strictObject({
  jql: z.string(),
  fields: selection.fields,
  startAt: z.int().default(0),
  maxResults: z.int().default(50),
  validateQuery: z.boolean().default(true),
});
const cloudSearchSchema = z.strictObject({
  ...selection,
  jql: z.string(),
  maxResults: z.int().default(50),
  nextPageToken: z.string().nullish(),
});
const bulkFetchSchema = z.strictObject({ ...selection, issueIdsOrKeys: z.array(z.string()).min(1).max(100) });

/** Data Center has neither tokens nor a bulk read, and its search returns no properties. */
export const dataCenterSearchRoutes: JiraRoute[] = [
  {
    method: 'POST',
    path: '/search',
    handle(call) {
      const { jql, fields, startAt, maxResults, validateQuery } = bodyOf(call, dataCenterSearchSchema);
      const found = runJql(call, jql, validateQuery);
      const issues = found.slice(startAt, startAt + maxResults).map((issue) => issueToWire(call.site, issue, fields));
      return { status: 200, body: { startAt, maxResults, total: found.length, issues } };
    },
  },
];

export const cloudSearchRoutes: JiraRoute[] = [
  ...['GET', 'POST'].map((method) => ({
    method,
    path: '/search',
    handle(): never {
      throw refusal(410, 'The requested API has been removed. Please migrate to the /rest/api/3/search/jql API.');
    },
  })),
  {
    method: 'POST',
    path: '/search/jql',
    handle(call) {
      const { jql, fields, properties, maxResults, nextPageToken } = bodyOf(call, cloudSearchSchema);
      const found = runJql(call, jql);
      const start = Number(atob(nextPageToken ?? ''));
      const end = start + Math.min(maxResults, 100);
      const issues = found.slice(start, end).map((issue) => issueToWire(call.site, issue, fields, properties));
      return {
        status: 200,
        body: { issues, isLast: end >= found.length, ...(end < found.length && { nextPageToken: btoa(String(end)) }) },
      };
    },
  },
  {
    method: 'POST',
    path: '/issue/bulkfetch',
    handle(call) {
      const { issueIdsOrKeys, fields, properties } = bodyOf(call, bulkFetchSchema);
      const issues = visibleIssues(call).filter(
        ({ id, key }) => issueIdsOrKeys.includes(id) || issueIdsOrKeys.includes(key),
      );
      return {
        status: 200,
        body: { issues: issues.map((issue) => issueToWire(call.site, issue, fields, properties)), issueErrors: [] },
      };
    },
  },
];
