import * as z from 'zod';
import { RetryLater } from '../util/errors.ts';
import { SECOND_MS } from '../util/time.ts';
import type { Jira } from './api.ts';
import { ISSUE_FIELDS } from './issue.ts';
import { PROPERTY_KEYS } from './marks.ts';

export const PAGE_SIZE = 100;

export function quoteJql(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n').replaceAll('\r', '\\r')}"`;
}

function incomplete(): RetryLater {
  return new RetryLater("Jira's search repeats or shifts its pages, so the result may be incomplete.", 30 * SECOND_MS);
}

function pageSize({ sample }: Jira): number {
  return sample?.pageSize ?? PAGE_SIZE;
}

function isSampled({ sample }: Jira, rows: unknown[]): boolean {
  return rows.length >= (sample?.rows ?? Infinity);
}

async function searchCloud<T>(jira: Jira, jql: string, row: z.ZodType<T>): Promise<T[]> {
  const issues: T[] = [];
  const tokens = new Set<string>();
  for (let nextPageToken: string | undefined; ;) {
    const page = await jira.http({
      method: 'POST',
      path: `${jira.api}/search/jql`,
      alwaysExists: true,
      body: { jql, fields: ISSUE_FIELDS, properties: PROPERTY_KEYS, maxResults: pageSize(jira), nextPageToken },
      repeatable: true,
      schema: z.object({
        issues: z.array(row),
        nextPageToken: z.string().nullish(),
        isLast: z.boolean().optional(),
      }),
    });
    issues.push(...page.issues);
    if (!page.nextPageToken || page.isLast || isSampled(jira, issues)) return issues;
    if (tokens.has(page.nextPageToken)) throw incomplete();
    nextPageToken = page.nextPageToken;
    tokens.add(nextPageToken);
  }
}

async function searchDataCenter<T>(jira: Jira, jql: string, row: z.ZodType<T>): Promise<T[]> {
  const issues: T[] = [];
  for (let expected: number | undefined; ;) {
    const page = await jira.http({
      method: 'POST',
      path: `${jira.api}/search`,
      alwaysExists: true,
      // With validation on, one id that no longer exists fails the whole query.
      body: { jql, fields: ISSUE_FIELDS, startAt: issues.length, maxResults: pageSize(jira), validateQuery: false },
      repeatable: true,
      schema: z.object({ issues: z.array(row), total: z.number() }),
    });
    issues.push(...page.issues);
    expected ??= page.total;
    if (page.total !== expected || (page.issues.length === 0 && issues.length < expected)) throw incomplete();
    if (issues.length >= expected || isSampled(jira, issues)) return issues;
  }
}

/** The index trails writes, so results may be missing or out of date. Data Center's come without properties. */
export function search<T>(jira: Jira, jql: string, row: z.ZodType<T>): Promise<T[]> {
  return (jira.isCloud ? searchCloud : searchDataCenter)(jira, `${jql} ORDER BY created ASC`, row);
}
