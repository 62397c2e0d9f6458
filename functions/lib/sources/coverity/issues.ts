/** Lists a branch's issues, as the latest run of each analyser shows them, and finds given issues in those lists. */

import * as z from 'zod';
import { severityOf, type Finding, type FindingText, type Severity } from '../../model/finding.ts';
import type { Branch, Project } from '../../model/project.ts';
import { REPORT_IT } from '../../model/source.ts';
import { isNotFound, RetryLater, ServiceError } from '../../util/errors.ts';
import { groupBy, isPresent, unique } from '../../util/lists.ts';
import { asMarkdown } from '../../util/text.ts';
import { SECOND_MS, timeOf } from '../../util/time.ts';
import type { CurrentSnapshot } from '../snapshot/store.ts';
import { pagesOf, toMany, toOne, type Coverity, type List, type Reference } from './api.ts';
import { coverityProjectId, findingIdOf } from './projects.ts';

/** A part that has another shape than expected is left out. */
const optional = <T>(schema: z.ZodType<T>): z.ZodType<T | undefined> => schema.optional().catch(undefined);
const text = optional(z.string().min(1));

const issueSchema = z.object({
  id: z.string(),
  attributes: z.object({ 'issue-key': z.string().min(1), 'finding-key': text, 'sub-tool': text }),
  relationships: optional(
    z.object({
      path: optional(toOne),
      'issue-type': optional(toOne),
      severity: optional(toOne),
      'latest-observed-on-run': optional(toOne),
      'related-taxa': optional(toMany),
      transitions: optional(toMany),
    }),
  ),
});

/** The attributes of the kinds of included resource that are read: paths, issue types, taxa and transitions. */
const attributesSchema = z.object({
  path: optional(z.array(z.string())),
  name: text,
  description: text,
  'local-effect': text,
  'transition-type': text,
  'transition-date': text,
  'branch-id': text,
  'run-id': text,
});
type Attributes = z.infer<typeof attributesSchema>;

const issuePageSchema = z.object({
  data: z.array(issueSchema),
  included: z.array(z.object({ type: text, id: text, attributes: optional(attributesSchema) })).nullish(),
  meta: z.object({
    total: z.number(),
    complete: z.boolean().nullish(),
    'latest-run-ids': z.array(z.string()).nullish(),
  }),
});
type IssuePage = z.infer<typeof issuePageSchema>;

export interface CoverityIssue extends Pick<
  Finding,
  'id' | 'severity' | 'type' | 'checker' | 'cwes' | 'path' | 'firstDetectedAt'
> {
  /** Coverity's three names for it: for triage, for its events, and for its page. */
  issueKey: string;
  findingKey: string | undefined;
  resourceId: string;
  /** The last run that found the issue. */
  runId: string | undefined;
  /** The last time that it was opened on its branch, and by which run. */
  opened: { at: number | undefined; runId: string | undefined } | undefined;
  text: FindingText;
}

function severityNamed(name: string | undefined): Severity | undefined {
  return name?.toLowerCase() === 'audit' ? 'informational' : severityOf(name);
}

function datesOf(all: Attributes[], branchId: string): Pick<CoverityIssue, 'firstDetectedAt' | 'opened'> {
  const transitions = all.filter((one) => (one['branch-id'] ?? branchId) === branchId);
  const openings = transitions
    .filter((one) => one['transition-type']?.toLowerCase() === 'opened')
    .map((one) => ({ at: timeOf(one['transition-date']), runId: one['run-id'] }))
    .toSorted((a, b) => (a.at ?? 0) - (b.at ?? 0));
  return { firstDetectedAt: openings.find(({ at }) => at !== undefined)?.at, opened: openings.at(-1) };
}

function issuesIn({ data, included }: IssuePage, branchId: string): CoverityIssue[] {
  const resources = new Map(included?.map(({ type, id, attributes }) => [`${type} ${id}`, attributes]));
  const follow = (to: Reference | null | undefined): Attributes | undefined =>
    to ? resources.get(`${to.type} ${to.id}`) : undefined;
  return data.map(({ id, attributes, relationships: related = {} }) => {
    const type = follow(related['issue-type']?.data);
    const severity = related.severity?.data;
    const taxa = related['related-taxa']?.data ?? [];
    return {
      id: findingIdOf(attributes['issue-key']),
      issueKey: attributes['issue-key'],
      findingKey: attributes['finding-key'],
      resourceId: id,
      runId: related['latest-observed-on-run']?.data?.id,
      severity: severityNamed(severity?.id) ?? severityNamed(follow(severity)?.name),
      type: type?.name ?? attributes['sub-tool'],
      checker: attributes['sub-tool'],
      // The ids of other taxonomies are no bare numbers.
      cwes: unique(taxa.filter((taxon) => /^[1-9]\d{0,5}$/.test(taxon.id)).map((taxon) => Number(taxon.id))),
      path: follow(related.path?.data)?.path?.join('/') || undefined,
      text: { typeDescription: type?.description && asMarkdown(type.description), effect: type?.['local-effect'] },
      ...datesOf((related.transitions?.data ?? []).map(follow).filter(isPresent), branchId),
    };
  });
}

const INDEXING_MS = 20 * SECOND_MS;

const TRIAGE_STATUSES = [
  'not-triaged',
  'to-be-fixed',
  'dismiss-requested',
  'dismissed-false-positive',
  'dismissed-intentional',
  'dismissed-other',
] as const;
export type TriageStatus = (typeof TRIAGE_STATUSES)[number];

export const DISMISSED = TRIAGE_STATUSES.filter((status) => status.startsWith('dismissed'));

export interface ProjectBranch {
  project: Project;
  branch: Branch;
}

export interface IssueFilter {
  /** What a list holds without this filter is not documented. A closed issue is fixed or, on some sites, dismissed. */
  status: 'opened' | 'closed';
  triageStatus?: TriageStatus;
  owner?: string;
  issueKey?: string;
}

export interface Listed {
  page: IssuePage;
  /** The latest run of each analyser or, on some sites, only of those whose issues the page holds. */
  runIds: string[];
  /** Those of the page's issues that the runs found. */
  issues: CoverityIssue[];
  /** The page is the response to a request for one issue. */
  isByKey: boolean;
}

export function queryFor({ project, branch }: ProjectBranch, filter: IssueFilter): Record<string, string | undefined> {
  return {
    'project-id': coverityProjectId(project.id),
    'branch-id': branch.id,
    'filter[issue][status][$eq]': filter.status,
    'filter[issue][triage-status][$eq]': filter.triageStatus,
    'filter[issue][triage-owner][id][$eq]': filter.owner,
    'filter[issue][issue-key][$eq]': filter.issueKey,
  };
}

export function checkComplete({ complete }: { complete?: boolean | null }, { branch }: ProjectBranch): void {
  if (complete === false)
    throw new RetryLater(`Coverity's list of the issues on "${branch.name}" is not complete yet.`, INDEXING_MS);
}

function listedIn(page: IssuePage, place: ProjectBranch, { status, issueKey }: IssueFilter): Listed {
  checkComplete(page.meta, place);
  const runIds = page.meta['latest-run-ids'] ?? [];
  if (status === 'opened' && runIds.length === 0 && page.data.length > 0)
    throw new ServiceError(
      `Coverity lists issues on "${place.branch.name}" without their runs (meta.latest-run-ids), so what is new cannot be told. ${REPORT_IT}`,
    );
  const isFound = ({ runId }: CoverityIssue): boolean =>
    status === 'opened' || runId === undefined || runIds.includes(runId);
  return { page, runIds, issues: issuesIn(page, place.branch.id).filter(isFound), isByKey: issueKey !== undefined };
}

export async function* listIssues(
  coverity: Coverity,
  place: ProjectBranch,
  filter: IssueFilter,
  paging: Pick<List<IssuePage>, 'pageSize' | 'rowsNeeded'> = {},
): AsyncGenerator<Listed> {
  const query = { ...queryFor(place, filter), 'include[issue][]': ['severity', 'related-taxa'] };
  const list = { path: '/api/query/v1/issues', query, schema: issuePageSchema, ...paging };
  for await (const page of pagesOf(coverity, list)) yield listedIn(page, place, filter);
}

/**
 * Lists issues for a caller that wants only some. Once fewer of those are missing than pages are left, it asks for each by
 * its key. `missingKeys` gives undefined while it cannot name them all.
 */
export async function* searchIssues(
  coverity: Coverity,
  place: ProjectBranch,
  filter: IssueFilter,
  missingKeys: () => string[] | undefined,
): AsyncGenerator<Listed> {
  let rowsRead = 0;
  const rowsNeeded = (): number => missingKeys()?.length ?? Infinity;
  for await (const listed of listIssues(coverity, place, filter, { rowsNeeded })) {
    yield listed;
    const { data, meta } = listed.page;
    rowsRead += data.length;
    const keys = missingKeys();
    if (keys && keys.length * data.length < meta.total - rowsRead) {
      for (const issueKey of keys) yield* listIssues(coverity, place, { ...filter, issueKey });
      return;
    }
  }
}

/** One small request that names some or all of a branch's latest runs, and whether they hold an open issue. */
export async function probe(coverity: Coverity, place: ProjectBranch): Promise<Pick<Listed, 'runIds' | 'issues'>> {
  for await (const listed of listIssues(coverity, place, { status: 'opened' }, { pageSize: 1 })) return listed;
  return { runIds: [], issues: [] };
}

export function hasUnknownRun(ids: string[], known: { id: string }[] = []): boolean {
  return ids.some((id) => !known.some((run) => run.id === id));
}

// An issue does not carry its triage status, so it is looked for in one list after another, each filtered by a status.

export interface Located {
  issue: CoverityIssue;
  status: TriageStatus;
}

interface Search {
  place: ProjectBranch;
  /** The branch's snapshot, if it has one. */
  recorded: CurrentSnapshot | undefined;
  /** By id: the list in which each wanted issue is expected. */
  wanted: ReadonlyMap<string, TriageStatus>;
}

/** The lists in which the most issues are expected come first. */
function listsFor({ wanted }: Search): (IssueFilter & { triageStatus: TriageStatus })[] {
  const expected = groupBy(wanted.values(), (status) => status);
  const countOf = (status: TriageStatus): number => expected.get(status)?.length ?? 0;
  return TRIAGE_STATUSES.toSorted((a, b) => countOf(b) - countOf(a)).flatMap((triageStatus) => {
    const statuses = DISMISSED.includes(triageStatus) ? (['closed', 'opened'] as const) : (['opened'] as const);
    return statuses.map((status) => ({ status, triageStatus }));
  });
}

/** The wanted issues that the recorded runs found. A branch that has lost all its runs holds none. */
function expectedIn({ recorded, wanted }: Search): string[] {
  const hasRuns = recorded?.series.runs?.latest.length;
  return hasRuns ? [...wanted.keys()].filter((id) => recorded.entries.has(id)) : [];
}

/** Reads lists until every expected issue is located. Returns the ids still missing, or undefined if there is a new run. */
async function walk(coverity: Coverity, search: Search, located: Map<string, Located>): Promise<string[] | undefined> {
  const { place, recorded, wanted } = search;
  const expected = expectedIn(search);
  const missing = (): string[] => expected.filter((id) => !located.has(id));
  let hasNewRun = false;
  const missingKeys = (): string[] | undefined =>
    hasNewRun ? undefined : missing().map((id) => recorded?.entries.get(id)?.result.sourceKey ?? id);
  let hasNamedRuns = false;
  for (const filter of listsFor(search)) {
    for await (const { runIds, issues } of searchIssues(coverity, place, filter, missingKeys)) {
      hasNamedRuns ||= runIds.length > 0;
      hasNewRun ||= hasUnknownRun(runIds, recorded?.series.runs?.latest);
      for (const issue of issues)
        if (wanted.has(issue.id)) located.set(issue.id, { issue, status: filter.triageStatus });
      // A run that is not recorded yet may have brought back any of the wanted issues.
      if (located.size === wanted.size || (hasNamedRuns && !hasNewRun && missing().length === 0)) return [];
    }
  }
  return hasNewRun ? undefined : missing();
}

/**
 * `lost` are the issues that no list holds, although the latest runs found them. An issue that is triaged while the
 * lists are read can slip between two of them, so a miss is checked once more.
 */
export async function locateIssues(
  coverity: Coverity,
  search: Search,
): Promise<{ located: Map<string, Located>; lost: string[] }> {
  const located = new Map<string, Located>();
  if (search.wanted.size === 0) return { located, lost: [] };
  try {
    const missed = await walk(coverity, search, located);
    return { located, lost: missed?.length === 0 ? [] : ((await walk(coverity, search, located)) ?? []) };
  } catch (error) {
    // A branch that has been deleted or never scanned may give status 404.
    if (isNotFound(error)) return { located, lost: expectedIn(search).filter((id) => !located.has(id)) };
    throw error;
  }
}
