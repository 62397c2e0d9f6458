/** After each run, a branch's issue keys are stored as a snapshot. Comparing two of them tells what is new and what is fixed. */
import type { Series } from '../../ledger/sources.ts';
import type { Branch } from '../../model/project.ts';
import type { Entry } from '../../model/result.ts';
import { mapConcurrently } from '../../util/concurrent.ts';
import { isPermanent } from '../../util/errors.ts';
import { shortHash } from '../../util/text.ts';
import { recordScan, type NewScan } from '../shared/snapshots.ts';
import type { Coverity, CoverityContext } from './api.ts';
import { judgeRuns, type Seen } from './evidence.ts';
import { hasUnknownRun, isMissingBranch, probe, type Place } from './issues.ts';
import { keepsChanging, readPresent, type Present } from './present.ts';
import type { Issue } from './read-issue.ts';
import { countRuns, readRun, type Run } from './runs.ts';

/** Either can be the only sign of a new run: a list may name no run, and may show one later than the count does. */
interface Signs {
  runCount: number;
  runIds: string[];
}

async function readSigns(coverity: Coverity, place: Place): Promise<Signs> {
  const runCount = await countRuns(coverity, place.branch.id);
  try {
    return { runCount, runIds: (await probe(coverity, place)).runIds };
  } catch (error) {
    if (isMissingBranch(error) && runCount === 0) return { runCount, runIds: [] };
    throw error;
  }
}

/** Only the key is read back from here. Everything else about a finding is read from Coverity when it is needed. */
function entryOf({ id, issueKey }: Issue): Entry {
  return { id, result: { tool: 'sast', type: 'issue', checker: 'Coverity', sourceKey: issueKey } };
}

/** A run gives only the time of the scan and the links to its issues, which must not hold up the findings. */
async function readRunIfAble(context: CoverityContext, id: string): Promise<Run> {
  try {
    return await readRun(context.coverity, id);
  } catch (error) {
    if (!isPermanent(error)) throw error;
    context.warn(
      `Tickets may link to the branch and not to their issue, since run ${id} cannot be read. ${error.message}`,
    );
    return { id, startedAt: undefined, revisionId: undefined };
  }
}

/** With no snapshot to compare, an issue is new if the latest runs opened it, or a run since our last pass did. */
function backlogOf({ issues, runIds }: Present, lastPassAt = Infinity): (id: string) => boolean {
  return (id) => {
    const opened = issues.get(id)?.opened;
    return !runIds.has(opened?.runId ?? '') && (opened?.at ?? 0) <= lastPassAt;
  };
}

type RunsAndIssues = Pick<NewScan, 'runs' | 'ranAt' | 'identified'>;

async function compareRuns(
  context: CoverityContext,
  present: Present,
  series: Series | undefined,
  counts: Pick<Seen, 'runCount' | 'lostCount'>,
): Promise<RunsAndIssues> {
  const { coverity, project } = context;
  const issues = [...present.issues.values()];
  const knownRuns = series?.runs?.latest.filter(({ id }) => present.runIds.has(id)) ?? [];
  const newIds = [...present.runIds].filter((id) => hasUnknownRun([id], knownRuns));
  const newRuns = await mapConcurrently(newIds, coverity.concurrency, (id) => readRunIfAble(context, id));
  const findingRunIds = new Set(issues.map(({ runId }) => runId));
  const { runs, isEvidence } = judgeRuns(
    { ...counts, knownRuns, newRuns, findingRunIds },
    series?.runs,
    coverity.now(),
  );
  const isBacklog = series ? () => false : backlogOf(present, await coverity.lastPassAt(project.id));
  return {
    runs,
    identified: { entries: issues.map(entryOf), isEvidence, isBacklog },
    // What Coverity shows now always counts, even if a deleted run has brought an earlier one back.
    ranAt: Math.max(series?.scans.at(-1)?.ranAt ?? 0, ...newRuns.map(({ startedAt }) => startedAt ?? coverity.now())),
  };
}

async function readRunsAndIssues(
  context: CoverityContext,
  place: Place,
  signs: Signs,
  series: Series | undefined,
): Promise<RunsAndIssues> {
  const { coverity, project } = context;
  const earlier = (series && (await coverity.storeOf(project.id).snapshots.get(series.snapshot)))?.entries ?? [];
  if (signs.runCount === 0 && signs.runIds.length === 0) {
    context.warn(`Coverity has no run on "${place.branch.name}" any more. Its findings do not count as fixed.`);
    const identified = { entries: earlier, isEvidence: false, isBacklog: () => true };
    return { identified, runs: { latest: [], count: 0, analysers: 0 }, ranAt: series?.scans.at(-1)?.ranAt };
  }
  const keys = new Map(earlier.map(({ id, result }) => [id, result.sourceKey ?? id]));
  const present = await readPresent(coverity, place, keys);
  const after = await readSigns(coverity, place);
  const expected = [...signs.runIds.map((id) => ({ id })), ...(series?.runs?.latest ?? [])];
  if (after.runCount !== signs.runCount || hasUnknownRun(after.runIds, expected)) throw keepsChanging(place);
  const lostCount = earlier.filter(({ id }) => !present.issues.has(id)).length;
  return compareRuns(context, present, series, { runCount: signs.runCount, lostCount });
}

async function recordBranch(context: CoverityContext, branch: Branch, series: Series | undefined): Promise<void> {
  const { coverity, project } = context;
  const place = { project, branch };
  const signs = await readSigns(coverity, place);
  if (signs.runCount === (series?.runs?.count ?? 0) && !hasUnknownRun(signs.runIds, series?.runs?.latest)) return;

  context.checkTime();
  const scan = {
    ...(await readRunsAndIssues(context, place, signs, series)),
    branchId: branch.id,
    scanMode: 'coverity',
    scanner: 'Coverity',
    results: [],
    rules: {},
    isComplete: true,
    digest: shortHash([series?.scans.at(-1)?.id ?? ''], 12),
  };
  await recordScan(coverity.storeOf(project.id), project.id, scan, coverity.now);
}

/** Brings the snapshot of each watched branch up to date. A branch without a new run costs two small requests. */
export async function recordRuns(context: CoverityContext): Promise<void> {
  const { coverity, project } = context;
  const stored = await coverity.storeOf(project.id).series.list();
  for (const branch of project.branches)
    await recordBranch(context, branch, stored.find(({ value }) => value.branchId === branch.id)?.value);
}
