/** Works out which findings are new, from the deltas of a project's scans. */
import { type Ranks, severityKey } from '../lib/ledger/severities.ts';
import type { Finding, FindingPerBranch } from '../lib/model/finding.ts';
import type { DeltaToRetry, Progress } from '../lib/model/progress.ts';
import { type Bookmarks, type Delta, MASS_CLOSE_TICKETS, type Scan } from '../lib/model/scan.ts';
import { closureOf, membersOf, type Ticket, ticketsByFinding } from '../lib/model/ticket.ts';
import type { Job } from '../lib/runtime/job.ts';
import { mayConcernOneItem } from '../lib/util/errors.ts';
import { mapConcurrently, unique } from '../lib/util/lists.ts';
import { DAY_MS } from '../lib/util/time.ts';
import type { ScanPlan } from './scans.ts';

const CONCURRENT_SCANS = 4;
/** How often a delta that cannot be read is asked for again. */
const MAX_TRIES = 5;

/** Gives the ids in one delta of a scan. If the source refuses the delta, it warns and gives undefined. */
export type ReadDelta = (scanId: string, delta: Delta) => Promise<string[] | undefined>;

/** Reads each delta once. A scan that cannot be read holds up nothing else: the source may have purged it. */
export function deltaReader(job: Job, bookmarks: Bookmarks): ReadDelta {
  const cache = new Map<string, Promise<string[] | undefined>>();
  const read: ReadDelta = async (scanId, delta) => {
    try {
      return await job.source.listIds(job.project, { scanId, delta }, bookmarks);
    } catch (error) {
      if (!mayConcernOneItem(error) || !(error.permanent || error.status === 500)) throw error;
      // This throws if the whole project is refused, and not only this scan.
      await job.source.hasFindings(job.project);
      job.warn(`What is ${delta} in scan ${scanId} cannot be read. ${error.message}`);
      return undefined;
    }
  };
  return (scanId, delta) => {
    const ids = cache.get(`${scanId} ${delta}`) ?? read(scanId, delta);
    cache.set(`${scanId} ${delta}`, ids);
    return ids;
  };
}

/** What the source reports as new since the last pass. */
export interface NewFindings extends Pick<Progress, 'reappearedAt' | 'emptyScanIds' | 'deltasToRetry'> {
  ids: Set<string>;
  /** Not in `ids`: these are reported new only because the scan before was broken and had lost them. */
  lostByBrokenScan: Set<string>;
  /** Not in `ids`: the first scans of some branches report these, but the project may have had them. See `isNewToProject`. */
  newToBranch: Map<string, Scan[]>;
  /** By scan id: the findings that were added to the scan after it ended, as when a CVE is published. */
  addedAfterScan: Map<string, string[]>;
}

export async function readNewFindings(
  { source, project }: Job,
  readDelta: ReadDelta,
  { unhandled, lastHandled, firstOnBranch }: ScanPlan,
  { suspects = [], emptyScanIds = [], deltasToRetry = [], latest = {} }: Partial<Progress>,
  tickets: Ticket[],
): Promise<NewFindings> {
  const found: NewFindings = {
    ids: new Set(),
    lostByBrokenScan: new Set(),
    newToBranch: new Map(),
    addedAfterScan: new Map(),
    reappearedAt: {},
    emptyScanIds: [],
    deltasToRetry: [],
  };
  const ticketOf = ticketsByFinding(tickets);

  /**
   * The ids of the earlier scans of a series that may have been broken. Either they are suspects already, or this scan
   * reports so many findings of open tickets as new that a pass in between would have made them suspects.
   */
  function brokenScansBefore(scan: Scan, newIds: Set<string>): string[] {
    const affected = tickets.filter((ticket) => !closureOf(ticket) && membersOf(ticket).some((id) => newIds.has(id)));
    const suspectIds = suspects
      .filter(({ series }) => series === scan.series)
      .flatMap(({ scanId, laterScanIds }) => [scanId, ...laterScanIds]);
    if (suspectIds.length === 0 && affected.length <= MASS_CLOSE_TICKETS) return [];
    const handled = suspectIds.length > 0 ? suspectIds : [latest[scan.series]?.id ?? []].flat();
    const earlier = unhandled.slice(0, unhandled.indexOf(scan)).filter(({ series }) => series === scan.series);
    return [...handled, ...earlier.map(({ id }) => id)];
  }

  await mapConcurrently(unhandled, CONCURRENT_SCANS, async (scan) => {
    const delta = await readDelta(scan.id, 'new');
    if (!delta) found.deltasToRetry.push({ scanId: scan.id, delta: 'new', tries: 1 });
    // Without the delta, dates of first detection show the scan's new findings, though not those that reappeared.
    const ids = delta ?? (await source.listIds(project, { detectedSince: scan.startedAt }));
    const broken = brokenScansBefore(scan, new Set(ids));
    const lost = new Set((await mapConcurrently(broken, 1, (id) => readDelta(id, 'resolved'))).flat());
    if (delta?.length === 0) found.emptyScanIds.push(scan.id);
    for (const id of ids) {
      if (lost.has(id)) found.lostByBrokenScan.add(id);
      else if (firstOnBranch.includes(scan)) found.newToBranch.set(id, [...(found.newToBranch.get(id) ?? []), scan]);
      else {
        found.ids.add(id);
        if (scan.startedAt > (ticketOf.get(id)?.createdAt ?? Infinity))
          found.reappearedAt[id] = Math.max(scan.startedAt, found.reappearedAt[id] ?? 0);
      }
    }
  });

  // Handled scans are read again if their delta failed or was empty, and the latest ones may have gained findings.
  const toCheck = unique([...lastHandled, ...emptyScanIds])
    .filter((id) => !deltasToRetry.some(({ scanId }) => scanId === id))
    .map((scanId): DeltaToRetry => ({
      scanId,
      delta: emptyScanIds.includes(scanId) ? 'new' : 'new-post-test',
      tries: 0,
    }));
  await mapConcurrently([...deltasToRetry, ...toCheck], CONCURRENT_SCANS, async ({ scanId, delta, tries }) => {
    const ids = await readDelta(scanId, delta);
    if (!ids && tries < MAX_TRIES) found.deltasToRetry.push({ scanId, delta, tries: tries + 1 });
    if (ids && delta === 'new-post-test') found.addedAfterScan.set(scanId, ids);
    for (const id of ids ?? []) found.ids.add(id);
  });
  return found;
}

/** Whether a finding that the first scan of a branch reported is new to the whole project too. */
export function isNewToProject(
  perBranch: FindingPerBranch,
  scan: Scan,
  progress: Progress | undefined,
  storedRanks: Ranks,
): boolean {
  const [{ id, project, firstDetectedAt = Infinity }] = perBranch;
  const isOnDefault = scan.branchId === project.branches[0]?.id;
  const wasWatched = (branchId = ''): boolean => progress?.branchIds.includes(branchId) === true;
  const cameSinceLastPass = ({ firstDetectedAt: at = 0 }: Finding): boolean => at > (progress?.savedAt ?? Infinity);
  // If two branches are first scanned together, a finding on both counts as new on the default branch.
  const wasOnOtherBranch = perBranch.some(
    (other) =>
      other.branch?.id !== scan.branchId && (!isOnDefault || wasWatched(other.branch?.id)) && !cameSinceLastPass(other),
  );
  // A branch that has become the default branch can carry the dates of the previous one.
  const isOlderThanScan = isOnDefault && firstDetectedAt < scan.startedAt - DAY_MS && !cameSinceLastPass(perBranch[0]);
  return !wasOnOtherBranch && !isOlderThanScan && !storedRanks.has(severityKey(id));
}
