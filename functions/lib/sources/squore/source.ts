/**
 * Squore as a `Source`. Projects are read from Squore. Findings are read from the ledger's copy of the latest
 * analysis, which has one series of snapshots for each tool, since not every tool runs each time.
 */

import type { Series, SquoreRead } from '../../ledger/sources.ts';
import type { Pass } from '../../model/messages.ts';
import { normalName } from '../../model/project.ts';
import type { Result } from '../../model/result.ts';
import { UNKNOWN_BRANCH } from '../../model/scan.ts';
import type { Discovery, Source, SourceContext } from '../../model/source.ts';
import type { Collection } from '../../model/store.ts';
import { matchesName } from '../../policy/globs.ts';
import type { Policy, SquorePolicy } from '../../policy/schema.ts';
import { inScope } from '../../policy/scope.ts';
import { fallbackIf, isPermanent } from '../../util/errors.ts';
import { unique } from '../../util/lists.ts';
import { shortHash } from '../../util/text.ts';
import { DAY_MS } from '../../util/time.ts';
import { type ProjectStore, snapshotSource } from '../snapshot/source.ts';
import { recordScan } from '../snapshot/store.ts';
import type { Get } from './api.ts';
import { type Analysis, hasOpenCount, isRelaxed, readAnalysis } from './findings.ts';
import {
  analysedAt,
  isUnfinished,
  lookUpRows,
  type Marker,
  markerKey,
  markerOf,
  projectIdOf,
  projectOf,
  type ProjectRow,
  readProjectRows,
} from './projects.ts';
import { positionOf, resultsOf } from './results.ts';

export interface SquoreSettings {
  scope: Policy['scope'];
  get: Get;
  policy: SquorePolicy;
  reads: Collection<SquoreRead>;
  storeOf: (projectId: string) => ProjectStore;
  now: () => number;
}

/** Our name for a branch's analysis. The analysis time covers all branches, so it is ignored if only other branches changed. */
function nameAnalysis(marker: Marker, branchId: string, last: SquoreRead | undefined): string {
  const { analysisTime, versions } = marker;
  const isSameVersion = last?.branchId === branchId && last.versions[branchId] === versions[branchId];
  const isOfOthers = JSON.stringify(last?.versions) !== JSON.stringify(versions);
  return isSameVersion && (last.analysisTime === analysisTime || isOfOthers)
    ? last.analysis
    : shortHash([markerKey(marker)], 12);
}

/** Whether findings differ in a way that relaxing some, or taking that back, does not explain. */
async function showsAnalysis(
  store: ProjectStore,
  series: Series,
  results: Map<string, Result>,
  listsRelaxed: boolean,
): Promise<boolean> {
  const { entries = [] } = (await store.snapshots.get(series.snapshot)) ?? {};
  const before = new Set(entries.map(({ result }) => positionOf(result)));
  return [...results.keys()].some((position) => !before.has(position)) || (listsRelaxed && results.size < before.size);
}

/** `isSurelyOld`: the list of projects shows that there has been no analysis since the last read. */
async function recordTools(
  { policy, storeOf, now }: SquoreSettings,
  context: SourceContext,
  { project, branch, rows }: Analysis,
  { analysis, isSurelyOld }: { analysis: string; isSurelyOld: boolean },
): Promise<void> {
  const store = storeOf(context.project.id);
  const { byTool, rules, warnings } = resultsOf(rows, policy.severities);
  for (const message of warnings) context.warn(message);
  const stored = (await store.series.values()).filter(({ branchId }) => branchId === branch.id);
  for (const scanner of unique([...byTool.keys(), ...stored.map((series) => series.scanner)])) {
    const results = byTool.get(scanner) ?? new Map<string, Result>();
    const series = stored.find((one) => one.scanner === scanner);
    const last = series?.scans.at(-1);
    const isSameAnalysis = last?.digest.startsWith(analysis) === true;
    // The tool ran if an earlier read of this same analysis had its findings. A list with no finding at all may be a fault.
    const isKnownToHaveRun = isSurelyOld && isSameAnalysis && rows.length > 0;
    if (results.size === 0 && !isKnownToHaveRun && !matchesName(policy.alwaysRun ?? [], [scanner])) {
      if (series?.counts.at(-1)?.count)
        context.warn(
          `Squore lists no finding of ${scanner}, which may not have run, so none counts as fixed. If every analysis runs it, name it in squore.alwaysRun.`,
        );
      continue;
    }
    const content = shortHash([...results.values()].map((result) => JSON.stringify(result)).toSorted(), 12);
    if (last?.digest.startsWith(`${analysis} ${content}`)) continue;
    const isReread =
      series && isSameAnalysis && (isSurelyOld || !(await showsAnalysis(store, series, results, rows.some(isRelaxed))));
    context.checkTime();
    const scan = {
      branchId: branch.id,
      scanMode: shortHash([scanner], 12),
      scanner,
      results: [...results.values()],
      rules,
      isComplete: true,
      isReread,
      // What Squore shows is the latest, even if it is what it showed before or has an earlier time.
      ranAt: Math.max(analysedAt(project) ?? now(), last?.ranAt ?? 0),
      digest: `${analysis} ${content} ${last?.id}`,
    };
    await recordScan(store, context.project.id, scan, now);
  }
}

/** Reads the findings whole after an analysis, when their number has changed, and once a day. */
async function recordAnalysis(site: SquoreSettings, context: SourceContext, pass: Pass): Promise<void> {
  const { get, policy, reads, now } = site;
  const { id, branches } = context.project;
  const [[row], stored] = await Promise.all([lookUpRows(get, [id]), reads.get(id)]);
  if (!row) return;
  if (isUnfinished(row)) {
    context.warn(`Its status in Squore is ${row.status?.id}, so its findings stay as they were.`);
    return;
  }
  const last = stored?.value;
  const isAsLast = (marker: Marker): boolean => last !== undefined && markerKey(marker) === markerKey(last);
  const settings = shortHash([JSON.stringify([policy.severities, policy.alwaysRun, policy.rootType, branches])], 12);
  // Without a time, only CI's call tells of an analysis that overwrote the draft.
  const mustRead = pass === 'full' || (pass === 'poll' && !row.analysisTime) || !isAsLast(markerOf(row));
  if (!mustRead && last?.settings === settings && now() - last.at < DAY_MS) {
    // People relax findings without an analysis, which changes how many are open. The root may have another id by now.
    if (await hasOpenCount(get, last.rootId, last.openCount).catch(fallbackIf(isPermanent, false))) return;
  }

  const read = await readAnalysis(get, row, policy.rootType);
  if (!read) return;
  const { project, branch, rootId, rows } = read;
  const marker = markerOf(project);
  const analysis = nameAnalysis(marker, branch.id, last);
  if (branches.some((watched) => watched.id === branch.id))
    await recordTools(site, context, read, { analysis, isSurelyOld: isAsLast(marker) && !!marker.analysisTime });
  else
    context.warn(
      `Squore gives the findings of the branch "${branch.name}", which is not watched. To read them, list it in scope.branches.`,
    );
  // Stored last, so that a read which broke off is repeated.
  const openCount = rows.filter(({ status }) => status === 'OPEN').length;
  await reads.put(id, { at: now(), settings, ...marker, branchId: branch.id, analysis, rootId, openCount });
}

export function squoreSource(settings: SquoreSettings): Source {
  const { get, policy, scope, storeOf, now } = settings;
  const isInScope = (row: ProjectRow): boolean => inScope({ scope }, projectOf(row, policy.application, scope));
  const rowsInScope = async (): Promise<ProjectRow[]> => (await readProjectRows(get)).filter(isInScope);

  /** A project without a branch has had no analysis. */
  function discovery(rows: ProjectRow[]): Discovery {
    const all = rows.map((row) => projectOf(row, policy.application, scope));
    return { projects: all.filter(({ branches }) => branches.length > 0), warnings: [] };
  }

  return {
    ...snapshotSource(storeOf, now),
    id: 'squore',
    isCopied: true,
    followsMoves: true,
    listProjects: async () => discovery(await rowsInScope()),
    lookUpProjects: async (ids, { ignoresScope = false } = {}) =>
      discovery((await lookUpRows(get, ids)).filter((row) => ignoresScope || isInScope(row))),
    async findProject({ application, project }) {
      if (normalName(application) !== normalName(policy.application)) return undefined;
      return discovery(await rowsInScope()).projects.find(({ name }) => normalName(name) === normalName(project));
    },
    async listScans() {
      const finished = (await rowsInScope()).filter((row) => !isUnfinished(row));
      const scans = finished.map((row) => ({
        id: shortHash([row.id, markerKey(markerOf(row))], 12),
        projectId: projectIdOf(row),
        branchId: UNKNOWN_BRANCH,
        isBranchScan: true,
      }));
      return { scans, complete: true };
    },
    recordScans: (context, pass) => recordAnalysis(settings, context, pass),
  };
}
