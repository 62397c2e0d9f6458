import { isParked, waitingById, type Waiting, type WorkBatch } from '../lib/ledger/work.ts';
import type { Pass } from '../lib/model/messages.ts';
import type { Stored } from '../lib/model/store.ts';
import { membersOf, ticketedFindings } from '../lib/model/ticket.ts';
import type { Assessed } from '../lib/policy/decision.ts';
import { assess, readHistories } from '../lib/runtime/assess.ts';
import type { Job } from '../lib/runtime/job.ts';
import { withRisk } from '../lib/runtime/risk.ts';
import { hasWorsened } from '../lib/tickets/described.ts';
import { refreshCopies } from './copies.ts';
import { findFixes, type Fixes } from './fixes.ts';
import { isNewToProject, type Reported } from './new-findings.ts';
import { withOwnerIds } from './owners.ts';
import { raterFor } from './ratings.ts';
import { readFindings, type ProjectRead } from './read.ts';
import { hasSteadyBranches, type ScanPlan } from './scans.ts';
import {
  addSeverities,
  readSeverities,
  updateSeverities,
  worsenedAmong,
  type KnownSeverities,
  type SeverityUpdate,
} from './severities.ts';
import { firstTry, type SlowRead } from './slow-read.ts';
import { passToMake, readStored, type StoredState } from './stored.ts';

/** What one pass found in a project, and what the policy wants there. Making it writes only copies, so `plan` uses it too. */
export interface Evaluation {
  pass: Pass;
  startedAt: number;
  stored: StoredState;
  scans: ScanPlan;
  reported: Reported;
  assessed: Assessed[];
  unreadable: Set<string>;
  fixes: Fixes;
  severities: SeverityUpdate;
  /** New or worsened findings that could not be seen this time and may yet be there. */
  unseen: Waiting[];
  /** Findings that there was no time to read. */
  unreached: Waiting[];
  /** Waiting work that has been decided again, and work that stays as it is. */
  reviewed: Stored<WorkBatch>[];
  kept: Stored<WorkBatch>[];
}

/** The known severities cost as much to read as the project is large, so they wait for a full read or a sign of need. */
function needsSeverities(pass: Pass, { reported, tickets, findings }: ProjectRead): boolean {
  return pass === 'full' || reported.inherited.size > 0 || tickets.some((ticket) => hasWorsened(ticket, findings));
}

/** What the source reports new, and what a branch's first scan brought that the project has not had. */
function newIdsIn(
  { reported, findings }: ProjectRead,
  { progress }: StoredState,
  known: KnownSeverities | undefined,
): Set<string> {
  const firstOnBranch = [...reported.inherited].filter(([id, scan]) => {
    const sightings = findings.get(id);
    return sightings && known && isNewToProject(sightings, scan, progress, known.ranks);
  });
  return new Set([...reported.isNew, ...firstOnBranch.map(([id]) => id)]);
}

/** A new or worsened finding that cannot be seen stays new or worsened, until it is shown to be gone. */
function unseenIn(
  { newOrWaitingIds, findings, unreadable, reported, unreached }: ProjectRead,
  waiting: ReadonlyMap<string, Waiting>,
  absenceMeansGone: boolean,
): Waiting[] {
  const isUnreachedId = new Set(unreached);
  return [...newOrWaitingIds]
    .filter((id) => !findings.has(id) && !isUnreachedId.has(id) && (!absenceMeansGone || unreadable.has(id)))
    .map((id) => ({
      id,
      isNew: reported.isNew.has(id) || waiting.get(id)?.isNew === true,
      isWorsened: waiting.get(id)?.isWorsened,
      fieldsBeingSet: [],
    }))
    .filter(({ isNew, isWorsened }) => isNew || isWorsened);
}

/** The waiting work that a pass decides again. One that goes on from an earlier invocation takes only what that left. */
function workToReview(pass: Pass, { work }: StoredState, now: number): Stored<WorkBatch>[] {
  if (pass === 'full') return work;
  const unreached = work.filter(({ value }) => value.state === 'not-reached');
  return unreached.length > 0 ? unreached : work.filter(({ value }) => !isParked(value, now));
}

/** With `slow`, it is an invocation's own pass, which goes on with one that an earlier invocation left unfinished. */
export async function readAndDecide(job: Job, asked: Pass, slow?: SlowRead): Promise<Evaluation> {
  const { project } = job;
  const startedAt = job.now();

  // Read the ledger, and then the source.
  const stored = await readStored(job);
  const goesOn = slow !== undefined && stored.work.some(({ value }) => value.state === 'not-reached');
  const pass = passToMake(job, goesOn ? 'poll' : asked, stored);
  const reviewed = workToReview(pass, stored, startedAt);
  await refreshCopies(job, stored.progress, pass === 'full');
  const read = await readFindings(job, pass, stored, reviewed, slow ?? firstTry());
  const { scans, reported, tickets, findings, unreadable, isWhole } = read;
  const known = goesOn || needsSeverities(pass, read) ? await readSeverities(job) : undefined;

  // Work out what is new and what is fixed.
  const newIds = newIdsIn(read, stored, known);
  const { absences, releasedAt, progress } = stored;
  const fixes = await findFixes(job, {
    ...read,
    absences,
    releasedAt,
    suspects: progress?.suspects ?? [],
    isFull: pass === 'full',
  });
  for (const { message } of fixes.suspects) job.problem('held', message);

  // Ask the policy about each finding.
  const waiting = waitingById(stored.work.map(({ value }) => value));
  const rated = await withRisk(job, findings.values());
  const rater = raterFor(job.policy);
  const decided = await assess(job, rated, {
    histories: await readHistories(job, project, isWhole ? 'all' : findings.keys()),
    waiting,
    ticketed: ticketedFindings(stored.tickets.map(({ value }) => value)),
    reportedNew: newIds,
    worsened: worsenedAmong(rater, rated, known),
    isWhole,
    latestScans: Object.values(scans.next.latest),
  });
  const assessed = await withOwnerIds(job, decided);

  // Work out what to remember. Only a full read that holds something and is not in doubt shows that a finding is gone.
  const absenceMeansGone = isWhole && findings.size > 0 && fixes.suspects.length === 0;
  const mayForget = absenceMeansGone && hasSteadyBranches(project, progress, startedAt);
  const severities = known
    ? updateSeverities(rater, rated, known, mayForget ? [...unreadable, ...tickets.flatMap(membersOf)] : undefined)
    : addSeverities(
        rater,
        rated.filter(([{ id }]) => newIds.has(id) || waiting.get(id)?.isNew),
      );
  const unseen = unseenIn(read, waiting, absenceMeansGone);
  const unreached = read.unreached.map((id) => {
    const before = waiting.get(id) ?? { id, isNew: false, fieldsBeingSet: [] };
    return { ...before, isNew: before.isNew || newIds.has(id) };
  });
  const kept = stored.work.filter((batch) => !reviewed.includes(batch));
  return {
    pass,
    startedAt,
    stored,
    scans,
    reported,
    assessed,
    unreadable,
    fixes,
    severities,
    unseen,
    unreached,
    reviewed,
    kept,
  };
}
