import * as z from 'zod';
import { mapConcurrently } from '../concurrent.ts';
import { RetryLater } from '../errors.ts';
import { chunk } from '../lists.ts';
import { SECOND_MS } from '../time.ts';
import { issuePath, type Jira } from './api.ts';
import { type Coverage, coverageProperties, identityIn, PROPERTY_KEYS, readCoverage } from './marks.ts';

export interface Issue {
  id: string;
  key: string;
  identity?: string;
  coverage?: Coverage;
  summary: string;
  done: boolean;
}

const PER_CALL = 100;
const FIELDS = ['summary', 'labels', 'status'];

const issueSchema = z
  .object({
    id: z.string().regex(/^\d+$/),
    key: z.string(),
    fields: z.object({
      summary: z.string().nullish(),
      labels: z.array(z.string()).nullish(),
      status: z.object({ statusCategory: z.object({ key: z.string() }) }),
    }),
    properties: z.record(z.string(), z.unknown()).nullish(),
  })
  .transform(({ id, key, fields, properties }): Issue => {
    const coverage = readCoverage(properties ?? {});
    return {
      id,
      key,
      identity: coverage?.identity ?? identityIn(fields.labels ?? []),
      coverage,
      summary: fields.summary ?? '',
      done: fields.status.statusCategory.key === 'done',
    };
  });

function quote(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}

async function search(jira: Jira, jql: string): Promise<Issue[]> {
  const issues: Issue[] = [];
  const tokens = new Set<string>();
  for (let nextPageToken: string | undefined; ;) {
    const page = await jira.http({
      method: 'POST',
      path: `${jira.api}/search/jql`,
      body: { jql, fields: FIELDS, properties: PROPERTY_KEYS, maxResults: PER_CALL, nextPageToken },
      repeatable: true,
      schema: z.object({
        issues: z.array(issueSchema),
        nextPageToken: z.string().nullish(),
        isLast: z.boolean().optional(),
      }),
    });
    issues.push(...page.issues);
    if (!page.nextPageToken || page.isLast) return issues;
    if (tokens.has(page.nextPageToken))
      throw new RetryLater("Jira's search repeats its pages, so the result may be incomplete.", 30 * SECOND_MS);
    nextPageToken = page.nextPageToken;
    tokens.add(nextPageToken);
  }
}

/** The issues with any of these labels, oldest first. The search index trails writes, so the newest may be missing. */
export async function findByLabels(jira: Jira, labels: readonly string[]): Promise<Issue[]> {
  const pages = await mapConcurrently(chunk(labels, PER_CALL), jira.policy.concurrency, (some) =>
    search(jira, `labels in (${some.map(quote).join(', ')}) ORDER BY created ASC`),
  );
  return [...new Map(pages.flat().map((issue) => [issue.id, issue])).values()].toSorted(
    (a, b) => Number(a.id) - Number(b.id),
  );
}

/** The current state of issues, by id. One that is deleted or hidden from the token is left out. */
export async function fetchIssues(jira: Jira, ids: readonly string[]): Promise<Map<string, Issue>> {
  const pages = await mapConcurrently(chunk(ids, PER_CALL), jira.policy.concurrency, (issueIdsOrKeys) =>
    jira.http({
      method: 'POST',
      path: `${jira.api}/issue/bulkfetch`,
      body: { issueIdsOrKeys, fields: FIELDS, properties: PROPERTY_KEYS },
      repeatable: true,
      schema: z.object({ issues: z.array(issueSchema), issueErrors: z.array(z.unknown()).nullish() }),
    }),
  );
  if (pages.some(({ issueErrors }) => issueErrors?.length))
    throw new RetryLater('Jira could not return some tickets just now.', 30 * SECOND_MS);
  return new Map(pages.flatMap(({ issues }) => issues).map((issue) => [issue.id, issue]));
}

export async function writeCoverage(jira: Jira, id: string, coverage: Coverage): Promise<void> {
  for (const { key, value } of coverageProperties(coverage)) {
    await jira.http({
      method: 'PUT',
      path: `${issuePath(jira, id)}/properties/${key}`,
      body: value,
      repeatable: true,
      schema: z.unknown(),
    });
  }
}
