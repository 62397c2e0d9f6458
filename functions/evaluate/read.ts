/** Reads the findings that one pass must decide on. It writes nothing. */
import { findingsOf, type WorkBatch } from '../lib/ledger/work.ts';
import { isFixed } from '../lib/tickets/members.ts';
import type { Pass } from '../lib/model/messages.ts';
import type { Scan } from '../lib/model/scan.ts';
import type { Found } from '../lib/model/source.ts';
import type { Stored } from '../lib/model/store.ts';
import { isTicket, membersOf, type Ticket } from '../lib/model/ticket.ts';
import type { Job } from '../lib/runtime/job.ts';
import { isPresent, unique } from '../lib/util/lists.ts';
import { type Deltas, deltasOf } from './deltas.ts';
import { readNew, type Reported } from './new-findings.ts';
import { planScans, type ScanPlan } from './scans.ts';
import type { SlowRead } from './slow-read.ts';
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
  /** `findings` is all that the project holds. */
  isWhole: boolean;
  /** The ids of the findings that there was no time to read. */
  unreached: string[];
}

/** As many as the Polaris source asks for at once. */
const FINDINGS_PER_ROUND = 600;

/** What a pass reads besides the findings that it knows by id: whole findings or, for a slow project, their ids. */
async function firstRead({ source, project }: Job, pass: Pass, slow: SlowRead): Promise<Found & { ids: string[] }> {
  const nothing = { findings: new Map(), unreadable: [], ids: [] };
  if (pass === 'poll') return nothing;
  if (slow.isResumed)
    return { ...nothing, ids: await source.listIds(project, pass === 'full' ? 'all' : 'due', slow.bookmarks) };
  return { ...(await (pass === 'full' ? source.readProject(project) : source.readDue(project))), ids: [] };
}

/** Adds all `needed` findings to the first read, and as many `wanted` ones as half of the time allows. */
async function completeRead(
  job: Job,
  first: Found,
  { needed, wanted }: Record<'needed' | 'wanted', string[]>,
  slow: SlowRead,
): Promise<Pick<ProjectRead, 'findings' | 'unreadable' | 'unreached'>> {
  const isMissing = (id: string): boolean => !first.findings.has(id);
  const neededCount = unique(needed).filter(isMissing).length;
  const ids = unique([...needed, ...wanted]).filter(isMissing);
  const limit = Math.min(ids.length, neededCount + (slow.maxFindings ?? Infinity));
  const halfTimeMs = job.remainingMs() / 2;
  const roundSize = job.source.readsWholeLists ? Infinity : FINDINGS_PER_ROUND;
  const reads = [first];
  let count = 0;
  while (count < limit && (count <= neededCount || job.remainingMs() >= halfTimeMs)) {
    const round = ids.slice(count, Math.min(limit, count + roundSize));
    count += round.length;
    // Should this invocation still run out of time, the next one takes on half as many.
    if (slow.isResumed && count > neededCount) slow.maxFindings = Math.ceil((count - neededCount) / 2);
    reads.push(await job.source.readById(job.project, round));
  }
  const unreadable = new Map(reads.flatMap((read) => read.unreadable).map((row) => [row.id, row.why]));
  for (const [id, why] of unreadable)
    job.problem('unreadable-finding', `Finding ${id ?? 'without an id'} was left out: ${why}.`);
  return {
    findings: new Map(reads.flatMap(({ findings }) => [...findings])),
    unreadable: new Set([...unreadable.keys()].filter(isPresent)),
    unreached: ids.slice(count),
  };
}

/** Those of the findings that a branch's opening scan reported which must be read to tell whether they are new. */
async function inheritedToRead({ source, project }: Job, { inherited }: Reported, slow: SlowRead): Promise<string[]> {
  const [base] = project.branches;
  if (!slow.isResumed || !base || inherited.size === 0) return [...inherited.keys()];
  const onDefault = new Set(await source.listIds({ ...project, branches: [base] }, 'all', slow.bookmarks));
  return [...inherited].filter(([id, { branchId }]) => branchId === base.id || !onDefault.has(id)).map(([id]) => id);
}

/** `reviewed` is the waiting work that this pass decides again. */
export async function readFindings(
  job: Job,
  pass: Pass,
  stored: StoredState,
  reviewed: Stored<WorkBatch>[],
  slow: SlowRead,
): Promise<ProjectRead> {
  const { source, project } = job;
  const { progress, absences } = stored;
  // Findings before scans: whatever this read holds, the scan that brought it is in the list, so it cannot pass for old.
  const first = await firstRead(job, pass, slow);
  const { scans: listed, complete } = await source.listProjectScans(project, new Set(progress?.handled));
  if (progress && !complete)
    job.warn('Some scans could not be listed. Findings that first appeared in them do not count as new.');
  const scans = planScans(project, listed, progress);
  const deltas = deltasOf(job, slow.bookmarks);
  const allTickets = stored.tickets.map(({ value }) => value).filter(isTicket);
  const reported = await readNew(job, deltas, scans, progress ?? {}, allTickets);

  // Only a scan fixes a finding, and one that is fixed comes back only by being reported new.
  const tickets = pass === 'full' || scans.unhandled.length > 0 ? allTickets : [];
  const onTickets = tickets.flatMap(membersOf).filter((id) => !isFixed(absences.get(id)) || reported.cameBack.has(id));
  const waitingIds = reviewed.flatMap(({ value }) => findingsOf(value).map(({ id }) => id));
  const newOrWaitingIds = new Set([...waitingIds, ...reported.isNew]);
  const needed = [...onTickets, ...(await inheritedToRead(job, reported, slow))];
  const found = await completeRead(job, first, { needed, wanted: [...newOrWaitingIds, ...first.ids] }, slow);
  const isWhole = pass === 'full' && !slow.isResumed && found.unreached.length === 0;
  return { listed, scans, deltas, reported, tickets, newOrWaitingIds, isWhole, ...found };
}
