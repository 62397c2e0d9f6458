/** An issue does not carry its triage status, so it is looked for in one list after another, each filtered by a status. */
import { groupBy } from '../../util/lists.ts';
import type { Current } from '../shared/snapshots.ts';
import type { Coverity } from './api.ts';
import {
  DISMISSED,
  hasUnknownRun,
  type IssueFilter,
  isMissingBranch,
  type Place,
  searchIssues,
  TRIAGE_STATUSES,
  type TriageStatus,
} from './issues.ts';
import type { Issue } from './read-issue.ts';

export interface Located {
  issue: Issue;
  status: TriageStatus;
}

export interface Search {
  place: Place;
  /** The branch's snapshot, if it has one. */
  recorded: Current | undefined;
  /** By id: the list in which each wanted issue is expected. */
  wanted: ReadonlyMap<string, TriageStatus>;
}

export interface SearchResult {
  located: Map<string, Located>;
  /** The recorded runs found these and are still the latest, yet no list holds them. */
  lost: string[];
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

/** Reads until every issue that should be there is located. Returns those that are not, or undefined after a new run. */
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

/** An issue that is triaged while the lists are read can slip between two of them, so a miss is checked once more. */
export async function locateIssues(coverity: Coverity, search: Search): Promise<SearchResult> {
  const located = new Map<string, Located>();
  if (search.wanted.size === 0) return { located, lost: [] };
  try {
    const missed = await walk(coverity, search, located);
    return { located, lost: missed?.length === 0 ? [] : ((await walk(coverity, search, located)) ?? []) };
  } catch (error) {
    if (isMissingBranch(error)) return { located, lost: expectedIn(search).filter((id) => !located.has(id)) };
    throw error;
  }
}
