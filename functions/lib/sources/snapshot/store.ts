/** Stores and reads the snapshots of a source that cannot compare its own scans. */

import type { ScanChanges, Series, Snapshot } from '../../ledger/sources.ts';
import type { Project } from '../../model/project.ts';
import type { Rules, ScanCounts } from '../../model/result.ts';
import { ANY_TOOL, type Scan } from '../../model/scan.ts';
import type { Blobs, Collection, Stored } from '../../model/store.ts';
import { RetryLater } from '../../util/errors.ts';
import { isPresent, mapConcurrently, sum } from '../../util/lists.ts';
import { shortHash } from '../../util/text.ts';
import { SECOND_MS } from '../../util/time.ts';
import { compare, type Comparison, type Incoming, reasonToSkip, withScan } from './series.ts';

/** One project's part of the ledger. */
export interface SnapshotStore {
  series: Collection<Series>;
  snapshots: Blobs<Snapshot>;
  scanChanges: Blobs<ScanChanges>;
}

export interface CurrentSnapshot {
  series: Series;
  entries: Map<string, Snapshot['entries'][number]>;
  rules: Rules;
}

export interface NewScan extends Incoming, Pick<Series, 'branchId' | 'scanMode' | 'scanner' | 'repository' | 'runs'> {}

interface Recording {
  /** Set if the scan is a repeat or too old. */
  skipped?: ReturnType<typeof reasonToSkip>;
  counts: ScanCounts;
  /** The series after the recording, if it has had a scan. */
  series: Series | undefined;
}

const NO_SNAPSHOT: Snapshot = { entries: [], rules: {}, gone: [] };
const ATTEMPTS = 5;
/** The findings that a process keeps in memory, besides those of the snapshot that it read last. */
const MAX_CACHED_ENTRIES = 60_000;

function tooBusy(): RetryLater {
  return new RetryLater(
    'Other scans of this project keep being recorded at the same moment. Try again.',
    5 * SECOND_MS,
  );
}

function keyOf({ branchId, scanMode }: Pick<Series, 'branchId' | 'scanMode'>): string {
  return `${branchId}/${scanMode}`;
}

/** Newest first. */
export function scansOf(projectId: string, series: Series): Scan[] {
  const { branchId, scanMode, scanner, scans } = series;
  const shared = { projectId, branchId, scanMode, scanner, series: keyOf(series), tool: ANY_TOOL, isBranchScan: true };
  return scans
    .map(({ id, startedAt, endedAt }, at) => ({ ...shared, id, startedAt, endedAt, previousId: scans[at - 1]?.id }))
    .toReversed();
}

export async function watchedSeries(store: SnapshotStore, { branches }: Project): Promise<Series[]> {
  const all = await store.series.values();
  return branches.flatMap(({ id }) => all.filter(({ branchId }) => branchId === id));
}

/** A function that reads what each series of a project's watched branches holds now, the default branch first. */
export function snapshotReader(): (store: SnapshotStore, project: Project) => Promise<CurrentSnapshot[]> {
  const cache = new Map<string, Omit<CurrentSnapshot, 'series'>>();
  async function load(store: SnapshotStore, series: Series): Promise<CurrentSnapshot | undefined> {
    const { id } = series.snapshot;
    const cached = cache.get(id);
    if (cached) return { ...cached, series };
    const snapshot = await store.snapshots.get(series.snapshot);
    if (!snapshot) return undefined;
    for (const oldest of cache.keys())
      if (sum([...cache.values()], ({ entries }) => entries.size) > MAX_CACHED_ENTRIES) cache.delete(oldest);
    const loaded = { entries: new Map(snapshot.entries.map((entry) => [entry.id, entry])), rules: snapshot.rules };
    cache.set(id, loaded);
    return { ...loaded, series };
  }
  return async (store, project) => {
    // A snapshot is deleted once the next one is recorded.
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const all = await mapConcurrently(await watchedSeries(store, project), 2, (series) => load(store, series));
      if (all.every(isPresent)) return all;
    }
    throw tooBusy();
  };
}

function countsOf({ snapshot, changes }: Comparison, before: Snapshot | undefined): ScanCounts {
  const open = snapshot.entries.filter(({ result }) => !result.suppression);
  const [newIds, goneIds] = [new Set(changes.new), new Set(changes.resolved)];
  const fresh = open.filter(({ id }) => newIds.has(id)).length;
  return {
    new: fresh,
    fixed: before?.entries.filter(({ id, result }) => goneIds.has(id) && !result.suppression).length ?? 0,
    unchanged: open.length - fresh,
    suppressed: snapshot.entries.length - open.length,
  };
}

/** What changed in the scans of other branches that ran after this one and were recorded first. Only matching needs it. */
async function changesOfLaterScans(
  store: SnapshotStore,
  scan: NewScan,
  others: Stored<Series>[],
): Promise<ScanChanges[]> {
  if (scan.identified) return [];
  const laterScans = others
    .flatMap(({ value }) => value.scans)
    .filter(({ ranAt = 0 }) => ranAt > (scan.ranAt ?? Infinity));
  const blobs = laterScans.flatMap(({ changes }) => changes ?? []);
  return (await mapConcurrently(blobs, 1, (blob) => store.scanChanges.get(blob))).filter(isPresent);
}

/** Undefined if another scan of the series was recorded meanwhile. */
async function tryToRecord(
  store: SnapshotStore,
  projectId: string,
  scan: NewScan,
  now: number,
): Promise<Recording | undefined> {
  const { branchId, scanMode, scanner, runs } = scan;
  const onAllBranches = (await store.series.list()).filter(({ value }) => value.scanMode === scanMode);
  const stored = onAllBranches.find(({ value }) => value.branchId === branchId);
  const before = stored && (await store.snapshots.get(stored.value.snapshot));
  if (stored && !before) return undefined;
  const skipped = reasonToSkip(scan, stored?.value.scans ?? []);
  const saysNothing = !scan.isComplete && !scan.identified && scan.results.length === 0;
  const unchanged = { snapshot: before ?? NO_SNAPSHOT, changes: { new: [], resolved: [] } };
  if (skipped || saysNothing) return { skipped, series: stored?.value, counts: countsOf(unchanged, before) };

  const others = onAllBranches.filter((one) => one !== stored);
  const elsewhere = await mapConcurrently(others, 1, ({ value }) => store.snapshots.get(value.snapshot));
  if (!elsewhere.every(isPresent)) return undefined;
  const later = await changesOfLaterScans(store, scan, others);
  const comparison = compare(scan, { before, elsewhere, later }, `${projectId} ${scanMode}`, now);
  const hasChanges = comparison.changes.new.length + comparison.changes.resolved.length > 0;
  const changes = hasChanges ? await store.scanChanges.put(comparison.changes) : undefined;
  const snapshot = await store.snapshots.put(comparison.snapshot);
  const count = comparison.snapshot.entries.filter(({ result }) => !result.isUnlisted).length;
  const added = { id: shortHash([snapshot.id], 12), changes, count };
  const repository = scan.repository ?? stored?.value.repository;
  const history = withScan(stored?.value ?? {}, scan, added, now);
  const series = { branchId, scanMode, scanner, repository, runs, snapshot, ...history };

  // This one write records the scan. The blobs that the stored series no longer refers to are then deleted.
  const written = await store.series.swap(keyOf(scan), series, stored?.rev);
  // A write whose response was lost is retried. The retry is refused if the first write succeeded, so the series is read.
  const isRecorded = (written ?? (await store.series.get(keyOf(scan))))?.value.scans.some(({ id }) => id === added.id);
  const dropped = stored?.value.scans.filter((earlier) => !series.scans.includes(earlier)) ?? [];
  await store.snapshots.delete([isRecorded ? stored?.value.snapshot : snapshot]);
  await store.scanChanges.delete(isRecorded ? dropped.map((earlier) => earlier.changes) : [changes]);
  return isRecorded ? { series, counts: countsOf(comparison, before) } : undefined;
}

/** Compares a scan with the last of its series and records it, unless it is a repeat, older, or failed without a result. */
export async function recordScan(
  store: SnapshotStore,
  projectId: string,
  scan: NewScan,
  now: () => number,
): Promise<Recording> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const recording = await tryToRecord(store, projectId, scan, now());
    if (recording) return recording;
  }
  throw tooBusy();
}
