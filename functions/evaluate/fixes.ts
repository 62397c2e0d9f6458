/**
 * Works out which findings on tickets are fixed. A finding counts as fixed only if a completed scan reported it resolved.
 * A scan that would close suspiciously many tickets is a suspect, and its fixes are held until something confirms them.
 */
import { scannedBy, type FindingPerBranch } from '../lib/model/finding.ts';
import type { Absence, Suspect } from '../lib/model/progress.ts';
import { MASS_CLOSE_TICKETS, type Scan } from '../lib/model/scan.ts';
import { closureOf, membersOf, type Ticket } from '../lib/model/ticket.ts';
import type { Job } from '../lib/runtime/job.ts';
import { releaseCommand } from '../lib/tickets/concerns.ts';
import { mapConcurrently } from '../lib/util/lists.ts';
import { mayConcernOneItem } from '../lib/util/errors.ts';
import { HOUR_MS } from '../lib/util/time.ts';
import type { ProjectRead } from './read.ts';

/** How many handled scans are searched for a fix that was not noticed at the time. */
const LOOK_BACK_SCANS = 30;

export interface Fixes {
  absences: Map<string, Absence>;
  suspects: Suspect[];
}

export async function findFixes(job: Job, read: ProjectRead): Promise<Fixes> {
  const { absences, suspects } = await reviewStoredFixes(job, read);

  // The findings on tickets that no watched branch holds, and that no scan is known to have fixed.
  const unexplained = new Map<string, Ticket>();
  for (const ticket of read.tickets)
    for (const id of membersOf(ticket))
      if (isAbsent(id, read) && !absences.get(id)?.fixedBy) unexplained.set(id, ticket);
  const looksBack = read.pass === 'full' || [...unexplained.keys()].some((id) => !absences.has(id));
  const resolvedBy = await findResolvingScans(job, read, unexplained, looksBack);

  for (const id of unexplained.keys()) absences.set(id, {});
  for (const [scan, ids] of [...resolvedBy].toSorted(([a], [b]) => a.endedAt - b.endedAt)) {
    const isHeld = (): boolean => suspects.some(({ series }) => series === scan.series);
    const suspect = isHeld() ? undefined : suspectIfMassClose(job, read, scan, ids);
    if (suspect && !(await isConfirmed(job, read, suspect))) suspects.push(suspect);
    const fixedBy = { scanId: scan.id, series: scan.series, endedAt: scan.endedAt };
    for (const id of ids) if (!absences.get(id)?.held) absences.set(id, { fixedBy, ...(isHeld() && { held: true }) });
  }
  for (const { message } of suspects) job.problem('held', message);
  return { absences, suspects };
}

function isAbsent(id: string, { findings, unreadable }: ProjectRead): boolean {
  return !findings.has(id) && !unreadable.has(id);
}

/** The stored absences and suspects that still apply. The fixes of a suspect that is confirmed or released are freed. */
async function reviewStoredFixes(job: Job, read: ProjectRead): Promise<Fixes> {
  const { stored, scans } = read;
  const storedSuspects = stored.progress?.suspects ?? [];
  // A crash can leave a held fix whose suspect was never stored. That fix is worked out again.
  const lacksSuspect = ({ held = false, fixedBy }: Absence): boolean =>
    held && !storedSuspects.some(({ series }) => series === fixedBy?.series);
  const absences = new Map(
    [...stored.absences].filter(([id, absence]) => isAbsent(id, read) && !lacksSuspect(absence)),
  );
  const suspects: Suspect[] = [];
  for (const suspect of storedSuspects) {
    const later = scans.unhandled.filter(({ series }) => series === suspect.series).map(({ id }) => id);
    const isReleased = stored.releasedAt >= suspect.since;
    const isWatched = suspect.series in scans.next.latest;
    if (!isReleased && isWatched && !(await isConfirmed(job, read, suspect))) {
      suspects.push({ ...suspect, laterScanIds: [...suspect.laterScanIds, ...later].slice(-LOOK_BACK_SCANS) });
      continue;
    }
    for (const [id, { fixedBy, held }] of absences) {
      if (!held || fixedBy?.series !== suspect.series) continue;
      // With several later scans, one may have brought the finding back and another lost it again.
      if (isWatched && later.length <= 1) absences.set(id, { fixedBy });
      else absences.delete(id);
    }
  }
  return { absences, suspects };
}

/** A later scan of the same series confirms a suspect's fixes, unless the later scan found nothing at all. */
async function isConfirmed(job: Job, { scans }: ProjectRead, { series, scanId }: Suspect): Promise<boolean> {
  const latest = scans.next.latest[series];
  return latest !== undefined && latest.id !== scanId && job.source.hasFindings(job.project, latest.id);
}

/** The scan as a suspect, if its fixes would close many tickets, and more than half of the open ones of its series. */
function suspectIfMassClose(job: Job, read: ProjectRead, scan: Scan, fixedIds: Set<string>): Suspect | undefined {
  const perBranchOf = (id: string): FindingPerBranch | [] => read.findings.get(id) ?? [];
  const isOpen = (id: string): boolean => perBranchOf(id).some(({ triage }) => triage.status !== 'dismissed');
  const isOfSeries = (id: string): boolean =>
    fixedIds.has(id) || perBranchOf(id).some((finding) => scannedBy(finding, scan));
  const open = read.tickets
    .filter((ticket) => !closureOf(ticket))
    .map(membersOf)
    .filter((ids) => ids.some(isOfSeries));
  const closing = open.filter((ids) => ids.some((id) => fixedIds.has(id)) && !ids.some(isOpen));
  if (closing.length <= MASS_CLOSE_TICKETS || closing.length <= open.length / 2) return undefined;

  const toolName = scan.scanner ?? scan.tool.toUpperCase();
  const message =
    `${toolName} scan ${scan.id} would close ${closing.length} of its ${open.length} open tickets, as a broken build would. ` +
    `None is closed until the next ${toolName} scan agrees, or someone runs ${releaseCommand(job)}.`;
  const laterScanIds = read.scans.unhandled
    .filter((other) => other.series === scan.series && other.endedAt > scan.endedAt)
    .map(({ id }) => id);
  return { series: scan.series, scanId: scan.id, laterScanIds, since: job.now(), message };
}

/** The scans that reported some of the absent findings resolved. With `looksBack`, handled scans are searched too. */
async function findResolvingScans(
  job: Job,
  { scans, listedScans, readDelta }: ProjectRead,
  absent: Map<string, Ticket>,
  looksBack: boolean,
): Promise<Map<Scan, Set<string>>> {
  const { unhandled } = scans;
  const handled = listedScans
    .filter((scan) => looksBack && scan.isBranchScan && !unhandled.includes(scan))
    .toSorted((a, b) => b.endedAt - a.endedAt);
  const stillUnexplained = new Map(absent);
  const resolvedBy = new Map<Scan, Set<string>>();
  for (const scan of [...unhandled, ...handled.slice(0, LOOK_BACK_SCANS)]) {
    const candidates = unhandled.includes(scan) ? absent : stillUnexplained;
    // A scan that is older than a ticket cannot have fixed its finding. The hour allows for a scan that ended meanwhile.
    const couldExplain = (ticket: Ticket | undefined): boolean =>
      ticket !== undefined && scan.endedAt >= ticket.createdAt - HOUR_MS;
    if (![...candidates.values()].some(couldExplain)) continue;
    const resolved = ((await readDelta(scan.id, 'resolved')) ?? []).filter((id) => couldExplain(candidates.get(id)));
    // "Resolved" proves a fix if the scan is the latest of the only branch. Otherwise a later scan or another branch may
    // have the finding, so the source is asked whether the finding is still detected.
    const isProof = scans.next.latest[scan.series]?.id === scan.id && job.project.branches.length <= 1;
    const ids = isProof ? resolved : await withoutDetected(job, resolved);
    for (const id of ids) stillUnexplained.delete(id);
    if (ids.length > 0) resolvedBy.set(scan, new Set(ids));
  }
  return resolvedBy;
}

/** A finding whose history cannot be read counts as detected, until a later pass can read the history. */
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
