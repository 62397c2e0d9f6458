import * as z from 'zod';
import { RetryLater } from '../errors.ts';
import { SECOND_MS } from '../time.ts';
import type { Jira } from './api.ts';
import { type Issue, ISSUE_FIELDS, issueSchema } from './issue.ts';
import { PROPERTY_KEYS } from './marks.ts';

export const PAGE_SIZE = 100;

export function quoteJql(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n').replaceAll('\r', '\\r')}"`;
}

function incomplete(): RetryLater {
  return new RetryLater("Jira's search repeats or shifts its pages, so the result may be incomplete.", 30 * SECOND_MS);
}

async function searchCloud(jira: Jira, jql: string): Promise<Issue[]> {
  const issues: Issue[] = [];
  const tokens = new Set<string>();
  for (let nextPageToken: string | undefined; ;) {
    const page = await jira.http({
      method: 'POST',
      path: `${jira.api}/search/jql`,
      alwaysExists: true,
      body: { jql, fields: ISSUE_FIELDS, properties: PROPERTY_KEYS, maxResults: PAGE_SIZE, nextPageToken },
      repeatable: true,
      schema: z.object({
        issues: z.array(issueSchema),
        nextPageToken: z.string().nullish(),
        isLast: z.boolean().optional(),
      }),
    });
    issues.push(...page.issues);
    if (!page.nextPageToken || page.isLast) return issues;
    if (tokens.has(page.nextPageToken)) throw incomplete();
    nextPageToken = page.nextPageToken;
    tokens.add(nextPageToken);
  }
}

async function searchDataCenter(jira: Jira, jql: string): Promise<Issue[]> {
  const issues: Issue[] = [];
  for (let expected: number | undefined; ;) {
    const page = await jira.http({
      method: 'POST',
      path: `${jira.api}/search`,
      alwaysExists: true,
      // With validation on, one id that no longer exists fails the whole query.
      body: { jql, fields: ISSUE_FIELDS, startAt: issues.length, maxResults: PAGE_SIZE, validateQuery: false },
      repeatable: true,
      schema: z.object({ issues: z.array(issueSchema), total: z.number() }),
    });
    issues.push(...page.issues);
    expected ??= page.total;
    if (page.total !== expected || (page.issues.length === 0 && issues.length < expected)) throw incomplete();
    if (issues.length >= expected) return issues;
  }
}

/** The index trails writes, so results may be missing or out of date. Data Center's come without properties. */
export function search(jira: Jira, jql: string): Promise<Issue[]> {
  return (jira.isCloud ? searchCloud : searchDataCenter)(jira, `${jql} ORDER BY created ASC`);
}
