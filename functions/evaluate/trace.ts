import type { Sightings } from '../lib/model/finding.ts';
import type { Absence, Suspect } from '../lib/model/progress.ts';
import type { Scan } from '../lib/model/scan.ts';
import { membersOf, type Ticket } from '../lib/model/ticket.ts';
import type { Job } from '../lib/runtime/job.ts';
import { mapConcurrently } from '../lib/util/concurrent.ts';
import { mayConcernOneItem } from '../lib/util/errors.ts';
import { HOUR_MS } from '../lib/util/time.ts';
import type { Deltas } from './deltas.ts';
import type { ScanPlan } from './scans.ts';

/** How many handled scans are searched for a fix that was not noticed at the time. */
export const LOOK_BACK_SCANS = 30;

export interface FixEvidence {
  /** The tickets whose findings were all asked for. */
  tickets: Ticket[];
  findings: ReadonlyMap<string, Sightings>;
  unreadable: ReadonlySet<string>;
  absences: ReadonlyMap<string, Absence>;
  suspects: Suspect[];
  scans: ScanPlan;
  listed: Scan[];
  isFull: boolean;
  releasedAt: number | undefined;
  deltas: Deltas;
}

/** The findings on tickets that no watched branch holds and that have no proof of a fix, with their tickets. */
export function unexplained(evidence: FixEvidence, absences: Map<string, Absence>): Map<string, Ticket> {
  const isUnexplained = (id: string): boolean =>
    !evidence.findings.has(id) && !evidence.unreadable.has(id) && !absences.get(id)?.fixedBy;
  return new Map(
    evidence.tickets.flatMap((ticket) =>
      membersOf(ticket)
        .filter(isUnexplained)
        .map((id) => [id, ticket] as const),
    ),
  );
}

/** The completed scans that reported absent findings resolved. */
export async function trace(
  job: Job,
  evidence: FixEvidence,
  absent: Map<string, Ticket>,
  looksBack: boolean,
): Promise<Map<Scan, Set<string>>> {
  const { unhandled } = evidence.scans;
  const earlier = evidence.listed
    .filter((scan) => looksBack && scan.isBranchScan && !unhandled.includes(scan))
    .toSorted((a, b) => b.endedAt - a.endedAt);
  const left = new Map(absent);
  const found = new Map<Scan, Set<string>>();
  for (const scan of [...unhandled, ...earlier.slice(0, LOOK_BACK_SCANS)]) {
    const candidates = unhandled.includes(scan) ? absent : left;
    // A scan from before the ticket says nothing of it. The hour allows for one that ended as the ticket was made.
    const couldExplain = (ticket: Ticket | undefined): boolean =>
      ticket !== undefined && scan.endedAt >= ticket.createdAt - HOUR_MS;
    if (![...candidates.values()].some(couldExplain)) continue;
    const resolved = ((await evidence.deltas(scan.id, 'resolved')) ?? []).filter((id) =>
      couldExplain(candidates.get(id)),
    );
    // The latest scan of a series speaks for its branch. Any other proof leans on an empty answer, so the finding's history must bear it out.
    const isEnough = evidence.scans.next.latest[scan.series]?.id === scan.id && job.project.branches.length <= 1;
    const ids = isEnough ? resolved : await withoutDetected(job, resolved);
    for (const id of ids) left.delete(id);
    if (ids.length > 0) found.set(scan, new Set(ids));
  }
  return found;
}

/** A finding whose history cannot be read counts as detected, until a later look back can read it. */
async function withoutDetected(job: Job, ids: string[]): Promise<string[]> {
  const detected = await mapConcurrently(ids, job.source.concurrency, (id) =>
    job.source.isDetected(job.project, id).catch((error: unknown) => {
      if (!mayConcernOneItem(error)) throw error;
      job.problem('unreadable-finding', `Whether finding ${id} is fixed cannot be told yet. ${error.message}`);
      return true;
    }),
  );
  return ids.filter((_, index) => !detected[index]);
}
