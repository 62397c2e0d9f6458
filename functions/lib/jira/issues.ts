/** Searches for issues, and reads them by id. */

import * as z from 'zod';
import { type Coverage, type Issue, withOwnNames } from '../model/issue.ts';
import { fallbackIf, hasStatus, mayConcernOneItem, RetryLater, ServiceError } from '../util/errors.ts';
import { createHalver, mayBeOneBadRow } from '../util/failures.ts';
import { chunk, isPresent, mapConcurrently } from '../util/lists.ts';
import { MINUTE_MS, SECOND_MS } from '../util/time.ts';
import { inOwnLanguage, issuePath, type Jira, proveSignedIn } from './api.ts';
import { foundIssueSchema, ISSUE_FIELDS, issueSchema } from './issue.ts';
import { coverageProperties, PRODUCT_LABEL, PROPERTY_KEYS } from './marks.ts';

const PAGE_SIZE = 100;

export function quoteJql(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n').replaceAll('\r', '\\r')}"`;
}

function incomplete(): RetryLater {
  return new RetryLater("Jira's search repeats or shifts its pages, so the result may be incomplete.", 30 * SECOND_MS);
}

async function searchCloud<T>(jira: Jira, jql: string, row: z.ZodType<T>): Promise<T[]> {
  const { pageSize = PAGE_SIZE, rows: enough = Infinity } = jira.sample ?? {};
  const issues: T[] = [];
  const tokens = new Set<string>();
  for (let nextPageToken: string | undefined; ;) {
    const page = await jira.http({
      method: 'POST',
      path: `${jira.api}/search/jql`,
      alwaysExists: true,
      body: { jql, fields: ISSUE_FIELDS, properties: PROPERTY_KEYS, maxResults: pageSize, nextPageToken },
      repeatable: true,
      schema: z.object({ issues: z.array(row), nextPageToken: z.string().nullish(), isLast: z.boolean().optional() }),
    });
    issues.push(...page.issues);
    if (!page.nextPageToken || page.isLast || issues.length >= enough) return issues;
    if (tokens.has(page.nextPageToken)) throw incomplete();
    nextPageToken = page.nextPageToken;
    tokens.add(nextPageToken);
  }
}

async function searchDataCenter<T>(jira: Jira, jql: string, row: z.ZodType<T>): Promise<T[]> {
  const { pageSize = PAGE_SIZE, rows: enough = Infinity } = jira.sample ?? {};
  const issues: T[] = [];
  for (let expected: number | undefined; ;) {
    const page = await jira.http({
      method: 'POST',
      path: `${jira.api}/search`,
      alwaysExists: true,
      // With validation on, one id that no longer exists fails the whole query.
      body: { jql, fields: ISSUE_FIELDS, startAt: issues.length, maxResults: pageSize, validateQuery: false },
      repeatable: true,
      schema: z.object({ issues: z.array(row), total: z.number() }),
    });
    issues.push(...page.issues);
    expected ??= page.total;
    if (page.total !== expected || (page.issues.length === 0 && issues.length < expected)) throw incomplete();
    if (issues.length >= expected || issues.length >= enough) return issues;
  }
}

/** The index trails writes, so results may be missing or out of date. Data Center's come without properties. */
function search<T>(jira: Jira, jql: string, row: z.ZodType<T>): Promise<T[]> {
  return (jira.isCloud ? searchCloud : searchDataCenter)(jira, `${jql} ORDER BY created ASC`, row);
}

const MAX_FAILED_READS_IN_A_ROW = 20;
export const LABELS_PER_SEARCH = 250;

/** An issue that is in neither map is deleted, or hidden from the token. */
interface Fetched {
  issues: Map<string, Issue>;
  errors: Map<string, ServiceError>;
}

/** One issue as it is now, with its description and its changes. Undefined if it is deleted or hidden from the token. */
export async function getIssue(jira: Jira, id: string): Promise<Issue | undefined> {
  const fields = [...ISSUE_FIELDS, 'description'].join();
  const query = { fields, properties: PROPERTY_KEYS.join(), expand: 'changelog' };
  // Data Center gives status 403 where Cloud gives 404.
  const isHidden = (error: unknown): boolean => hasStatus(error, 403, 404);
  return jira.http({ path: issuePath(jira, id), query, schema: issueSchema }).catch(fallbackIf(isHidden, undefined));
}

/** The issue with its status and resolution named in the account's language too. */
export async function withOwnStatusNames(jira: Jira, issue: Issue): Promise<Issue> {
  const own = inOwnLanguage(jira);
  const other = own && (await getIssue(own, issue.id));
  if (!other) return issue;
  const [status = issue.status] = withOwnNames([issue.status], [other.status]);
  const [resolution] = withOwnNames(issue.resolution ? [issue.resolution] : [], other.resolution && [other.resolution]);
  return { ...issue, status, resolution, changes: issue.changes ?? other.changes };
}

/** The issues with any of these labels, oldest first. The search index trails writes, so the newest may be missing. */
export async function searchByLabels(jira: Jira, labels: readonly string[]): Promise<Issue[]> {
  const pages = await mapConcurrently(chunk(labels, LABELS_PER_SEARCH), jira.policy.concurrency, (some) =>
    search(jira, `labels in (${some.map(quoteJql).join(', ')})`, foundIssueSchema),
  );
  const byId = new Map(pages.flat().map((issue) => [issue.id, issue]));
  return [...byId.values()].toSorted((a, b) => Number(a.id) - Number(b.id));
}

/** The product's tickets that were closed, reopened or changed while closed within some time. */
export function searchMoved(jira: Jira, withinMs: number): Promise<Issue[]> {
  // A date would be read in the account's time zone. One minute more allows for the search's own duration.
  const since = `-${Math.ceil(withinMs / MINUTE_MS) + 1}m`;
  const moved = `(statusCategory = Done OR status CHANGED AFTER ${since})`;
  return search(jira, `labels in (${quoteJql(PRODUCT_LABEL)}) AND updated >= ${since} AND ${moved}`, foundIssueSchema);
}

/** As `searchByLabels`, with their properties, which on Data Center takes a call for each. */
export async function findByLabels(jira: Jira, labels: readonly string[]): Promise<Issue[]> {
  const found = await searchByLabels(jira, labels);
  if (jira.isCloud) return found;
  // An unreadable issue is still known by its label. Its properties are taken up at a later read.
  const fetched: Fetched = { issues: new Map(), errors: new Map() };
  const ids = found.map(({ id }) => id);
  await getEach(jira, ids, fetched);
  return found.map((issue) => fetched.issues.get(issue.id) ?? issue);
}

async function getEach(jira: Jira, ids: string[], { issues, errors }: Fetched): Promise<void> {
  await mapConcurrently(ids, jira.policy.concurrency, async (id) => {
    try {
      const issue = await getIssue(jira, id);
      if (issue) issues.set(id, issue);
    } catch (error) {
      if (!mayConcernOneItem(error)) throw error;
      errors.set(id, error);
    }
  });
}

/** Some issues in one call, and whether those that it leaves out are known to be out of reach. */
async function readTogether(jira: Jira, ids: string[]): Promise<{ issues: Issue[]; isComplete: boolean }> {
  const row = issueSchema.optional().catch(undefined);
  if (!jira.isCloud) {
    // Data Center has no bulk read, and its search lacks the properties that mark a ticket without its labels.
    const rows = await search(jira, `id in (${ids.map(Number).join(', ')})`, row);
    return { issues: rows.filter(isPresent).filter(({ identity }) => identity), isComplete: false };
  }
  const { issues, issueErrors } = await jira.http({
    method: 'POST',
    path: `${jira.api}/issue/bulkfetch`,
    body: { issueIdsOrKeys: ids, fields: ISSUE_FIELDS, properties: PROPERTY_KEYS },
    repeatable: true,
    schema: z.object({ issues: z.array(row), issueErrors: z.array(z.unknown()).nullish() }),
  });
  return { issues: issues.filter(isPresent), isComplete: !issueErrors?.length && issues.every(isPresent) };
}

/** Issues by id. On Data Center they can be a little out of date. An issue that makes Jira fail does not hide the others. */
export async function fetchIssues(jira: Jira, ids: readonly string[]): Promise<Fetched> {
  const fetched: Fetched = { issues: new Map(), errors: new Map() };
  const halve = createHalver(mayBeOneBadRow, MAX_FAILED_READS_IN_A_ROW);
  await mapConcurrently(chunk(ids, PAGE_SIZE), jira.policy.concurrency, async (page) => {
    // A single issue is what a webhook has just told of, and must not come from an index that trails.
    if (!jira.isCloud && page.length === 1) return getEach(jira, page, fetched);
    const left: string[] = [];
    const read = async (some: string[]): Promise<void> => {
      const { issues, isComplete } = await readTogether(jira, some);
      for (const issue of issues) fetched.issues.set(issue.id, issue);
      if (!isComplete) left.push(...some.filter((id) => !fetched.issues.has(id)));
    };
    const failed = await read(page).then(
      () => [],
      async (error: unknown) => {
        if (!mayBeOneBadRow(error)) throw error;
        // If this fails too, no single issue is the cause.
        await proveSignedIn(jira);
        return halve(page, read);
      },
    );
    return getEach(jira, [...left, ...failed.flatMap(({ items }) => items)], fetched);
  });
  return fetched;
}

export async function writeCoverage(jira: Jira, id: string, coverage: Coverage): Promise<void> {
  for (const { key, value } of coverageProperties(coverage)) {
    const path = `${issuePath(jira, id)}/properties/${key}`;
    await jira.http({ method: 'PUT', path, body: value, schema: z.unknown() });
  }
}

/** Clones copy labels: of several issues with one identity, the oldest is ours. The issues come oldest first. */
export function byIdentity(issues: Issue[]): Map<string, Issue> {
  return new Map(issues.toReversed().flatMap((issue) => (issue.identity ? [[issue.identity, issue] as const] : [])));
}
