import { type Sightings, scannedBy } from '../lib/finding.ts';
import { type Job, releaseCommand } from '../lib/job.ts';
import type { Absence, Suspect } from '../lib/ledger/scans.ts';
import { membersOf } from '../lib/ledger/tickets.ts';
import { hasFindings } from '../lib/polaris/findings.ts';
import type { Scan } from '../lib/polaris/scans.ts';
import type { ScanPlan } from './scans.ts';
import { type Look, LOOK_BACK_SCANS, trace, unexplained } from './trace.ts';

/** A scan that would close more tickets than this, and more than half of its tool's, is not believed by itself. */
export const MASS_CLOSE_TICKETS = 20;

export interface Fixes {
  absences: Map<string, Absence>;
  suspects: Suspect[];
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

function suspectOf(
  job: Job,
  scan: Scan,
  { closing, open }: ReturnType<typeof impactOf>,
  { unhandled }: ScanPlan,
): Suspect {
  const tool = scan.assessment.toUpperCase();
  const message =
    `${tool} scan ${scan.id} would close ${closing} of its ${open} open tickets, as a broken build would. None is closed ` +
    `until the next ${tool} scan agrees, or someone runs ${releaseCommand(job)}.`;
  const laterScanIds = unhandled
    .filter((other) => other.tool === scan.tool && other.endedAt > scan.endedAt)
    .map(({ id }) => id);
  return { tool: scan.tool, scanId: scan.id, laterScanIds, since: job.now(), message };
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
    const later = look.scans.unhandled.filter(({ tool }) => tool === suspect.tool).map(({ id }) => id);
    const isReleased = (look.releasedAt ?? 0) >= suspect.since;
    const isWatched = suspect.tool in look.scans.next.latest;
    if (!isReleased && isWatched && !(await isConfirmed(job, suspect, look.scans))) {
      suspects.push({ ...suspect, laterScanIds: [...suspect.laterScanIds, ...later].slice(-LOOK_BACK_SCANS) });
      continue;
    }
    for (const [id, { fixedBy, held }] of absences) {
      if (!held || fixedBy?.tool !== suspect.tool) continue;
      // With several later scans, one may have brought the finding back and another lost it again.
      if (isWatched && later.length <= 1) absences.set(id, { fixedBy });
      else absences.delete(id);
    }
  }

  const absent = unexplained(look, absences);
  const traced = await trace(job, look, absent, look.isFull || [...absent.keys()].some((id) => !absences.has(id)));
  for (const id of absent.keys()) absences.set(id, {});
  for (const [scan, ids] of [...traced].toSorted(([a], [b]) => a.endedAt - b.endedAt)) {
    let held = suspects.some(({ tool }) => tool === scan.tool);
    const { closing, open } = impactOf(scan, ids, look);
    if (
      !held &&
      closing > MASS_CLOSE_TICKETS &&
      closing > open / 2 &&
      !(await isConfirmed(job, { tool: scan.tool, scanId: scan.id }, look.scans))
    ) {
      suspects.push(suspectOf(job, scan, { closing, open }, look.scans));
      held = true;
    }
    for (const id of ids)
      if (!absences.get(id)?.held)
        absences.set(id, { fixedBy: { scanId: scan.id, tool: scan.tool }, ...(held && { held }) });
  }
  return { absences, suspects };
}
