import { assess, type Assessed, readHistories } from '../lib/assess.ts';
import type { Job } from '../lib/job.ts';
import type { Stored } from '../lib/ledger/collection.ts';
import type { Absence, Progress } from '../lib/ledger/scans.ts';
import { isTicket, membersOf, type TicketRecord, ticketedFindings } from '../lib/ledger/tickets.ts';
import { type Batch, findingsOf, isParked, type Waiting, waitingById } from '../lib/ledger/work.ts';
import { hasWorsened } from '../lib/lifecycle/described.ts';
import { isFixed } from '../lib/lifecycle/members.ts';
import { isPresent } from '../lib/lists.ts';
import { type Found, readById, readDue, readProject } from '../lib/polaris/findings.ts';
import { listProjectScans } from '../lib/polaris/scans.ts';
import type { Pass } from '../lib/queues.ts';
import { DAY_MS } from '../lib/time.ts';
import { findFixes, type Fixes } from './fixes.ts';
import { deltasOf, isNewToProject, readNew } from './novelty.ts';
import { hasSameBranches, hasSteadyBranches, planScans, type ScanPlan } from './scans.ts';
import { addSeverities, readSeverities, type SeverityUpdate, updateSeverities, worsenedAmong } from './severities.ts';

/** What the ledger holds of a project before it is looked at. */
interface Memory {
  progress: Progress | undefined;
  work: Stored<Batch>[];
  tickets: Stored<TicketRecord>[];
  absences: Map<string, Absence>;
  releasedAt: number | undefined;
  adoption: { at: number; tickets: number } | undefined;
}

/** What one look at a project found. Making it writes nothing. */
export interface Survey {
  pass: Pass;
  startedAt: number;
  memory: Memory;
  scans: ScanPlan;
  assessed: Assessed[];
  unreadable: Set<string>;
  fixes: Fixes;
  doubted: string[];
  unread: NonNullable<Progress['unread']>;
  returned: Record<string, number>;
  severities: SeverityUpdate;
  /** New or worsened findings that could not be seen this time and may yet be there. */
  unseen: Waiting[];
  /** Waiting work that has been decided again, and work that stays as it is. */
  reviewed: Stored<Batch>[];
  kept: Stored<Batch>[];
}

async function recall({ ledger, own, project }: Job): Promise<Memory> {
  const [progress, release, adoption, work, tickets, absences] = await Promise.all([
    ledger.progress.get(project.id),
    ledger.releases.get(project.id),
    ledger.adopted.get(project.id),
    own.work.list(),
    own.tickets.list(),
    own.absences.list(),
  ]);
  const byId = new Map(absences.map(({ key, value }) => [key, value]));
  return {
    progress: progress?.value,
    releasedAt: release?.value.at,
    adoption: adoption?.value,
    work,
    tickets,
    absences: byId,
  };
}

function passToMake(job: Job, asked: Pass, { progress, releasedAt = 0, adoption }: Memory): Pass {
  if (progress?.policyHash !== job.policyHash) return 'full';
  // After an upgrade, the severities to compare with must be taken down first.
  if (progress.upgradedAt === undefined) return 'full';
  if (!hasSameBranches(job.project, progress)) return 'full';
  if (Math.max(releasedAt, adoption?.tickets ? adoption.at : 0) > progress.lastFullAt) return 'full';
  // The daily full read waits for a sweep, so that the poll after a scan stays small.
  return asked === 'sweep' && job.now() - progress.lastFullAt >= DAY_MS ? 'full' : asked;
}

function firstRead({ polaris, project }: Job, pass: Pass): Promise<Found> | Found {
  if (pass === 'full') return readProject(polaris, project);
  return pass === 'sweep' ? readDue(polaris, project) : { findings: new Map(), unreadable: [] };
}

/** Reads those of `ids` that the first read lacks, and reports what cannot be read. */
async function completeRead(
  job: Job,
  first: Found,
  ids: Iterable<string>,
): Promise<{ findings: Found['findings']; unreadable: Set<string> }> {
  const second = await readById(
    job.polaris,
    job.project,
    [...ids].filter((id) => !first.findings.has(id)),
  );
  const unreadable = new Map([...first.unreadable, ...second.unreadable].map((row) => [row.id, row.why]));
  for (const [id, why] of unreadable)
    job.problem('unreadable-finding', `Finding ${id ?? 'without an id'} was left out: ${why}.`);
  return {
    findings: new Map([...first.findings, ...second.findings]),
    unreadable: new Set([...unreadable.keys()].filter(isPresent)),
  };
}

export async function survey(job: Job, asked: Pass): Promise<Survey> {
  const { polaris, project } = job;
  const startedAt = job.now();
  const memory = await recall(job);
  const { progress, work, absences, releasedAt } = memory;
  const { suspects = [] } = progress ?? {};
  const records = memory.tickets.map(({ value }) => value);
  const pass = passToMake(job, asked, memory);
  const reviewed = work.filter(({ value }) => pass === 'full' || !isParked(value, startedAt));

  // Findings before scans: whatever this read holds, the scan that brought it is in the list, so it cannot pass for old.
  const first = await firstRead(job, pass);
  const listed = await listProjectScans(polaris, project, new Set(progress?.handled));
  if (progress && !listed.complete) {
    job.report({
      type: 'warning',
      project: job.name,
      message: 'Some scans could not be listed. What they found first does not count as new.',
    });
  }
  const scans = planScans(project, listed.scans, progress);
  const deltas = deltasOf(job);
  const reported = await readNew(job, deltas, scans, progress ?? {}, records.filter(isTicket));

  // Only a scan fixes a finding, and one that is fixed comes back only by being reported new.
  const tickets = pass === 'full' || scans.unhandled.length > 0 ? records.filter(isTicket) : [];
  const members = tickets.flatMap(membersOf).filter((id) => !isFixed(absences.get(id)) || reported.cameBack.has(id));
  const waitingIds = reviewed.flatMap(({ value }) => findingsOf(value).map(({ id }) => id));
  const wanted = new Set([...reported.isNew, ...waitingIds]);
  const { findings, unreadable } = await completeRead(job, first, [
    ...wanted,
    ...reported.inherited.keys(),
    ...members,
  ]);
  // Reading the known severities costs as much as the project is large, so it waits for a full read or a sign of need.
  const needsSeverities =
    pass === 'full' || reported.inherited.size > 0 || tickets.some((ticket) => hasWorsened(ticket, findings));
  const known = needsSeverities ? await readSeverities(job) : undefined;
  for (const [id, scan] of reported.inherited) {
    const sightings = findings.get(id);
    if (sightings && known && isNewToProject(sightings, scan, progress, known.ranks)) reported.isNew.add(id);
  }

  const resolvedIn = async (scanId: string): Promise<string[]> => (await deltas(scanId, 'resolved')) ?? [];
  const fixes = await findFixes(job, {
    tickets,
    findings,
    unreadable,
    absences,
    suspects,
    scans,
    listed: listed.scans,
    isFull: pass === 'full',
    releasedAt,
    resolvedIn,
  });
  for (const { message } of fixes.suspects) job.problem('held', message);

  const waiting = waitingById(work.map(({ value }) => value));
  // Only a full read that holds something and is not in doubt shows that a finding is gone. Until then a new one keeps its place.
  const absenceCounts = pass === 'full' && findings.size > 0 && fixes.suspects.length === 0;
  const unseen = [...wanted]
    .filter((id) => !findings.has(id) && (!absenceCounts || unreadable.has(id)))
    .map((id) => ({
      id,
      isNew: reported.isNew.has(id) || waiting.get(id)?.isNew === true,
      isWorsened: waiting.get(id)?.isWorsened,
      changing: [],
    }))
    .filter(({ isNew, isWorsened }) => isNew || isWorsened);
  const mayForget = absenceCounts && hasSteadyBranches(project, progress, startedAt);
  const severities = known
    ? updateSeverities(findings.values(), known, mayForget ? [...unreadable, ...tickets.flatMap(membersOf)] : undefined)
    : addSeverities([...findings.values()].filter(([{ id }]) => reported.isNew.has(id) || waiting.get(id)?.isNew));

  const histories = await readHistories(job, project, pass === 'full' ? 'all' : findings.keys());
  const assessed = await assess(job, findings.values(), {
    histories,
    waiting,
    ticketed: ticketedFindings(records),
    reportedNew: reported.isNew,
    worsened: worsenedAmong(findings.values(), known),
    isWhole: pass === 'full',
    latestScans: Object.values(scans.next.latest),
  });
  const kept = work.filter((batch) => !reviewed.includes(batch));
  return {
    pass,
    startedAt,
    memory,
    scans,
    assessed,
    unreadable,
    fixes,
    doubted: reported.doubted,
    unread: reported.unread,
    returned: reported.returned,
    severities,
    unseen,
    reviewed,
    kept,
  };
}
