import * as z from 'zod';
import { issueToWire } from './issue-wire.ts';
import { bodyOf, type Call, type JiraRoute, refusal, visibleIssues } from './protocol.ts';
import type { Issue } from './site.ts';

const STRING = String.raw`"(?:[^"\\]|\\.)*"`;
const LABEL_QUERY = new RegExp(
  String.raw`^labels in \((${STRING}(?:, ?${STRING})*)\)(?: ORDER BY created (ASC|DESC))?$`,
  'i',
);

/** Understands `labels in (...)` alone, and finds only what the index has caught up with. */
function runJql(call: Call, jql: string): Issue[] {
  if (/^\s*(order by|$)/i.test(jql))
    throw refusal(400, 'Unbounded JQL queries are not allowed here. Please add a search restriction to your query.');
  const [, list, order] = LABEL_QUERY.exec(jql) ?? [];
  if (!list) throw refusal(400, 'Error in the JQL Query: the sandbox understands only labels in ("...").');
  const wanted = new Set<unknown>(
    list.match(new RegExp(STRING, 'g'))?.map((quoted) => quoted.slice(1, -1).replace(/\\(.)/g, '$1')),
  );
  const indexedUntil = call.site.clock.now() - call.site.searchLagMs;
  const found = visibleIssues(call).filter(
    ({ createdAt, fields }) => createdAt <= indexedUntil && [fields.labels].flat().some((label) => wanted.has(label)),
  );
  return order?.toUpperCase() === 'ASC' ? found : found.toReversed();
}

const selection = { fields: z.array(z.string()).optional(), properties: z.array(z.string()).max(5).optional() };

export const searchRoutes: JiraRoute[] = [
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
      const schema = z.strictObject({
        ...selection,
        jql: z.string(),
        maxResults: z.int().default(50),
        nextPageToken: z.string().nullish(),
      });
      const { jql, fields, properties, maxResults, nextPageToken } = bodyOf(call, schema);
      const found = runJql(call, jql);
      const start = Number(atob(nextPageToken ?? ''));
      const end = start + Math.min(maxResults, 100);
      const issues = found.slice(start, end).map((issue) => issueToWire(issue, fields, properties));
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
      const { issueIdsOrKeys, fields, properties } = bodyOf(
        call,
        z.strictObject({ ...selection, issueIdsOrKeys: z.array(z.string()).min(1).max(100) }),
      );
      const issues = visibleIssues(call).filter(
        ({ id, key }) => issueIdsOrKeys.includes(id) || issueIdsOrKeys.includes(key),
      );
      return {
        status: 200,
        body: { issues: issues.map((issue) => issueToWire(issue, fields, properties)), issueErrors: [] },
      };
    },
  },
];
