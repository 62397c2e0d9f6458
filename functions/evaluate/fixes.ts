import { type Sightings, scannedBy } from '../lib/finding.ts';
import type { Job } from '../lib/job.ts';
import type { Absence, Suspect } from '../lib/ledger/scans.ts';
import { membersOf, type Ticket } from '../lib/ledger/tickets.ts';
import { hasFindings } from '../lib/polaris/findings.ts';
import type { Scan } from '../lib/polaris/scans.ts';
import { HOUR_MS } from '../lib/time.ts';
import type { ScanPlan } from './scans.ts';

/** A scan that would close more tickets than this, and more than half of its tool's, is not believed by itself. */
export const MASS_CLOSE_TICKETS = 20;
/** How many handled scans are searched for a fix that was not noticed at the time. */
const LOOK_BACK_SCANS = 30;

export interface Look {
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
  resolvedIn(scanId: string): Promise<string[]>;
}

export interface Fixes {
  absences: Map<string, Absence>;
  suspects: Suspect[];
}

/** Finds, for each absent finding without one, the completed scan that reported it resolved. */
async function trace(look: Look, absences: Map<string, Absence>): Promise<Map<Scan, Set<string>>> {
  const absent = new Map<string, Ticket>();
  for (const ticket of look.tickets) {
    for (const id of membersOf(ticket))
      if (!look.findings.has(id) && !look.unreadable.has(id) && !absences.get(id)?.fixedBy) absent.set(id, ticket);
  }
  const { unhandled } = look.scans;
  const looksBack = look.isFull || [...absent.keys()].some((id) => !absences.has(id));
  const earlier = look.listed
    .filter((scan) => looksBack && scan.counts && !unhandled.includes(scan))
    .toSorted((a, b) => b.endedAt - a.endedAt);
  const found = new Map<Scan, Set<string>>();
  for (const scan of [...unhandled.toReversed(), ...earlier.slice(0, LOOK_BACK_SCANS)]) {
    // A scan from before the ticket says nothing of it. The hour allows for one that ended as the ticket was made.
    const couldExplain = (ticket: Ticket | undefined): boolean =>
      ticket !== undefined && scan.endedAt >= ticket.createdAt - HOUR_MS;
    if (![...absent.values()].some(couldExplain)) continue;
    const ids = (await look.resolvedIn(scan.id)).filter((id) => couldExplain(absent.get(id)));
    for (const id of ids) absent.delete(id);
    if (ids.length > 0) found.set(scan, new Set(ids));
  }
  for (const id of absent.keys()) absences.set(id, {});
  return found;
}

/** How many open tickets a scan's fixes would close, and how many its tool has open in all. */
function impactOf(scan: Scan, ids: Set<string>, look: Look): { closing: number; open: number } {
  const sightingsOf = (id: string): Sightings | [] => look.findings.get(id) ?? [];
  const isOpen = (id: string): boolean => sightingsOf(id).some(({ triage }) => triage.status !== 'dismissed');
  const ofTool = look.tickets
    .filter(({ closed }) => !closed)
    .map(membersOf)
    .filter((members) =>
      members.some((id) => ids.has(id) || sightingsOf(id).some((finding) => scannedBy(finding, scan))),
    );
  return {
    closing: ofTool.filter((members) => members.some((id) => ids.has(id)) && !members.some(isOpen)).length,
    open: ofTool.length,
  };
}

/** A later scan by the same tool settles the matter, unless it found nothing at all. */
async function isConfirmed(
  job: Job,
  { tool, scanId }: Pick<Suspect, 'tool' | 'scanId'>,
  { next }: ScanPlan,
): Promise<boolean> {
  const latest = next.latest[tool];
  return (
    latest !== undefined &&
    latest.id !== scanId &&
    hasFindings(job.polaris, { id: latest.id, projectId: job.project.id })
  );
}

function suspectOf(scan: Scan, closing: number, open: number, since: number): Suspect {
  const tool = scan.assessment.toUpperCase();
  const message =
    `${tool} scan ${scan.id} would close ${closing} of its ${open} open tickets, as a broken build would. None is closed ` +
    `until the next ${tool} scan agrees, or someone runs "polaris-triage release".`;
  return { tool: scan.tool, scanId: scan.id, since, message };
}

/** Works out which findings on tickets are fixed, and holds the fixes of a scan that closes suspiciously many. */
export async function findFixes(job: Job, look: Look): Promise<Fixes> {
  // A hold that is not among the suspects was left by a crash, and is worked out again.
  const stands = ({ held, fixedBy }: Absence): boolean =>
    !held || look.suspects.some(({ tool }) => tool === fixedBy?.tool);
  const absences = new Map(
    [...look.absences].filter(([id, absence]) => !look.findings.has(id) && !look.unreadable.has(id) && stands(absence)),
  );
  const suspects: Suspect[] = [];
  for (const suspect of look.suspects) {
    const isReleased = (look.releasedAt ?? 0) >= suspect.since;
    const isWatched = suspect.tool in look.scans.next.latest;
    if (!isReleased && !(await isConfirmed(job, suspect, look.scans)) && isWatched) suspects.push(suspect);
    else {
      for (const [id, { fixedBy, held }] of absences) {
        if (held && fixedBy?.tool === suspect.tool) absences.set(id, isWatched ? { fixedBy } : {});
      }
    }
  }

  const traced = [...(await trace(look, absences))].toSorted(([a], [b]) => a.endedAt - b.endedAt);
  for (const [scan, ids] of traced) {
    let held = suspects.some(({ tool }) => tool === scan.tool);
    const { closing, open } = impactOf(scan, ids, look);
    if (
      !held &&
      closing > MASS_CLOSE_TICKETS &&
      closing > open / 2 &&
      !(await isConfirmed(job, { tool: scan.tool, scanId: scan.id }, look.scans))
    ) {
      suspects.push(suspectOf(scan, closing, open, job.now()));
      held = true;
    }
    for (const id of ids) absences.set(id, { fixedBy: { scanId: scan.id, tool: scan.tool }, ...(held && { held }) });
  }
  return { absences, suspects };
}
