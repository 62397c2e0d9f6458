/** The first step of a pass: reads the ledger, and then the scans and findings that the pass must decide on. */
import { findingsIn, isParked, type WorkBatch } from '../lib/ledger/work.ts';
import { DUE_STATUSES } from '../lib/model/finding.ts';
import type { Pass } from '../lib/model/messages.ts';
import type { Absence, Progress } from '../lib/model/progress.ts';
import type { Bookmarks, Scan } from '../lib/model/scan.ts';
import type { Found } from '../lib/model/source.ts';
import type { Stored } from '../lib/model/store.ts';
import { isTicket, membersOf, type Ticket, type TicketRecord } from '../lib/model/ticket.ts';
import type { Job } from '../lib/runtime/job.ts';
import { hasWorsened } from '../lib/tickets/described.ts';
import { isFixed } from '../lib/tickets/situation.ts';
import { OutOfTime } from '../lib/util/errors.ts';
import { isPresent, unique } from '../lib/util/lists.ts';
import { DAY_MS } from '../lib/util/time.ts';
import { deltaReader, readNewFindings, type NewFindings, type ReadDelta } from './new-findings.ts';
import { readRatings, type StoredRatings } from './ratings.ts';
import { hasSameBranches, planScans, type ScanPlan } from './scans.ts';

export interface ProjectRead {
  pass: Pass;
  startedAt: number;
  stored: StoredState;
  /** The waiting work that this pass decides again. All other work stays as it is. */
  workToDecide: Stored<WorkBatch>[];
  /** The scans as the source lists them, and which of them to handle. */
  listedScans: Scan[];
  scans: ScanPlan;
  readDelta: ReadDelta;
  newFindings: NewFindings;
  /** The tickets whose findings were all asked for. */
  tickets: Ticket[];
  /** The ids of the findings that are new or have work waiting. */
  newOrWaitingIds: Set<string>;
  findings: Found['findings'];
  /** The ids of the findings that the source holds and could not give. */
  unreadable: Set<string>;
  /** The ids of the findings that there was no time to read. */
  notReachedIds: string[];
  /** Whether `findings` is all that the project holds. */
  isWhole: boolean;
  /** Undefined if this pass does not need them. */
  storedRatings: StoredRatings | undefined;
}

/** Only the evaluate function passes `slow`. Its pass then continues one that an earlier invocation left unfinished. */
export async function readProject(job: Job, asked: Pass, slow?: SlowRead): Promise<ProjectRead> {
  const startedAt = job.now();
  const stored = await readStored(job);
  const notReached = stored.work.filter(({ value }) => value.state === 'not-reached');
  // The ids that an unfinished pass left are in the ledger, so reading them takes no more than a poll.
  const hasLeftOvers = slow !== undefined && notReached.length > 0;
  const pass = passToMake(job, hasLeftOvers ? 'poll' : asked, stored);
  const waiting = notReached.length > 0 ? notReached : stored.work.filter(({ value }) => !isParked(value, startedAt));
  const workToDecide = pass === 'full' ? stored.work : waiting;

  await refreshCopies(job, stored.progress, pass === 'full');
  const read = await readSource(job, pass, stored, workToDecide, slow ?? { hasTimedOut: false, bookmarks: {} });

  // The stored ratings grow with the project, so most passes do without them.
  const needsRatings =
    pass === 'full' ||
    hasLeftOvers ||
    read.newFindings.newToBranch.size > 0 ||
    read.tickets.some((ticket) => hasWorsened(ticket, read.findings));
  const storedRatings = needsRatings ? await readRatings(job) : undefined;
  return { pass, startedAt, stored, workToDecide, storedRatings, ...read };
}

// The ledger

/** The part of a project's ledger that does not grow with its tickets. */
export interface Overview {
  progress: Progress | undefined;
  work: Stored<WorkBatch>[];
  /** When a person last ran `release` for the project, or 0. */
  releasedAt: number;
  /** When Jira was last searched for tickets that the ledger lacks, and how many were adopted. Undefined until the first search. */
  adoption: { at: number; tickets: number } | undefined;
}

export interface StoredState extends Overview {
  tickets: TicketRecord[];
  absences: Map<string, Absence>;
}

export async function readOverview({ ledger, projectLedger, project }: Job): Promise<Overview> {
  const [progress, release, adoption, work] = await Promise.all([
    ledger.progress.get(project.id),
    ledger.releases.get(project.id),
    ledger.adopted.get(project.id),
    projectLedger.work.list(),
  ]);
  return { progress: progress?.value, releasedAt: release?.value.at ?? 0, adoption: adoption?.value, work };
}

async function readStored(job: Job): Promise<StoredState> {
  const ledger = job.projectLedger;
  const [overview, tickets, absences] = await Promise.all([
    readOverview(job),
    ledger.tickets.values(),
    ledger.absences.byKey(),
  ]);
  return { ...overview, tickets, absences };
}

/** The pass that was asked for, or a full pass if the last one is out of date. */
export function passToMake(job: Job, asked: Pass, { progress, releasedAt, adoption }: Overview): Pass {
  if (progress?.policyHash !== job.policyHash || progress.needsFullPass) return 'full';
  if (!hasSameBranches(job.project, progress)) return 'full';
  if (Math.max(releasedAt, adoption?.tickets ? adoption.at : 0) > progress.lastFullAt) return 'full';
  // The daily full pass waits for a sweep, so that the poll after a scan stays small.
  return asked === 'sweep' && job.now() - progress.lastFullAt >= DAY_MS ? 'full' : asked;
}

/** Brings the ledger's copies of a project's labels and licences up to date, before any finding is read. */
export async function refreshCopies(job: Job, progress: Progress | undefined, isFull: boolean): Promise<void> {
  await job.source.refreshProject?.(job, async () => {
    const { scans } = await job.source.listProjectScans(job.project, new Set(progress?.handled));
    const { next, unhandled } = planScans(job.project, scans, progress);
    return {
      isFull,
      latest: Object.values(next.latest),
      isFirstScanned({ id }) {
        const isSca = ({ tool, branchId }: Pick<Scan, 'tool' | 'branchId'>): boolean =>
          tool === 'sca' && branchId === id;
        const wasScanned = Object.values(progress?.latest ?? {}).some(isSca);
        return !wasScanned && unhandled.some((scan) => isSca(scan) && !scan.previousId);
      },
    };
  });
}

// The source

async function readSource(
  job: Job,
  pass: Pass,
  { progress, absences, tickets: records }: StoredState,
  workToDecide: Stored<WorkBatch>[],
  slow: SlowRead,
): Promise<Omit<ProjectRead, 'pass' | 'startedAt' | 'stored' | 'workToDecide' | 'storedRatings'>> {
  const { source, project } = job;
  // Findings are read before scans. The scan that brought a finding is then always listed, so a new finding counts as new.
  const first = await readByQuery(job, pass, slow);
  const { scans: listedScans, complete } = await source.listProjectScans(project, new Set(progress?.handled));
  if (progress && !complete)
    job.warn('Some scans could not be listed. Findings that first appeared in them do not count as new.');
  const scans = planScans(project, listedScans, progress);
  const readDelta = deltaReader(job, slow.bookmarks);
  const allTickets = records.filter(isTicket);
  const newFindings = await readNewFindings(job, readDelta, scans, progress ?? {}, allTickets);

  // Only a scan can fix a finding, and a fixed finding can come back only in a scan's list of new findings.
  const tickets = pass === 'full' || scans.unhandled.length > 0 ? allTickets : [];
  const onTickets = tickets
    .flatMap(membersOf)
    .filter((id) => !isFixed(absences.get(id)) || newFindings.lostByBrokenScan.has(id));
  const waitingIds = workToDecide.flatMap(({ value }) => findingsIn(value).map(({ id }) => id));
  const newOrWaitingIds = new Set([...waitingIds, ...newFindings.ids]);
  const required = [...onTickets, ...(await maybeNewToProject(job, newFindings, slow))];
  const found = await addByIds(job, first, { required, optional: [...newOrWaitingIds, ...first.ids] }, slow);
  const isWhole = pass === 'full' && !slow.hasTimedOut && found.notReachedIds.length === 0;
  return { listedScans, scans, readDelta, newFindings, tickets, newOrWaitingIds, isWhole, ...found };
}

/** A full pass reads all findings, a sweep those that are due, and a poll none. A slow project gives only their ids. */
async function readByQuery({ source, project }: Job, pass: Pass, slow: SlowRead): Promise<Found & { ids: string[] }> {
  const nothing = { findings: new Map(), unreadable: [], ids: [] };
  if (pass === 'poll') return nothing;
  const query = pass === 'full' ? ({ all: true } as const) : { due: DUE_STATUSES };
  if (slow.hasTimedOut) return { ...nothing, ids: await source.listIds(project, query, slow.bookmarks) };
  return { ...(await source.read(project, query)), ids: [] };
}

/** The findings that are new to a branch. A slow project leaves out those that the default branch already holds. */
async function maybeNewToProject(job: Job, { newToBranch }: NewFindings, slow: SlowRead): Promise<string[]> {
  const { source, project } = job;
  const [base] = project.branches;
  if (!slow.hasTimedOut || !base || newToBranch.size === 0) return [...newToBranch.keys()];
  const onDefault = new Set(await source.listIds({ ...project, branches: [base] }, { all: true }, slow.bookmarks));
  const isNewToDefault = (id: string): boolean | undefined =>
    newToBranch.get(id)?.some(({ branchId }) => branchId === base.id);
  return [...newToBranch.keys()].filter((id) => !onDefault.has(id) || isNewToDefault(id));
}

/** As many as the Polaris source asks for at once. */
const FINDINGS_PER_ROUND = 600;

/** Adds all `required` findings to the first read, and as many `optional` ones as half of the remaining time allows. */
async function addByIds(
  job: Job,
  first: Found,
  { required, optional }: Record<'required' | 'optional', string[]>,
  slow: SlowRead,
): Promise<Pick<ProjectRead, 'findings' | 'unreadable' | 'notReachedIds'>> {
  const isMissing = (id: string): boolean => !first.findings.has(id);
  const requiredCount = unique(required).filter(isMissing).length;
  const ids = unique([...required, ...optional]).filter(isMissing);
  const limit = Math.min(ids.length, requiredCount + (slow.maxFindings ?? Infinity));
  const halfTimeMs = job.remainingMs() / 2;
  const roundSize = job.source.readsWholeLists ? Infinity : FINDINGS_PER_ROUND;
  const reads = [first];
  let count = 0;
  while (count < limit && (count <= requiredCount || job.remainingMs() >= halfTimeMs)) {
    const round = ids.slice(count, Math.min(limit, count + roundSize));
    count += round.length;
    // Should this invocation still run out of time, the next one takes on half as many.
    if (slow.hasTimedOut && count > requiredCount) slow.maxFindings = Math.ceil((count - requiredCount) / 2);
    reads.push(await job.source.read(job.project, { ids: round }));
  }
  const unreadable = new Map(reads.flatMap((read) => read.unreadable).map((row) => [row.id, row.why]));
  for (const [id, why] of unreadable)
    job.problem('unreadable-finding', `Finding ${id ?? 'without an id'} was left out: ${why}.`);
  return {
    findings: new Map(reads.flatMap(({ findings }) => [...findings])),
    unreadable: new Set([...unreadable.keys()].filter(isPresent)),
    notReachedIds: ids.slice(count),
  };
}

// Projects that need more than one invocation

/**
 * After a read has run out of time, the next invocation lists only ids, continuing from bookmarks, and decides on as many
 * findings as it can. The others wait in the ledger as `not-reached` work.
 */
export interface SlowRead {
  /** An earlier invocation ran out of time. */
  hasTimedOut: boolean;
  bookmarks: Bookmarks;
  /** How many findings one invocation reads by id. It is halved when they take too long, and grows back. */
  maxFindings?: number;
}

/** `unfinished`: there was no time for some findings. */
export type PassEnd = 'finished' | 'unfinished';

/** Runs a pass, and stores what the next invocation needs. */
export async function resuming(job: Job, makePass: (slow: SlowRead) => Promise<PassEnd>): Promise<void> {
  const { ledger, project } = job;
  const saved = job.projectLedger.bookmarks;
  const before = (await ledger.slowReads.get(project.id))?.value;
  const bookmarks = before?.bookmarks && (await saved.get(before.bookmarks));
  const slow = { hasTimedOut: before !== undefined, bookmarks: bookmarks ?? {}, maxFindings: before?.maxFindings };
  let isFinished: boolean;
  try {
    isFinished = (await makePass(slow)) === 'finished';
  } catch (error) {
    if (!(error instanceof OutOfTime)) throw error;
    const { maxFindings } = slow;
    await ledger.slowReads.put(project.id, { bookmarks: await saved.put(slow.bookmarks), maxFindings });
    await saved.delete([before?.bookmarks]);
    throw error;
  }
  if (before && isFinished) await ledger.slowReads.delete([project.id]);
  else if (before)
    await ledger.slowReads.put(project.id, { maxFindings: before.maxFindings && 2 * before.maxFindings });
  await saved.delete([before?.bookmarks]);
  if (!isFinished) throw new OutOfTime();
}
