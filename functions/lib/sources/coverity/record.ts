/**
 * After each run, a branch's issue keys are stored as a snapshot. Comparing two snapshots tells what is new and what is
 * fixed. A run is one analyser's scan of one revision, and does not name its branch.
 */

import * as z from 'zod';
import type { Runs, Series } from '../../ledger/sources.ts';
import { MESSAGE_FRESH_MS } from '../../model/messages.ts';
import type { Branch } from '../../model/project.ts';
import type { IdentifiedResult } from '../../model/result.ts';
import { MASS_CLOSE_TICKETS, SCAN_WINDOW, UNKNOWN_BRANCH, type ScanList, type ScanNotice } from '../../model/scan.ts';
import { mapConcurrently } from '../../util/lists.ts';
import { isNotFound, isPermanent, RetryLater } from '../../util/errors.ts';
import { shortHash } from '../../util/text.ts';
import { DAY_MS, SECOND_MS, timeOf } from '../../util/time.ts';
import { recordScan, type NewScan } from '../snapshot/store.ts';
import { get, isWhole, pageOf, readRows, toOne, type Coverity, type CoverityContext } from './api.ts';
import type { CoverityIssue, IssueFilter, Listed, ProjectBranch } from './issues.ts';
import { DISMISSED, hasUnknownRun, probe, searchIssues } from './issues.ts';
import { ourProjectId } from './projects.ts';

const RUNS = '/api/common/v0/runs';

const runSchema = z.object({
  id: z.string(),
  attributes: z.object({ 'creation-date': z.string().nullish(), 'completed-date': z.string().nullish() }),
  relationships: z.object({ project: toOne, revision: toOne }).nullish(),
});

/** The latest completed run of each project. That run may hide a run on another branch, so its notice stands for every branch. */
export async function listLatestRuns(coverity: Coverity, knownIds: ReadonlySet<string>): Promise<ScanList<ScanNotice>> {
  const query = { recipe: 'latest-completed-run-by-project' };
  const runs = await readRows(coverity, { path: RUNS, query, schema: pageOf(runSchema) });
  const endOf = ({ attributes }: z.infer<typeof runSchema>): number => timeOf(attributes['completed-date']) ?? 0;
  const notices = runs
    .toSorted((a, b) => endOf(b) - endOf(a))
    .flatMap(({ id, relationships }) => {
      const project = relationships?.project?.data;
      return project ? [{ id, projectId: ourProjectId(project.id), branchId: UNKNOWN_BRANCH, isBranchScan: true }] : [];
    });
  const scans = notices.slice(0, SCAN_WINDOW);
  return { scans, complete: scans.length === notices.length || scans.some(({ id }) => knownIds.has(id)) };
}

/** How many runs of a branch have completed. The order of runs is not documented, so only the count shows a new run. */
async function countRuns(coverity: Coverity, branchId: string): Promise<number> {
  const query = {
    'filter[run][revision][branch][id][$eq]': branchId,
    'filter[run][status][$eq]': 'Complete',
    'page[limit]': 1,
  };
  return (await get(coverity, RUNS, query, z.object({ meta: z.object({ total: z.number() }) }))).meta.total;
}

const MAX_READS = 3;
/** An issue that is in none of these lists counts as fixed, so they cover the dismissed issues too. */
const LISTS: IssueFilter[] = [
  { status: 'opened' },
  ...DISMISSED.map((triageStatus) => ({ status: 'closed' as const, triageStatus })),
];

interface Present {
  issues: Map<string, CoverityIssue>;
  runIds: Set<string>;
}

type MissingKeys = () => string[] | undefined;

function keepsChanging({ branch }: ProjectBranch): RetryLater {
  return new RetryLater(`Coverity's issues on "${branch.name}" changed while they were read.`, 10 * SECOND_MS);
}

/** Returns whether no list can have skipped a wanted issue. */
async function readInto(
  present: Present,
  coverity: Coverity,
  place: ProjectBranch,
  missingKeys: MissingKeys,
): Promise<boolean> {
  let areWhole = true;
  for (const filter of LISTS) {
    const read: Listed[] = [];
    for await (const listed of searchIssues(coverity, place, filter, missingKeys)) {
      read.push(listed);
      for (const id of listed.runIds) present.runIds.add(id);
      for (const issue of listed.issues) present.issues.set(issue.id, issue);
    }
    if (missingKeys()?.length === 0) return true;
    areWhole &&= read.some(({ isByKey }) => isByKey) || isWhole(read.map(({ page }) => page));
  }
  return areWhole;
}

/**
 * A person's triage can move an issue from one list to another while they are read. So one of the `earlier` issues, given
 * by id with its key, is left out only if a whole read lacks it and a second search for it finds nothing.
 */
async function readPresent(
  coverity: Coverity,
  place: ProjectBranch,
  earlier: ReadonlyMap<string, string>,
): Promise<Present> {
  const present: Present = { issues: new Map(), runIds: new Set() };
  async function readUntilWhole(missingKeys: MissingKeys): Promise<void> {
    for (let read = 0; read < MAX_READS; read++) if (await readInto(present, coverity, place, missingKeys)) return;
    throw keepsChanging(place);
  }
  await readUntilWhole(() => undefined);
  const missingKeys = (): string[] => [...earlier].flatMap(([id, key]) => (present.issues.has(id) ? [] : [key]));
  if (missingKeys().length > 0) await readUntilWhole(missingKeys);
  return present;
}

/** After this time, an analyser that finds nothing is taken to be retired. */
const AWAITED_MS = 30 * DAY_MS;

interface Seen {
  runCount: number;
  /** The latest runs, split by whether they were recorded before. */
  knownRuns: Runs['latest'];
  newRuns: Runs['latest'];
  /** The run that found each issue, where Coverity says. */
  findingRunIds: Set<string | undefined>;
  lostCount: number;
}

/**
 * What to store of the runs, and whether they can confirm that findings are fixed. A scan that would close many tickets
 * is held until a later scan agrees. A branch's analysers share one series, so another analyser's run must not count.
 */
function judgeRuns(seen: Seen, before: Runs | undefined, now: number): { runs: Runs; isEvidence: boolean } {
  const { knownRuns, newRuns, findingRunIds } = seen;
  const lostMany = seen.lostCount > MASS_CLOSE_TICKETS || undefined;
  const awaitedUntil = lostMany ? now + AWAITED_MS : (before?.awaitedUntil ?? 0);
  const isOneSilent = before !== undefined && findingRunIds.size < before.analysers && now < awaitedUntil;
  const hasFoundAny = findingRunIds.has(undefined) || newRuns.some(({ id }) => findingRunIds.has(id));
  return {
    runs: {
      latest: [...knownRuns, ...newRuns.map(({ id, revisionId }) => ({ id, revisionId, lostMany }))],
      count: seen.runCount,
      ...(isOneSilent ? { analysers: before.analysers, awaitedUntil } : { analysers: findingRunIds.size }),
    },
    isEvidence: hasFoundAny && !isOneSilent && !knownRuns.some((run) => run.lostMany),
  };
}

/** The signs of a new run. Both are needed: a list may name no run, and may show a new run later than the count does. */
interface Signs {
  runCount: number;
  runIds: string[];
}

async function readSigns(coverity: Coverity, place: ProjectBranch): Promise<Signs> {
  const runCount = await countRuns(coverity, place.branch.id);
  try {
    return { runCount, runIds: (await probe(coverity, place)).runIds };
  } catch (error) {
    // A branch that has never been scanned may give status 404.
    if (isNotFound(error) && runCount === 0) return { runCount, runIds: [] };
    throw error;
  }
}

/** Only the key is read back from here. Everything else about a finding is read from Coverity when it is needed. */
function entryOf({ id, issueKey }: CoverityIssue): IdentifiedResult {
  return { id, result: { tool: 'sast', type: 'issue', checker: 'Coverity', sourceKey: issueKey } };
}

/** A run gives only the time of the scan and the links to its issues, which must not hold up the findings. */
async function readRun(
  context: CoverityContext,
  id: string,
): Promise<{ id: string; startedAt?: number; revisionId?: string }> {
  try {
    const path = `${RUNS}/${encodeURIComponent(id)}`;
    const { attributes, relationships } = (await get(context.coverity, path, {}, z.object({ data: runSchema }))).data;
    const startedAt = timeOf(attributes['creation-date']) ?? timeOf(attributes['completed-date']);
    return { id, startedAt, revisionId: relationships?.revision?.data?.id };
  } catch (error) {
    if (!isPermanent(error)) throw error;
    context.warn(
      `Tickets may link to the branch and not to their issue, since run ${id} cannot be read. ${error.message}`,
    );
    return { id };
  }
}

/**
 * With no snapshot to compare, an issue is new if the latest runs opened it, or a run since our last pass did. That pass
 * may have taken its branches from a message, so the time is counted from the oldest message that it would have trusted.
 */
function backlogOf({ issues, runIds }: Present, lastPassAt = Infinity): (id: string) => boolean {
  return (id) => {
    const opened = issues.get(id)?.opened;
    return !runIds.has(opened?.runId ?? '') && (opened?.at ?? 0) <= lastPassAt - MESSAGE_FRESH_MS;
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
  const newRuns = await mapConcurrently(newIds, coverity.concurrency, (id) => readRun(context, id));
  const findingRunIds = new Set(issues.map(({ runId }) => runId));
  const seen = { ...counts, knownRuns, newRuns, findingRunIds };
  const { runs, isEvidence } = judgeRuns(seen, series?.runs, coverity.now());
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
  place: ProjectBranch,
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
