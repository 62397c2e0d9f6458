import { assess, type Assessed, readHistories } from '../lib/assess.ts';
import { mapConcurrently } from '../lib/concurrent.ts';
import { ServiceError } from '../lib/errors.ts';
import type { Job } from '../lib/job.ts';
import type { Stored } from '../lib/ledger/collection.ts';
import type { Progress } from '../lib/ledger/ledger.ts';
import { type TicketRecord, ticketedFindings } from '../lib/ledger/tickets.ts';
import { type Batch, findingsOf, isParked, waitingById } from '../lib/ledger/work.ts';
import { isPresent } from '../lib/lists.ts';
import { type Found, readById, readDelta, readDue, readProject } from '../lib/polaris/findings.ts';
import { listProjectScans } from '../lib/polaris/scans.ts';
import type { Pass } from '../lib/queues.ts';
import { DAY_MS } from '../lib/time.ts';
import { planScans, type ScanPlan } from './scans.ts';

/** What one look at a project found. Making it writes nothing. */
export interface Survey {
  pass: Pass;
  progress: Progress | undefined;
  scans: ScanPlan;
  assessed: Assessed[];
  /** New findings that could not be seen this time and may yet be there. */
  unseenNew: string[];
  /** Waiting work that has been decided again, and work that stays as it is. */
  reviewed: Stored<Batch>[];
  kept: Stored<Batch>[];
  tickets: Stored<TicketRecord>[];
}

const CONCURRENT_SCANS = 4;

function passToMake(job: Job, asked: Pass, progress: Progress | undefined): Pass {
  if (progress?.policyHash !== job.policyHash) return 'full';
  if (progress.branchIds.join() !== job.project.branches.map(({ id }) => id).join()) return 'full';
  // The daily full read waits for a sweep, so that the poll after a scan stays small.
  return asked === 'sweep' && job.now() - progress.lastFullAt >= DAY_MS ? 'full' : asked;
}

function firstRead({ polaris, project }: Job, pass: Pass): Promise<Found> | Found {
  if (pass === 'full') return readProject(polaris, project);
  return pass === 'sweep' ? readDue(polaris, project) : { findings: new Map(), unreadable: [] };
}

async function readNew(job: Job, { unhandled, lastHandled }: ScanPlan): Promise<Set<string>> {
  const queries = [
    ...unhandled.map(({ id }) => ({ id, delta: 'new' as const })),
    ...lastHandled.map((id) => ({ id, delta: 'new-post-test' as const })),
  ];
  const lists = await mapConcurrently(queries, CONCURRENT_SCANS, async ({ id, delta }) => {
    try {
      return await readDelta(job.polaris, { id, projectId: job.project.id }, delta);
    } catch (error) {
      if (delta === 'new' || !(error instanceof ServiceError) || error.status !== 404) throw error;
      job.report({
        type: 'warning',
        project: job.name,
        message: `Polaris no longer has scan ${id}, so it cannot gain findings.`,
      });
      return [];
    }
  });
  return new Set(lists.flat());
}

export async function survey(job: Job, asked: Pass): Promise<Survey> {
  const { polaris, project, own } = job;
  const [stored, work, tickets] = await Promise.all([
    job.ledger.progress.get(project.id),
    own.work.list(),
    own.tickets.list(),
  ]);
  const progress = stored?.value;
  const pass = passToMake(job, asked, progress);
  const reviewed = work.filter(({ value }) => pass === 'full' || !isParked(value, job.now()));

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
  const reportedNew = await readNew(job, scans);

  const wanted = new Set([...reportedNew, ...reviewed.flatMap(({ value }) => findingsOf(value).map(({ id }) => id))]);
  const second = await readById(
    polaris,
    project,
    [...wanted].filter((id) => !first.findings.has(id)),
  );
  const findings = new Map([...first.findings, ...second.findings]);
  const unreadable = [
    ...new Map([...first.unreadable, ...second.unreadable].map((row) => [row.id ?? row, row])).values(),
  ];
  for (const { id, why } of unreadable)
    job.problem('unreadable-finding', `Finding ${id ?? 'without an id'} was left out: ${why}.`);

  const waiting = waitingById(work.map(({ value }) => value));
  const unreadableIds = new Set(unreadable.map(({ id }) => id).filter(isPresent));
  // Only a full read that holds something shows that a finding is gone. Until then a new one keeps its place.
  const absenceCounts = pass === 'full' && findings.size > 0;
  const unseenNew = [...wanted].filter(
    (id) =>
      !findings.has(id) && (reportedNew.has(id) || waiting.get(id)?.isNew) && (!absenceCounts || unreadableIds.has(id)),
  );

  const histories = await readHistories(job, project, findings.keys());
  const ticketed = ticketedFindings(tickets.map(({ value }) => value));
  const assessed = await assess(job, polaris, findings.values(), { histories, waiting, ticketed, reportedNew });
  return {
    pass,
    progress,
    scans,
    assessed,
    unseenNew,
    reviewed,
    kept: work.filter((batch) => !reviewed.includes(batch)),
    tickets,
  };
}
