/** Reads the findings that one pass must decide on. It writes nothing. */
import type { Stored } from '../lib/ledger/collection.ts';
import { findingsOf, type WorkBatch } from '../lib/ledger/work.ts';
import { isFixed } from '../lib/lifecycle/members.ts';
import type { Pass } from '../lib/model/messages.ts';
import type { Scan } from '../lib/model/scan.ts';
import type { Found } from '../lib/model/source.ts';
import { isTicket, membersOf, type Ticket } from '../lib/model/ticket.ts';
import type { Job } from '../lib/pipeline/job.ts';
import { isPresent } from '../lib/util/lists.ts';
import { type Deltas, deltasOf } from './deltas.ts';
import { readNew, type Reported } from './new-findings.ts';
import { planScans, type ScanPlan } from './scans.ts';
import type { StoredState } from './stored.ts';

export interface ProjectRead {
  /** The scans as the source lists them, and what is to be done about them. */
  listed: Scan[];
  scans: ScanPlan;
  deltas: Deltas;
  reported: Reported;
  /** The tickets whose findings were all asked for. */
  tickets: Ticket[];
  /** The ids of the findings that are new or have work waiting. */
  newOrWaitingIds: Set<string>;
  findings: Found['findings'];
  unreadable: Set<string>;
}

function firstRead({ source, project }: Job, pass: Pass): Promise<Found> | Found {
  if (pass === 'full') return source.readProject(project);
  return pass === 'sweep' ? source.readDue(project) : { findings: new Map(), unreadable: [] };
}

/** Reads those of `ids` that the first read lacks, and reports what cannot be read. */
async function completeRead(
  job: Job,
  first: Found,
  ids: Iterable<string>,
): Promise<{ findings: Found['findings']; unreadable: Set<string> }> {
  const second = await job.source.readById(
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

/** `reviewed` is the waiting work that this pass decides again. */
export async function readFindings(
  job: Job,
  pass: Pass,
  stored: StoredState,
  reviewed: Stored<WorkBatch>[],
): Promise<ProjectRead> {
  const { source, project } = job;
  const { progress, absences } = stored;
  // Findings before scans: whatever this read holds, the scan that brought it is in the list, so it cannot pass for old.
  const first = await firstRead(job, pass);
  const { scans: listed, complete } = await source.listProjectScans(project, new Set(progress?.handled));
  if (progress && !complete)
    job.warn('Some scans could not be listed. Findings that first appeared in them do not count as new.');
  const scans = planScans(project, listed, progress);

  const deltas = deltasOf(job);
  const allTickets = stored.tickets.map(({ value }) => value).filter(isTicket);
  const reported = await readNew(job, deltas, scans, progress ?? {}, allTickets);

  // Only a scan fixes a finding, and one that is fixed comes back only by being reported new.
  const tickets = pass === 'full' || scans.unhandled.length > 0 ? allTickets : [];
  const onTickets = tickets.flatMap(membersOf).filter((id) => !isFixed(absences.get(id)) || reported.cameBack.has(id));
  const waitingIds = reviewed.flatMap(({ value }) => findingsOf(value).map(({ id }) => id));
  const newOrWaitingIds = new Set([...reported.isNew, ...waitingIds]);
  const found = await completeRead(job, first, [...newOrWaitingIds, ...reported.inherited.keys(), ...onTickets]);
  return { listed, scans, deltas, reported, tickets, newOrWaitingIds, ...found };
}
