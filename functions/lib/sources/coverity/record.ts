/** After each run, a branch's issue keys are stored as a snapshot. Comparing two of them tells what is new and what is fixed. */
import type { Branch } from '../../model/project.ts';
import type { Entry } from '../../model/result.ts';
import type { Series } from '../../snapshot/series.ts';
import { mapConcurrently } from '../../util/concurrent.ts';
import { RetryLater } from '../../util/errors.ts';
import { shortHash } from '../../util/text.ts';
import { SECOND_MS } from '../../util/time.ts';
import { recordScan } from '../shared/snapshots.ts';
import type { Coverity, CoverityContext } from './api.ts';
import {
  areSameRuns,
  type IssueFilter,
  isMissingBranch,
  type Listed,
  type Place,
  probe,
  searchIssues,
} from './issues.ts';
import { isWhole } from './paging.ts';
import type { Issue } from './read-issue.ts';
import { readRun } from './runs.ts';

const SCAN_MODE = 'coverity';
const MAX_READS = 3;
const PRESENT: IssueFilter[] = [{ status: 'opened' }, { status: 'closed', isDismissed: true }];

function keepsChanging({ branch }: Place): RetryLater {
  return new RetryLater(`Coverity's issues on "${branch.name}" changed while they were read.`, 10 * SECOND_MS);
}

/** Adds what the runs found, dismissed or not, and returns whether no list can have skipped a wanted issue. */
async function readInto(
  found: Map<string, Issue>,
  coverity: Coverity,
  place: Place,
  { runIds, missingKeys }: { runIds: string[]; missingKeys: () => string[] | undefined },
): Promise<boolean> {
  let areWhole = true;
  for (const filter of PRESENT) {
    const read: Listed[] = [];
    for await (const listed of searchIssues(coverity, place, filter, missingKeys)) {
      if (listed.runIds.join() !== runIds.join()) throw keepsChanging(place);
      read.push(listed);
      for (const issue of listed.issues) found.set(issue.id, issue);
    }
    areWhole &&=
      read.some(({ isByKey }) => isByKey) || missingKeys()?.length === 0 || isWhole(read.map(({ page }) => page));
  }
  return areWhole;
}

/**
 * A person's triage can move an issue from one list to the other while they are read. So an earlier issue counts as
 * fixed only if a whole read lacks it, and a second search for it finds nothing.
 */
async function readPresent(
  coverity: Coverity,
  place: Place,
  runIds: string[],
  earlier: Entry[],
): Promise<Map<string, Issue>> {
  const found = new Map<string, Issue>();
  async function readUntilWhole(missingKeys: () => string[] | undefined): Promise<void> {
    for (let read = 0; read < MAX_READS; read++)
      if (await readInto(found, coverity, place, { runIds, missingKeys })) return;
    throw keepsChanging(place);
  }
  await readUntilWhole(() => undefined);
  const missingKeys = (): string[] =>
    earlier.flatMap(({ id, result }) => (found.has(id) ? [] : (result.sourceKey ?? [])));
  if (missingKeys().length > 0) await readUntilWhole(missingKeys);
  return found;
}

/** Only the key is read back from here. Everything else about a finding is read from Coverity when it is needed. */
function entryOf({ id, issueKey, severity = 'informational' }: Issue): Entry {
  return { id, result: { tool: 'sast', severity, type: 'issue', checker: 'Coverity', sourceKey: issueKey } };
}

/** With no snapshot to compare, an issue is new if the latest runs opened it, or a run since our last pass did. */
function wasJustOpened({ opened }: Issue, runIds: string[], lastPassAt = Infinity): boolean {
  return runIds.includes(opened?.runId ?? '') || (opened?.at ?? 0) > lastPassAt;
}

async function currentRunIds(coverity: Coverity, place: Place): Promise<string[]> {
  try {
    return (await probe(coverity, place)).runIds;
  } catch (error) {
    if (isMissingBranch(error)) return [];
    throw error;
  }
}

async function recordBranch(context: CoverityContext, branch: Branch, series: Series | undefined): Promise<void> {
  const { coverity, project } = context;
  const place = { project, branch };
  const runIds = await currentRunIds(coverity, place);
  // A branch that shows no run is no evidence that its issues are fixed.
  if (runIds.length === 0 || areSameRuns(runIds, series?.runs)) return;

  context.checkTime();
  const store = coverity.storeOf(project.id);
  const earlier = (series && (await store.snapshots.get(series.snapshot)))?.entries ?? [];
  const issues = await readPresent(coverity, place, runIds, earlier);
  const knownRuns = series?.runs?.filter(({ id }) => runIds.includes(id)) ?? [];
  const newIds = runIds.filter((id) => !knownRuns.some((run) => run.id === id));
  const newRuns = await mapConcurrently(newIds, coverity.concurrency, (id) => readRun(coverity, id));
  const lastPassAt = series ? undefined : await coverity.lastPassAt(project.id);
  const isBacklog = (id: string): boolean => {
    const issue = issues.get(id);
    return !series && issue !== undefined && !wasJustOpened(issue, runIds, lastPassAt);
  };
  const last = series?.scans.at(-1);
  await recordScan(
    store,
    project.id,
    {
      branchId: branch.id,
      scanMode: SCAN_MODE,
      scanner: 'Coverity',
      runs: [...knownRuns, ...newRuns.map(({ id, revisionId }) => ({ id, revisionId }))],
      identified: { entries: [...issues.values()].map(entryOf), isEvidence: issues.size > 0, isBacklog },
      results: [],
      rules: {},
      isComplete: true,
      // What Coverity shows now always counts, even if a deleted run has brought an earlier one back.
      ranAt: Math.max(last?.ranAt ?? 0, ...newRuns.map(({ startedAt }) => startedAt ?? coverity.now())),
      digest: shortHash([last?.id ?? '', ...runIds], 12),
    },
    coverity.now,
  );
}

/** Brings the snapshot of each watched branch up to date. A branch without a new run costs one request. */
export async function recordRuns(context: CoverityContext): Promise<void> {
  const { coverity, project } = context;
  const stored = await coverity.storeOf(project.id).series.list();
  for (const branch of project.branches)
    await recordBranch(context, branch, stored.find(({ value }) => value.branchId === branch.id)?.value);
}
