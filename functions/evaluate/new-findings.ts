import { severityKey, type Ranks } from '../lib/ledger/severities.ts';
import type { Finding, Sightings } from '../lib/model/finding.ts';
import type { DeltaToRetry, Progress } from '../lib/model/progress.ts';
import { MASS_CLOSE_TICKETS, type Scan } from '../lib/model/scan.ts';
import { closureOf, membersOf, ticketsByFinding, type Ticket } from '../lib/model/ticket.ts';
import type { Job } from '../lib/runtime/job.ts';
import { mapConcurrently } from '../lib/util/concurrent.ts';
import { unique } from '../lib/util/lists.ts';
import { DAY_MS } from '../lib/util/time.ts';
import type { Deltas } from './deltas.ts';
import type { ScanPlan } from './scans.ts';

const CONCURRENT_SCANS = 4;
/** How often a delta that cannot be read is asked for again. */
const MAX_TRIES = 5;

export interface Reported {
  isNew: Set<string>;
  /** Reported new only because a broken scan had lost them. */
  cameBack: Set<string>;
  /** Reported new only by a scan that opens a branch, and so perhaps old. */
  inherited: Map<string, Scan>;
  /** Findings on tickets that a scan has brought back, with the start of that scan. */
  returned: Record<string, number>;
  /** By scan: the findings that were added after it ended. */
  late: Map<string, string[]>;
  emptyScanIds: string[];
  unread: DeltaToRetry[];
}

/** The findings that Polaris reports new since the last look. */
export async function readNew(
  job: Job,
  deltas: Deltas,
  { unhandled, lastHandled, opensBranch }: ScanPlan,
  { suspects = [], emptyScanIds = [], deltasToRetry: unread = [], latest = {} }: Partial<Progress>,
  tickets: Ticket[],
): Promise<Reported> {
  const reported: Reported = {
    isNew: new Set(),
    cameBack: new Set(),
    inherited: new Map(),
    returned: {},
    late: new Map(),
    emptyScanIds: [],
    unread: [],
  };
  const ticketOf = ticketsByFinding(tickets);

  /** The scans before this one that were held, or would have been had a pass come between. */
  function brokenBefore(scan: Scan, ids: string[]): string[] {
    const returned = new Set(ids);
    const revived = tickets.filter((ticket) => !closureOf(ticket) && membersOf(ticket).some((id) => returned.has(id)));
    const held = suspects
      .filter(({ series }) => series === scan.series)
      .flatMap(({ scanId, laterScanIds }) => [scanId, ...laterScanIds]);
    const earlier = unhandled.slice(0, unhandled.indexOf(scan)).filter(({ series }) => series === scan.series);
    if (held.length === 0 && revived.length <= MASS_CLOSE_TICKETS) return [];
    const handled = held.length > 0 ? held : [latest[scan.series]?.id ?? []].flat();
    return [...handled, ...earlier.map(({ id }) => id)];
  }

  await mapConcurrently(unhandled, CONCURRENT_SCANS, async (scan) => {
    const listed = await deltas(scan.id, 'new');
    if (!listed) reported.unread.push({ scanId: scan.id, delta: 'new', tries: 1 });
    // The dates of first detection show most of what it found, though not what it brought back.
    const ids = listed ?? (await job.source.listDetectedSince(job.project, scan.startedAt));
    const lost = new Set((await mapConcurrently(brokenBefore(scan, ids), 1, (id) => deltas(id, 'resolved'))).flat());
    if (listed?.length === 0) reported.emptyScanIds.push(scan.id);
    for (const id of ids) {
      if (lost.has(id)) reported.cameBack.add(id);
      else if (opensBranch.includes(scan)) reported.inherited.set(id, scan);
      else {
        reported.isNew.add(id);
        if (scan.startedAt > (ticketOf.get(id)?.createdAt ?? Infinity))
          reported.returned[id] = Math.max(scan.startedAt, reported.returned[id] ?? 0);
      }
    }
  });
  const again: Reported['unread'] = [
    ...unread,
    ...unique([...lastHandled, ...emptyScanIds])
      .filter((id) => !unread.some(({ scanId }) => scanId === id))
      .map((scanId) => ({
        scanId,
        delta: emptyScanIds.includes(scanId) ? ('new' as const) : ('new-post-test' as const),
        tries: 0,
      })),
  ];
  await mapConcurrently(again, CONCURRENT_SCANS, async (one) => {
    const ids = await deltas(one.scanId, one.delta);
    if (!ids && one.tries < MAX_TRIES) reported.unread.push({ ...one, tries: one.tries + 1 });
    if (ids && one.delta === 'new-post-test') reported.late.set(one.scanId, ids);
    for (const id of ids ?? []) reported.isNew.add(id);
  });
  return reported;
}

/** Whether a finding that a branch's opening scan reported is new to the project too. */
export function isNewToProject(
  sightings: Sightings,
  scan: Scan,
  progress: Progress | undefined,
  known: Ranks,
): boolean {
  const [{ id, project, firstDetectedAt = Infinity }] = sightings;
  const isOfDefault = scan.branchId === project.branches[0]?.id;
  const wasWatched = (branchId = ''): boolean => progress?.branchIds.includes(branchId) === true;
  const cameSinceLastPass = ({ firstDetectedAt: at = 0 }: Finding): boolean => at > (progress?.savedAt ?? Infinity);
  // Of two branches that open together, the default one speaks for what both hold.
  const isElsewhere = sightings.some(
    (other) =>
      other.branch?.id !== scan.branchId && (!isOfDefault || wasWatched(other.branch?.id)) && !cameSinceLastPass(other),
  );
  // A branch that has become the default one can carry its predecessor's dates.
  const isDated = isOfDefault && firstDetectedAt < scan.startedAt - DAY_MS;
  return !isElsewhere && !isDated && !known.has(severityKey(id));
}
