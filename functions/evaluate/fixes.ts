import { scannedBy, type Sightings } from '../lib/model/finding.ts';
import type { Absence, Suspect } from '../lib/model/progress.ts';
import { MASS_CLOSE_TICKETS, type Scan } from '../lib/model/scan.ts';
import { closureOf, membersOf } from '../lib/model/ticket.ts';
import { releaseCommand, type Job } from '../lib/runtime/job.ts';
import type { ScanPlan } from './scans.ts';
import { LOOK_BACK_SCANS, trace, unexplained, type FixEvidence } from './trace.ts';

export interface Fixes {
  absences: Map<string, Absence>;
  suspects: Suspect[];
}

/** How many open tickets a scan's fixes would close, and how many its series has open in all. */
function impactOf(scan: Scan, ids: Set<string>, evidence: FixEvidence): { closing: number; open: number } {
  const sightingsOf = (id: string): Sightings | [] => evidence.findings.get(id) ?? [];
  const isOpen = (id: string): boolean => sightingsOf(id).some(({ triage }) => triage.status !== 'dismissed');
  const ofSeries = evidence.tickets
    .filter((ticket) => !closureOf(ticket))
    .map(membersOf)
    .filter((members) =>
      members.some((id) => ids.has(id) || sightingsOf(id).some((finding) => scannedBy(finding, scan))),
    );
  return {
    closing: ofSeries.filter((members) => members.some((id) => ids.has(id)) && !members.some(isOpen)).length,
    open: ofSeries.length,
  };
}

/** A later scan of the same series settles the matter, unless it found nothing at all. */
async function isConfirmed(
  job: Job,
  { series, scanId }: Pick<Suspect, 'series' | 'scanId'>,
  { next }: ScanPlan,
): Promise<boolean> {
  const latest = next.latest[series];
  return latest !== undefined && latest.id !== scanId && job.source.hasFindings(job.project, latest.id);
}

function suspectOf(
  job: Job,
  scan: Scan,
  { closing, open }: ReturnType<typeof impactOf>,
  { unhandled }: ScanPlan,
): Suspect {
  const toolName = scan.scanner ?? scan.tool.toUpperCase();
  const message =
    `${toolName} scan ${scan.id} would close ${closing} of its ${open} open tickets, as a broken build would. None is closed ` +
    `until the next ${toolName} scan agrees, or someone runs ${releaseCommand(job)}.`;
  const laterScanIds = unhandled
    .filter((other) => other.series === scan.series && other.endedAt > scan.endedAt)
    .map(({ id }) => id);
  return { series: scan.series, scanId: scan.id, laterScanIds, since: job.now(), message };
}

/** Works out which findings on tickets are fixed, and holds the fixes of a scan that closes suspiciously many. */
export async function findFixes(job: Job, evidence: FixEvidence): Promise<Fixes> {
  // A hold that is not among the suspects was left by a crash, and is worked out again.
  const stands = ({ held, fixedBy }: Absence): boolean =>
    !held || evidence.suspects.some(({ series }) => series === fixedBy?.series);
  const absences = new Map(
    [...evidence.absences].filter(
      ([id, absence]) => !evidence.findings.has(id) && !evidence.unreadable.has(id) && stands(absence),
    ),
  );
  const suspects: Suspect[] = [];
  for (const suspect of evidence.suspects) {
    const later = evidence.scans.unhandled.filter(({ series }) => series === suspect.series).map(({ id }) => id);
    const isReleased = (evidence.releasedAt ?? 0) >= suspect.since;
    const isWatched = suspect.series in evidence.scans.next.latest;
    if (!isReleased && isWatched && !(await isConfirmed(job, suspect, evidence.scans))) {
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

  const absent = unexplained(evidence, absences);
  const traced = await trace(
    job,
    evidence,
    absent,
    evidence.isFull || [...absent.keys()].some((id) => !absences.has(id)),
  );
  for (const id of absent.keys()) absences.set(id, {});
  for (const [scan, ids] of [...traced].toSorted(([a], [b]) => a.endedAt - b.endedAt)) {
    let held = suspects.some(({ series }) => series === scan.series);
    const { closing, open } = impactOf(scan, ids, evidence);
    if (
      !held &&
      closing > MASS_CLOSE_TICKETS &&
      closing > open / 2 &&
      !(await isConfirmed(job, { series: scan.series, scanId: scan.id }, evidence.scans))
    ) {
      suspects.push(suspectOf(job, scan, { closing, open }, evidence.scans));
      held = true;
    }
    for (const id of ids)
      if (!absences.get(id)?.held)
        absences.set(id, {
          fixedBy: { scanId: scan.id, series: scan.series, endedAt: scan.endedAt },
          ...(held && { held }),
        });
  }
  return { absences, suspects };
}
