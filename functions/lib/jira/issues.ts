import * as z from 'zod';
import { mapConcurrently } from '../concurrent.ts';
import { RetryLater, ServiceError } from '../errors.ts';
import { chunk, isPresent } from '../lists.ts';
import { SECOND_MS } from '../time.ts';
import { issuePath, type Jira } from './api.ts';
import { type Issue, ISSUE_FIELDS, issueSchema } from './issue.ts';
import { type Coverage, coverageProperties, PROPERTY_KEYS } from './marks.ts';
import { PAGE_SIZE, quoteJql, search } from './search.ts';

/** One issue as it is now, with its description. Undefined if it is deleted or hidden from the token. */
export async function getIssue(jira: Jira, id: string): Promise<Issue | undefined> {
  const query = { fields: [...ISSUE_FIELDS, 'description'].join(), properties: PROPERTY_KEYS.join() };
  try {
    return await jira.http({ method: 'GET', path: issuePath(jira, id), query, repeatable: true, schema: issueSchema });
  } catch (error) {
    // Data Center answers 403 where Cloud answers 404.
    if (error instanceof ServiceError && (error.status === 404 || error.status === 403)) return undefined;
    throw error;
  }
}

async function getEach(jira: Jira, ids: string[]): Promise<Issue[]> {
  return (await mapConcurrently(ids, jira.policy.concurrency, (id) => getIssue(jira, id))).filter(isPresent);
}

/** The issues with any of these labels, oldest first. The search index trails writes, so the newest may be missing. */
export async function searchByLabels(jira: Jira, labels: readonly string[]): Promise<Issue[]> {
  const pages = await mapConcurrently(chunk(labels, PAGE_SIZE), jira.policy.concurrency, (some) =>
    search(jira, `labels in (${some.map(quoteJql).join(', ')})`),
  );
  return [...new Map(pages.flat().map((issue) => [issue.id, issue])).values()].toSorted(
    (a, b) => Number(a.id) - Number(b.id),
  );
}

/** The same with their properties, which on Data Center takes a call for each. */
export async function findByLabels(jira: Jira, labels: readonly string[]): Promise<Issue[]> {
  const found = await searchByLabels(jira, labels);
  return jira.isCloud
    ? found
    : mapConcurrently(found, jira.policy.concurrency, async (issue) => (await getIssue(jira, issue.id)) ?? issue);
}

async function bulkFetch(jira: Jira, issueIdsOrKeys: string[]): Promise<Issue[]> {
  const { issues, issueErrors } = await jira.http({
    method: 'POST',
    path: `${jira.api}/issue/bulkfetch`,
    body: { issueIdsOrKeys, fields: ISSUE_FIELDS, properties: PROPERTY_KEYS },
    repeatable: true,
    schema: z.object({ issues: z.array(issueSchema), issueErrors: z.array(z.unknown()).nullish() }),
  });
  if (issueErrors?.length) throw new RetryLater('Jira could not return some tickets just now.', 30 * SECOND_MS);
  return issues;
}

/** Data Center has no bulk read. Its search serves for most, and the rest are read one by one. */
async function searchThenGet(jira: Jira, ids: string[]): Promise<Issue[]> {
  const found = (await search(jira, `id in (${ids.map(Number).join(', ')})`)).filter(({ identity }) => identity);
  return [
    ...found,
    ...(await getEach(
      jira,
      ids.filter((id) => !found.some((issue) => issue.id === id)),
    )),
  ];
}

/** Issues by id, without those that are deleted or hidden. On Data Center they can be a little out of date. */
export async function fetchIssues(jira: Jira, ids: readonly string[]): Promise<Map<string, Issue>> {
  const pages = await mapConcurrently(chunk(ids, PAGE_SIZE), jira.policy.concurrency, (some) =>
    // A single issue is what a webhook has just told of, and must not come from an index that trails.
    jira.isCloud ? bulkFetch(jira, some) : (some.length === 1 ? getEach : searchThenGet)(jira, some),
  );
  return new Map(pages.flat().map((issue) => [issue.id, issue]));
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
