/** Lists a branch's issues, as the latest run of each analyser shows them. */
import type { Branch, Project } from '../../model/project.ts';
import { RetryLater, ServiceError } from '../../util/errors.ts';
import { SECOND_MS } from '../../util/time.ts';
import type { Coverity } from './api.ts';
import { coverityProjectId } from './ids.ts';
import { type List, pagesOf } from './paging.ts';
import { type Issue, type IssuePage, issuePageSchema, issuesIn } from './read-issue.ts';

const INDEXING_MS = 20 * SECOND_MS;

export const TRIAGE_STATUSES = [
  'not-triaged',
  'to-be-fixed',
  'dismiss-requested',
  'dismissed-false-positive',
  'dismissed-intentional',
  'dismissed-other',
] as const;
export type TriageStatus = (typeof TRIAGE_STATUSES)[number];

export const DISMISSED = TRIAGE_STATUSES.filter((status) => status.startsWith('dismissed'));

export interface Place {
  project: Project;
  branch: Branch;
}

export interface IssueFilter {
  /** What a list holds without it is not documented. A closed issue is fixed or, on some sites, dismissed. */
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
  issues: Issue[];
  /** It answers a request for one issue. */
  isByKey: boolean;
}

export function queryFor({ project, branch }: Place, filter: IssueFilter): Record<string, string | undefined> {
  return {
    'project-id': coverityProjectId(project.id),
    'branch-id': branch.id,
    'filter[issue][status][$eq]': filter.status,
    'filter[issue][triage-status][$eq]': filter.triageStatus,
    'filter[issue][triage-owner][id][$eq]': filter.owner,
    'filter[issue][issue-key][$eq]': filter.issueKey,
  };
}

export function checkComplete({ complete }: { complete?: boolean | null | undefined }, { branch }: Place): void {
  if (complete === false)
    throw new RetryLater(`Coverity's list of the issues on "${branch.name}" is not complete yet.`, INDEXING_MS);
}

function listedIn(page: IssuePage, place: Place, { status, issueKey }: IssueFilter): Listed {
  checkComplete(page.meta, place);
  const runIds = page.meta['latest-run-ids'] ?? [];
  if (status === 'opened' && runIds.length === 0 && page.data.length > 0)
    throw new ServiceError(
      `Coverity lists issues on "${place.branch.name}" without their runs (meta.latest-run-ids), so what is new cannot be told. Report it with "polaris-triage doctor --support-file <file>".`,
    );
  const isFound = ({ runId }: Issue): boolean => status === 'opened' || runId === undefined || runIds.includes(runId);
  return { page, runIds, issues: issuesIn(page, place.branch.id).filter(isFound), isByKey: issueKey !== undefined };
}

export async function* listIssues(
  coverity: Coverity,
  place: Place,
  filter: IssueFilter,
  paging: Pick<List<IssuePage>, 'pageSize' | 'rowsNeeded'> = {},
): AsyncGenerator<Listed> {
  const query = { ...queryFor(place, filter), 'include[issue][]': ['severity', 'related-taxa'] };
  for await (const page of pagesOf(coverity, {
    path: '/api/query/v1/issues',
    query,
    schema: issuePageSchema,
    ...paging,
  }))
    yield listedIn(page, place, filter);
}

/**
 * Lists issues for a caller that wants only some. Once fewer of those are missing than pages are left, it asks for each by
 * its key. `missingKeys` gives undefined while it cannot name them all.
 */
export async function* searchIssues(
  coverity: Coverity,
  place: Place,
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
export async function probe(coverity: Coverity, place: Place): Promise<Pick<Listed, 'runIds' | 'issues'>> {
  for await (const listed of listIssues(coverity, place, { status: 'opened' }, { pageSize: 1 })) return listed;
  return { runIds: [], issues: [] };
}

/** A branch that has been deleted or never scanned may answer with an empty list, or with this. */
export function isMissingBranch(error: unknown): boolean {
  return error instanceof ServiceError && error.status === 404;
}

export function hasUnknownRun(ids: string[], known: { id: string }[] = []): boolean {
  return ids.some((id) => !known.some((run) => run.id === id));
}
