/** Reads findings and their ids from Polaris, by turning a source's queries into Polaris's filters. */

import * as z from 'zod';
import type { Finding } from '../../model/finding.ts';
import { type Branch, branchesOf, type Project } from '../../model/project.ts';
import type { Bookmarks } from '../../model/scan.ts';
import { type FindingQuery, type Found, type IdQuery, mergeFound, type Unreadable } from '../../model/source.ts';
import { fallbackIf, hasStatus, isBadRequest, isNotFound } from '../../util/errors.ts';
import { createHalver, mayBeOneBadRow } from '../../util/failures.ts';
import { chunk, groupBy, isPresent, mapConcurrently, unique } from '../../util/lists.ts';
import { type Condition, either, filter, is, isIn } from '../../util/rsql.ts';
import { timeOf } from '../../util/time.ts';
import { findingsList, type Polaris, readAll } from './api.ts';
import { idOf, readFinding, type RowContext } from './read-finding.ts';

export const ISSUES = findingsList('issues');
export const ISSUE_ID = 'occurrence:issue-id';
const FIX_BY_STATUS = 'derived:fix-by-status';

/** Keeps the URL under 6 kB. */
export const MAX_FILTER_LENGTH = 5500;
export const IDS_PER_READ = 150;
const CONCURRENT_READS = 4;

const INCLUDES = {
  _includeType: true,
  _includeOccurrenceProperties: true,
  _includeTriageProperties: true,
  _includeFirstDetectedOn: true,
  _includeContext: true,
  _includeIssueExclusion: true,
};

export function scopeOf({
  project,
  branch,
}: Pick<Finding, 'project' | 'branch'>): Record<'projectId' | 'branchId', string | undefined> {
  return { projectId: project.id, branchId: branch?.id };
}

type Row = Finding | Unreadable;

/** The findings that meet a condition, or those with some ids. */
type Query = { condition?: Condition } | { ids: string[] };

/** No finding has this id, so a list that is filtered by this id holds no bad row. */
export const NO_SUCH_ID = '0'.repeat(32);
const MAX_FAILED_READS_IN_A_ROW = 20;

/** The rows of one branch. If one finding makes Polaris fail the whole list, the others are read around it. */
async function readRows(polaris: Polaris, context: RowContext, query: Query): Promise<Row[]> {
  const list = (condition: Condition | undefined): Promise<Row[]> =>
    readAll(polaris, {
      ...ISSUES,
      query: { ...scopeOf(context), _filter: condition && filter(condition), ...INCLUDES },
      read: (row) => readFinding(row, context),
    });
  try {
    return await list('ids' in query ? isIn(ISSUE_ID, query.ids) : query.condition);
  } catch (error) {
    if (!mayBeOneBadRow(error)) throw error;
    // If this fails too, no single finding is the cause.
    await list(is(ISSUE_ID, NO_SUCH_ID));
    const ids =
      'ids' in query ? query.ids : await listIds(polaris, context.project, { ...query, branchId: context.branch?.id });
    if (ids.length === 0) throw error;
    const halve = createHalver(mayBeOneBadRow, MAX_FAILED_READS_IN_A_ROW);
    const rows: Row[] = [];
    for (const some of chunk(ids, IDS_PER_READ)) {
      const failed = await halve(some, async (part) => void rows.push(...(await list(isIn(ISSUE_ID, part)))));
      if (failed.some(({ items }) => items.length > 1)) throw error;
      for (const { items, error: cause } of failed) rows.push({ id: items[0], why: cause.message.replace(/\.$/, '') });
    }
    return rows;
  }
}

async function onBranches<Q, R>(
  project: Project,
  queries: Q[],
  list: (branch: Branch | undefined, query: Q) => Promise<R[]>,
): Promise<R[]> {
  const reads = branchesOf(project).flatMap((branch) => queries.map((query) => ({ branch, query })));
  const pages = await mapConcurrently(reads, CONCURRENT_READS, ({ branch, query }) =>
    // A further branch that has just been deleted, or has no scan yet, holds nothing.
    list(branch, query).catch(fallbackIf((error) => branch !== project.branches[0] && isNotFound(error), [])),
  );
  return pages.flatMap((rows) => rows);
}

async function readFindings(polaris: Polaris, project: Project, queries: Query[], withText = false): Promise<Found> {
  const texts = withText ? new Map<string, string>() : undefined;
  const rows = await onBranches(project, queries, (branch, query) =>
    readRows(polaris, { baseUrl: polaris.url, project, branch, texts, propertyKeys: polaris.propertyKeys }, query),
  );
  const unreadable = rows.filter((row) => 'why' in row);
  const readable = rows.filter((row) => 'triage' in row);
  const findings = groupBy(readable, ({ id }) => id);
  for (const { id } of unreadable) if (id) findings.delete(id);
  return { findings, unreadable };
}

/** Those of the given findings that are still there. */
function readById(polaris: Polaris, project: Project, ids: Iterable<string>, withText = false): Promise<Found> {
  const queries = chunk(unique(ids), IDS_PER_READ).map((some) => ({ ids: some }));
  return readFindings(polaris, project, queries, withText);
}

/** Some findings of a project: those of a branch or of one scan that meet a condition. */
export interface Selection {
  branchId?: string;
  testId?: string;
  condition?: Condition;
}

/** The ids in a selection: all of them, or those that are `among` some. */
export async function listIds(
  polaris: Polaris,
  { id: projectId }: Pick<Project, 'id'>,
  { condition, ...scope }: Selection,
  among?: string[],
): Promise<string[]> {
  const room = MAX_FILTER_LENGTH - (condition ? new URLSearchParams({ _: filter(condition) }).toString().length : 0);
  const idsPerRead = Math.floor((IDS_PER_READ * room) / MAX_FILTER_LENGTH);
  const filters =
    among && idsPerRead > 0
      ? chunk(among, idsPerRead).map((some) => filter(isIn(ISSUE_ID, some), condition))
      : [condition && filter(condition)];
  const pages = await mapConcurrently(filters, CONCURRENT_READS, (_filter) =>
    // A row without an id is reported when the project is read in full.
    readAll(polaris, { ...ISSUES, query: { projectId, ...scope, _filter }, read: idOf }),
  );
  return pages.flat().filter(isPresent);
}

const datedSchema = z.object({ firstDetectedOn: z.string().optional() }).catch({});

/** The ids that some watched branch first showed at or after a time. Polaris cannot filter by that date, so all rows are listed. */
async function listDetectedSince(polaris: Polaris, project: Project, since: number): Promise<string[]> {
  const lists = await mapConcurrently(branchesOf(project), CONCURRENT_READS, (branch) =>
    readAll(polaris, {
      ...ISSUES,
      query: { ...scopeOf({ project, branch }), _includeFirstDetectedOn: true },
      read: (row) => ((timeOf(datedSchema.parse(row).firstDetectedOn) ?? 0) >= since ? idOf(row) : undefined),
    }),
  );
  return lists.flat().filter(isPresent);
}

export async function listsAny(
  polaris: Polaris,
  { id: projectId }: Pick<Project, 'id'>,
  { condition, ...scope }: Selection,
): Promise<boolean> {
  const { _items } = await polaris.http({
    path: ISSUES.path,
    mediaType: ISSUES.mediaType,
    query: { projectId, ...scope, _filter: condition && filter(condition), _first: 1 },
    schema: z.object({ _items: z.array(z.unknown()).nullish() }),
  });
  return Boolean(_items?.length);
}

/** Leaves room in the URL for the condition on the fix-by status. */
const IDS_BESIDE_DUE = IDS_PER_READ - 5;

type DueQuery = Required<Extract<FindingQuery, { due: unknown }>>;

const missingFrom = ({ findings }: Found, ids: string[]): string[] => ids.filter((id) => !findings.has(id));

async function readApart(polaris: Polaris, project: Project, { due, ids }: DueQuery): Promise<Found> {
  const found = await readFindings(polaris, project, [{ condition: isIn(FIX_BY_STATUS, due) }]);
  return mergeFound(found, await readById(polaris, project, missingFrom(found, ids)));
}

/** Undefined if Polaris refuses the filter, or leaves out a finding that the filter names and that exists. */
async function readTogether(polaris: Polaris, project: Project, { due, ids }: DueQuery): Promise<Found | undefined> {
  const named = ids.slice(0, IDS_BESIDE_DUE);
  const condition = either(isIn(FIX_BY_STATUS, due), isIn(ISSUE_ID, named));
  const isRefusal = (error: unknown): boolean => isBadRequest(error) || hasStatus(error, 500);
  const found = await readFindings(polaris, project, [{ condition }]).catch(fallbackIf(isRefusal, undefined));
  if (!found) return undefined;
  const rest = await readById(polaris, project, missingFrom(found, ids));
  return named.some((id) => rest.findings.has(id)) ? undefined : mergeFound(found, rest);
}

/** Tries one request for both parts of the query. Whether Polaris takes an OR of two keys is not documented. */
async function readDue(polaris: Polaris, project: Project, query: DueQuery): Promise<Found> {
  const { ids } = query;
  if (ids.length === 0 || (await polaris.learned.recall()).readsDueApart) return readApart(polaris, project, query);
  const together = await readTogether(polaris, project, query);
  // If none of the named findings came, nothing shows that the filter was understood.
  if (together && ids.some((id) => together.findings.has(id))) return together;
  const apart = await readApart(polaris, project, query);
  if (!together) await polaris.learned.remember({ readsDueApart: true });
  return apart;
}

export function readByQuery(polaris: Polaris, project: Project, query: FindingQuery): Promise<Found> {
  if ('due' in query) return readDue(polaris, project, { due: query.due, ids: query.ids ?? [] });
  if ('ids' in query) return readById(polaris, project, query.ids, query.withText);
  return readFindings(polaris, project, ['dismissed' in query ? { condition: is('triage:status', 'dismissed') } : {}]);
}

/** The ids in a selection. A list that ran out of time continues from its bookmark. */
async function listFromBookmark(
  polaris: Polaris,
  projectId: string,
  { condition, ...scope }: Selection,
  bookmarks: Bookmarks = {},
): Promise<string[]> {
  const query = { projectId, ...scope, _filter: condition && filter(condition) };
  const key = JSON.stringify(query);
  const { ids: rows, position } = bookmarks[key] ?? {};
  const ids =
    rows && position === undefined
      ? rows
      : await readAll(polaris, {
          ...ISSUES,
          query,
          // A row without an id keeps its place, which the count of rows depends on.
          read: (row) => idOf(row) ?? '',
          from: rows && position ? { rows, position } : undefined,
          onPage: (sofar) => void (bookmarks[key] = { ids: sofar.rows, position: sofar.position }),
        });
  bookmarks[key] = { ids };
  return ids.filter(Boolean);
}

export async function listIdsByQuery(
  polaris: Polaris,
  project: Project,
  query: IdQuery,
  bookmarks?: Bookmarks,
): Promise<string[]> {
  if ('detectedSince' in query) return listDetectedSince(polaris, project, query.detectedSince);
  const list = (selection: Selection): Promise<string[]> => listFromBookmark(polaris, project.id, selection, bookmarks);
  // The scan is named by its id, because Polaris refuses `latest` in a project with two tools.
  if ('delta' in query) return list({ testId: query.scanId, condition: is('special:delta', query.delta) });
  const condition = 'due' in query ? isIn(FIX_BY_STATUS, query.due) : undefined;
  return unique(await onBranches(project, [condition], (branch) => list({ branchId: branch?.id, condition })));
}
