/** An issue does not carry its triage status, so it is looked for in one list after another, each filtered by a status. */
import { groupBy } from '../../util/lists.ts';
import type { Current } from '../shared/snapshots.ts';
import type { Coverity } from './api.ts';
import {
  areSameRuns,
  type IssueFilter,
  isMissingBranch,
  type Place,
  searchIssues,
  TRIAGE_STATUSES,
  type TriageStatus,
} from './issues.ts';
import type { Issue } from './read-issue.ts';

export interface Placed {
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

export interface Placement {
  placed: Map<string, Placed>;
  /** The recorded runs found these and are still the latest, yet no list holds them. */
  lost: string[];
}

/** The lists in which the most issues are expected come first. */
function listsFor({ wanted }: Search): (IssueFilter & { triageStatus: TriageStatus })[] {
  const expected = groupBy(wanted.values(), (status) => status);
  const countOf = (status: TriageStatus): number => expected.get(status)?.length ?? 0;
  return TRIAGE_STATUSES.toSorted((a, b) => countOf(b) - countOf(a)).flatMap((triageStatus) => {
    const statuses = triageStatus.startsWith('dismissed') ? (['closed', 'opened'] as const) : (['opened'] as const);
    return statuses.map((status) => ({ status, triageStatus }));
  });
}

/** Reads until every issue that should be there is placed. Returns those that are not, or undefined after a new run. */
async function walk(coverity: Coverity, search: Search, placed: Map<string, Placed>): Promise<string[] | undefined> {
  const { place, recorded, wanted } = search;
  const expected = [...wanted.keys()].filter((id) => recorded?.entries.has(id));
  let hasNewRun = false;
  const missingKeys = (): string[] | undefined =>
    hasNewRun
      ? undefined
      : expected.flatMap((id) => (placed.has(id) ? [] : (recorded?.entries.get(id)?.result.sourceKey ?? [])));
  for (const filter of listsFor(search)) {
    for await (const { runIds, issues } of searchIssues(coverity, place, filter, missingKeys)) {
      if (runIds.length === 0) return [];
      hasNewRun ||= !areSameRuns(runIds, recorded?.series.runs);
      for (const issue of issues)
        if (wanted.has(issue.id)) placed.set(issue.id, { issue, status: filter.triageStatus });
      // A run that is not recorded yet may have brought back any of the wanted issues.
      if (hasNewRun ? placed.size === wanted.size : expected.every((id) => placed.has(id))) return [];
    }
  }
  return hasNewRun ? undefined : expected.filter((id) => !placed.has(id));
}

/** An issue that is triaged while the lists are read can slip between two of them, so a miss is checked once more. */
export async function placeIssues(coverity: Coverity, search: Search): Promise<Placement> {
  const placed = new Map<string, Placed>();
  if (search.wanted.size === 0) return { placed, lost: [] };
  try {
    const missed = await walk(coverity, search, placed);
    return { placed, lost: missed?.length === 0 ? [] : ((await walk(coverity, search, placed)) ?? []) };
  } catch (error) {
    if (isMissingBranch(error) && placed.size === 0) return { placed, lost: [] };
    throw error;
  }
}
