/** Pure: works out which of a project's scans a pass must handle. */
import type { Progress } from '../lib/model/progress.ts';
import type { Project } from '../lib/model/project.ts';
import { type Scan, SCAN_WINDOW } from '../lib/model/scan.ts';
import { sourceKindOf } from '../lib/model/source-kind.ts';
import { groupBy, unique } from '../lib/util/lists.ts';
import { DAY_MS } from '../lib/util/time.ts';

export interface ScanPlan {
  /** Scans whose new findings count, oldest first within each series. */
  unhandled: Scan[];
  /** The last handled scan of each series, which can gain findings after it ends. */
  lastHandled: string[];
  /** The unhandled scans that report old findings as new: the first of a series, or any on a newly watched branch. */
  firstOnBranch: Scan[];
  /** What the progress is to hold once the scans are handled. */
  next: Pick<Progress, 'branchIds' | 'handled' | 'handledBefore' | 'latest'>;
}

/** How long a new default branch may take until each tool has scanned it. */
const BRANCH_CHANGE_MS = 30 * DAY_MS;

export function hasSameBranches({ branches }: Project, { branchIds }: Progress): boolean {
  return branchIds.join() === branches.map(({ id }) => id).join();
}

/** False for a while after the watched branches change, when a finding may be absent only until a branch is scanned. */
export function hasSteadyBranches(project: Project, progress: Progress | undefined, now: number): boolean {
  return (
    progress !== undefined &&
    hasSameBranches(project, progress) &&
    now - (progress.branchesChangedAt ?? -Infinity) > BRANCH_CHANGE_MS
  );
}

/** The scans of one series, oldest first: by their links to each other where they have them, else by when they ended. */
function inOrder(scans: Scan[]): Scan[] {
  const byId = new Map(scans.map((scan) => [scan.id, scan]));
  const ordered = new Set<Scan>();
  for (const scan of scans.toSorted((a, b) => a.endedAt - b.endedAt)) {
    const chain: Scan[] = [];
    for (
      let link = byId.get(scan.id);
      link && !ordered.has(link) && !chain.includes(link);
      link = byId.get(link.previousId ?? '')
    ) {
      chain.unshift(link);
    }
    for (const link of chain) ordered.add(link);
  }
  return [...ordered];
}

/** Works out which of a project's listed scans are still to be handled, and what to remember once they are. */
export function planScans(project: Project, listed: Scan[], progress: Progress | undefined): ScanPlan {
  const handled = new Set(progress?.handled);
  const branchIds = project.branches.map(({ id }) => id);
  const isOfWatchedBranch = (series: string): boolean =>
    branchIds.length === 0 || branchIds.some((id) => series.startsWith(`${id}/`));
  const latest = Object.fromEntries(
    Object.entries(progress?.latest ?? {}).filter(([series]) => isOfWatchedBranch(series)),
  );
  const lastHandled = Object.values(latest).map(({ id }) => id);

  const branchScans = listed.filter(({ isBranchScan }) => isBranchScan);
  const unhandled = [...groupBy(branchScans, ({ series }) => series)].flatMap(([series, scans]) => {
    const fresh = inOrder(
      scans.filter((scan) => !handled.has(scan.id) && scan.endedAt >= (progress?.handledBefore ?? 0)),
    );
    const last = fresh.at(-1);
    if (!last) return [];
    const { id, branchId, tool, scanMode, startedAt } = last;
    latest[series] = { id, branchId, tool, scanMode, startedAt };
    const wasWatched = progress && (branchIds.length === 0 || progress.branchIds.includes(last.branchId ?? ''));
    // In a project or branch that is newly watched, the findings of scans before the latest do not count as new.
    return wasWatched || !sourceKindOf(project).hasPastScans
      ? fresh
      : fresh.filter((scan) => scan === last || scan.endedAt > (progress?.savedAt ?? Infinity));
  });

  // Only so many ids are remembered. A comment on an old scan lifts it to the top of the list, so a time marks it as handled.
  const remembered = unique([...listed.map(({ id }) => id), ...handled]);
  const handledBefore = remembered.length >= SCAN_WINDOW ? Math.min(...listed.map(({ startedAt }) => startedAt)) : 0;
  const next = {
    branchIds,
    latest,
    handled: remembered.slice(0, SCAN_WINDOW),
    handledBefore: listed.length > 0 ? handledBefore : (progress?.handledBefore ?? 0),
  };
  const isFirst = (scan: Scan): boolean =>
    !scan.previousId &&
    !progress?.latest[scan.series] &&
    !listed.some((other) => other.isBranchScan && other.series === scan.series && other.endedAt < scan.endedAt);
  const firstOnBranch = unhandled.filter((scan) => {
    const branchId = scan.branchId ?? '';
    if (!progress) return branchIds.slice(1).includes(branchId) && isFirst(scan);
    if (!branchIds.includes(branchId)) return false;
    const mayHavePredecessor = branchId !== branchIds[0] || progress.branchesChangedAt !== undefined;
    return !progress.branchIds.includes(branchId) || (mayHavePredecessor && isFirst(scan));
  });
  return { unhandled, lastHandled, firstOnBranch, next };
}
