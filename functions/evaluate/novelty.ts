import { mapConcurrently } from '../lib/concurrent.ts';
import { mayConcernOneItem } from '../lib/errors.ts';
import type { Sightings } from '../lib/finding.ts';
import type { Job } from '../lib/job.ts';
import type { Progress } from '../lib/ledger/scans.ts';
import { type Ranks, severityKey } from '../lib/ledger/severities.ts';
import { membersOf, type Ticket, ticketsByFinding } from '../lib/ledger/tickets.ts';
import { unique } from '../lib/lists.ts';
import { listDetectedSince, listsAny, readDelta } from '../lib/polaris/findings.ts';
import type { Scan } from '../lib/polaris/scans.ts';
import { DAY_MS } from '../lib/time.ts';
import { MASS_CLOSE_TICKETS } from './fixes.ts';
import type { ScanPlan } from './scans.ts';

const CONCURRENT_SCANS = 4;
/** How often a delta that cannot be read is asked for again. */
const MAX_TRIES = 5;

type Delta = Parameters<typeof readDelta>[2];

/** Undefined is a delta that Polaris will not give, which has been reported. */
export type Deltas = (scanId: string, delta: Delta) => Promise<string[] | undefined>;

/** Reads each delta once. One scan that cannot be read holds up nothing else, and a handled one may have been purged. */
export function deltasOf(job: Job): Deltas {
  const cache = new Map<string, Promise<string[] | undefined>>();
  const read: Deltas = async (id, delta) => {
    try {
      return await readDelta(job.polaris, { id, projectId: job.project.id }, delta);
    } catch (error) {
      if (!mayConcernOneItem(error) || !(error.permanent || error.status === 500)) throw error;
      // If this fails too, it is not the scan's fault.
      await listsAny(job.polaris, job.project, {});
      const message = `What is ${delta} in scan ${id} cannot be read. ${error.message}`;
      job.report({ type: 'warning', project: job.name, message });
      return undefined;
    }
  };
  return (id, delta) => {
    const ids = cache.get(`${id} ${delta}`) ?? read(id, delta);
    cache.set(`${id} ${delta}`, ids);
    return ids;
  };
}

export interface Reported {
  isNew: Set<string>;
  /** Reported new only because a broken scan had lost them. */
  cameBack: Set<string>;
  /** Reported new only by a scan that opens a branch, and so perhaps old. */
  inherited: Map<string, Scan>;
  /** Findings on tickets that a scan has brought back, with the start of that scan. */
  returned: Record<string, number>;
  doubted: string[];
  unread: NonNullable<Progress['unread']>;
}

/** The findings that Polaris reports new since the last look. */
export async function readNew(
  job: Job,
  deltas: Deltas,
  { unhandled, lastHandled, opensBranch }: ScanPlan,
  { suspects = [], doubted = [], unread = [], latest = {} }: Partial<Progress>,
  tickets: Ticket[],
): Promise<Reported> {
  const reported: Reported = {
    isNew: new Set(),
    cameBack: new Set(),
    inherited: new Map(),
    returned: {},
    doubted: [],
    unread: [],
  };
  const ticketOf = ticketsByFinding(tickets);

  /** The scans before this one that were held, or would have been had a pass come between. */
  function brokenBefore(scan: Scan, ids: string[]): string[] {
    const returned = new Set(ids);
    const revived = tickets.filter((ticket) => !ticket.closed && membersOf(ticket).some((id) => returned.has(id)));
    const held = suspects
      .filter(({ tool }) => tool === scan.tool)
      .flatMap(({ scanId, laterScanIds }) => [scanId, ...laterScanIds]);
    const earlier = unhandled.slice(0, unhandled.indexOf(scan)).filter(({ tool }) => tool === scan.tool);
    if (held.length === 0 && revived.length <= MASS_CLOSE_TICKETS) return [];
    const handled = held.length > 0 ? held : [latest[scan.tool]?.id ?? []].flat();
    return [...handled, ...earlier.map(({ id }) => id)];
  }

  await mapConcurrently(unhandled, CONCURRENT_SCANS, async (scan) => {
    const listed = await deltas(scan.id, 'new');
    if (!listed) reported.unread.push({ scanId: scan.id, delta: 'new', tries: 1 });
    // The dates of first detection show most of what it found, though not what it brought back.
    const ids = listed ?? (await listDetectedSince(job.polaris, job.project, scan.startedAt));
    const lost = new Set((await mapConcurrently(brokenBefore(scan, ids), 1, (id) => deltas(id, 'resolved'))).flat());
    if (listed?.length === 0) reported.doubted.push(scan.id);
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
    ...unique([...lastHandled, ...doubted])
      .filter((id) => !unread.some(({ scanId }) => scanId === id))
      .map((scanId) => ({
        scanId,
        delta: doubted.includes(scanId) ? ('new' as const) : ('new-post-test' as const),
        tries: 0,
      })),
  ];
  await mapConcurrently(again, CONCURRENT_SCANS, async (one) => {
    const ids = await deltas(one.scanId, one.delta);
    if (!ids && one.tries < MAX_TRIES) reported.unread.push({ ...one, tries: one.tries + 1 });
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
  // Of two branches that open together, the default one speaks for what both hold.
  const isElsewhere = sightings.some(
    ({ branch }) => branch?.id !== scan.branchId && (!isOfDefault || wasWatched(branch?.id)),
  );
  // A branch that has become the default one can carry its predecessor's dates.
  const isDated = isOfDefault && firstDetectedAt < scan.startedAt - DAY_MS;
  return !isElsewhere && !isDated && !known.has(severityKey(id));
}
