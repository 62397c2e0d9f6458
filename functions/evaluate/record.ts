/** The last step of a pass: stores the decided actions as waiting work, and what later passes need to know. */
import { isDeepStrictEqual } from 'node:util';
import { isSameProgress } from '../lib/ledger/progress.ts';
import {
  countDismissals,
  findingById,
  findingsIn,
  idsOf,
  type PassWork,
  storePassWork,
  taskFor,
  type TriageTask,
  type Waiting,
  wasSent,
  type WorkBatch,
} from '../lib/ledger/work.ts';
import { describeChange, type Intent } from '../lib/model/change.ts';
import type { LastSeen, Progress } from '../lib/model/progress.ts';
import { ticketedFindings } from '../lib/model/ticket.ts';
import { type Assessed, intentsOf } from '../lib/policy/decision.ts';
import { awaitingApproval, mayHaveApprover, neverApproved } from '../lib/policy/ownership.ts';
import { holdIfOverLimit } from '../lib/runtime/dismissal-hold.ts';
import type { Job } from '../lib/runtime/job.ts';
import { stateHash } from '../lib/tickets/described.ts';
import { unique } from '../lib/util/lists.ts';
import { DAY_MS } from '../lib/util/time.ts';
import type { Evaluation } from './decide.ts';
import { expectedAfter } from './quiet.ts';
import { recordRatings } from './ratings.ts';
import type { StoredState } from './read.ts';
import { hasSameBranches } from './scans.ts';

/** Returns the new work. The progress is stored last, so that no scan counts as handled before its work is stored. */
export async function recordPass(job: Job, evaluation: Evaluation, scanSeenAt = 0): Promise<WorkBatch[]> {
  const { batches, dismissals } = await recordWork(job, evaluation);
  await recordAbsences(job, evaluation);
  await recordRatings(job, evaluation.ratings);
  const lastSeen = await recordLastSeen(job, evaluation, batches);
  await recordProgress(job, evaluation, scanSeenAt, {
    lastSeen,
    expected: expectedAfter(job, evaluation, hasTicketWork(job, evaluation.stored, batches)),
    dismissalsSoFar: evaluation.notReached.length > 0 ? dismissals : undefined,
  });
  return batches;
}

export function hasReadyWork(batches: WorkBatch[], kind: WorkBatch['kind']): boolean {
  return batches.some((batch) => batch.kind === kind && batch.state === 'ready');
}

/** Whether the tickets function has anything to do in the project, now or at a later sweep. */
export function hasTicketWork({ policy }: Job, { adoption, tickets }: StoredState, batches: WorkBatch[]): boolean {
  if (!policy.jira || policy.dryRun) return false;
  return hasReadyWork(batches, 'tickets') || !adoption || tickets.some(({ state }) => state !== 'void');
}

// Work

/** Stores the wanted work in place of the work that was decided again. `dismissals` counts against the limit for a pass. */
async function recordWork(job: Job, evaluation: Evaluation): Promise<{ batches: WorkBatch[]; dismissals: number }> {
  const { pass, stored, workToDecide } = evaluation;
  const { dryRun } = job.policy;
  const otherWork = stored.work.filter((batch) => !workToDecide.includes(batch)).map(({ value }) => value);
  const work = workFor(evaluation, otherWork, job.now());

  // The limit also counts the dismissals that still wait, or that the earlier invocations of this pass wanted.
  const waiting = otherWork.flatMap((batch) => (batch.kind === 'triage' && !wasSent(batch) ? batch.tasks : []));
  const soFar = pass === 'poll' ? (stored.progress?.dismissalsSoFar ?? 0) : 0;
  const dismissals = countDismissals(work.triage) + Math.max(countDismissals(waiting), soFar);
  // The hold is stored before any worker can see the work.
  const areDismissalsHeld = dismissals > 0 && !dryRun && (await holdIfOverLimit(job, dismissals));

  const batches = await storePassWork(job, workToDecide, work, { isDryRun: dryRun, areDismissalsHeld });
  for (const batch of batches) logWanted(job, batch);
  return { batches, dismissals };
}

/** One task for each action on each finding, unless the same task waits in `otherWork` already. */
function workFor(
  { assessed, toRecheck, notReached, startedAt }: Evaluation,
  otherWork: WorkBatch[],
  now: number,
): PassWork {
  const work: PassWork = { triage: [], tickets: [], recheck: [], notReached, awaitingApproval: [], neverApproved: [] };
  const waitingKeys = new Set(otherWork.flatMap(taskKeysIn));
  const isWaiting = (kind: string, finding: Waiting): boolean => waitingKeys.has(taskKey(kind, finding));

  for (const { input, decision } of assessed) {
    const [finding] = input.perBranch;
    const waiting = asWaiting({ input, decision });
    for (const action of decision.actions) {
      const { rule, reason } = action;
      switch (action.kind) {
        case 'triage':
          if (!isWaiting(action.change.kind, waiting)) work.triage.push(taskFor(finding, action, waiting));
          break;
        case 'ticket':
          if (!isWaiting('tickets', waiting)) work.tickets.push({ rule, reason, findings: [waiting] });
          break;
        default:
          action satisfies never;
      }
    }
    if (decision.inDoubt && !isWaiting('recheck', waiting)) work.recheck.push(waiting);

    const sent = findingById(finding.id);
    if (!mayHaveApprover(finding) || isWaiting('approval', sent)) continue;
    // Triage runs alongside this pass. A change that it made after the finding was read does not show, yet is not held.
    const history = input.history.filter(({ at, pending }) => pending === true || at < startedAt);
    const asTask = ({ change, rule, reason }: Intent): TriageTask => ({ change, rule, reason, findings: [sent] });
    work.awaitingApproval.push(...awaitingApproval(finding.triage, history, now).map(asTask));
    work.neverApproved.push(...neverApproved(finding.triage, input.history, now).map(asTask));
  }
  return { ...work, recheck: [...work.recheck, ...toRecheck] };
}

function asWaiting({ input, decision }: Assessed): Waiting {
  const fieldsBeingSet = intentsOf(decision).flatMap(({ change: { kind } }) =>
    kind === 'status' || kind === 'fixBy' ? [kind] : [],
  );
  const earlierMatches = unique([...(input.earlierMatches ?? []), ...decision.earlierMatches]);
  return {
    id: input.perBranch[0].id,
    isNew: input.isNew,
    ...(input.isWorsened && { isWorsened: true }),
    fieldsBeingSet: unique([...input.fieldsBeingSet, ...fieldsBeingSet]),
    ...(earlierMatches.length > 0 && { earlierMatches }),
  };
}

function taskKey(kind: string, { id, isNew, isWorsened = false }: Waiting): string {
  return `${kind} ${id} ${isNew} ${isWorsened}`;
}

function taskKeysIn(batch: WorkBatch): string[] {
  if (batch.kind === 'triage' && !wasSent(batch))
    return batch.tasks.flatMap(({ change, findings }) => findings.map((finding) => taskKey(change.kind, finding)));
  return findingsIn(batch).map((finding) => taskKey(wasSent(batch) ? 'approval' : batch.kind, finding));
}

function logWanted({ emit, name: project, policy }: Job, batch: WorkBatch): void {
  if (batch.kind === 'recheck' || wasSent(batch)) return;
  for (const task of batch.tasks) {
    const { rule, reason } = task;
    const action = 'change' in task ? describeChange(task.change, policy.timeZone) : 'ticket';
    emit({ type: 'wanted', project, action, rule, reason, findings: idsOf([task]), dryRun: policy.dryRun });
  }
}

// Findings on tickets

async function recordAbsences({ projectLedger }: Job, { stored, fixes }: Evaluation): Promise<void> {
  await projectLedger.absences.delete([...stored.absences.keys()].filter((id) => !fixes.absences.has(id)));
  await projectLedger.absences.putMany(
    [...fixes.absences].filter(([id, absence]) => !isDeepStrictEqual(absence, stored.absences.get(id))),
  );
}

type ReportFacts = Omit<LastSeen, 'wantedAt' | 'changedAt'>;

function reportFactsOf({ input: { perBranch }, decision }: Assessed): ReportFacts {
  const [{ severity, triage }] = perBranch;
  const detections = perBranch.flatMap(({ firstDetectedAt }) => firstDetectedAt ?? []);
  return {
    severity,
    firstDetectedAt: detections.length > 0 ? Math.min(...detections) : undefined,
    fixBy: decision.fixBy ?? triage.fixBy,
    isDismissed: triage.status === 'dismissed' || undefined,
  };
}

function textOf(id: string, { severity, firstDetectedAt, fixBy, isDismissed }: ReportFacts): string {
  return JSON.stringify([id, severity, firstDetectedAt, fixBy, isDismissed]);
}

/**
 * Stores what the report will need to know of a finding once it is fixed. This covers the findings that want a ticket
 * and, after a scan or in a full pass, those that have one. The returned hash spares the next pass from reading the items.
 */
async function recordLastSeen(
  { projectLedger, policy }: Job,
  { pass, startedAt, scans, stored, assessed }: Evaluation,
  batches: WorkBatch[],
): Promise<Progress['lastSeen']> {
  const before = stored.progress?.lastSeen;
  const opensTickets = policy.jira !== undefined && !policy.dryRun;
  if (!before && !opensTickets) return undefined;
  const requests = opensTickets ? batches.filter(({ kind }) => kind === 'tickets') : [];
  const wanted = new Set(requests.flatMap(findingsIn).map(({ id }) => id));
  const hasReadTickets = pass === 'full' || scans.unhandled.length > 0;
  const ticketed = ticketedFindings(hasReadTickets ? stored.tickets : []);
  const seen = assessed.flatMap((finding) => {
    const [{ id }] = finding.input.perBranch;
    return wanted.has(id) || ticketed.has(id) ? [{ id, facts: reportFactsOf(finding) }] : [];
  });
  const since = before?.since ?? startedAt;
  if (seen.length === 0) return { ...before, since };
  const hash = stateHash(seen.map(({ id, facts }) => textOf(id, facts)));
  if (hash === before?.hash) return before;

  const known = await projectLedger.lastSeen.byKey(seen.map(({ id }) => id));
  await projectLedger.lastSeen.putMany(
    seen.flatMap(({ id, facts }): [string, LastSeen][] => {
      const old = known.get(id);
      if (old && textOf(id, old) === textOf(id, facts)) return [];
      const wantedAt = old ? old.wantedAt : wanted.has(id) ? startedAt : undefined;
      return [[id, { ...facts, wantedAt, changedAt: startedAt }]];
    }),
  );
  return { since, hash };
}

// Progress

/** How long the progress remembers that a finding reappeared. The tickets function needs only until the next sweep. */
const REAPPEARANCE_MS = 14 * DAY_MS;

async function recordProgress(
  { ledger, project, policyHash }: Job,
  { pass, startedAt, scans, fixes, newFindings, stored: { progress } }: Evaluation,
  scanSeenAt: number,
  fromRecording: Pick<Progress, 'expected' | 'dismissalsSoFar' | 'lastSeen'>,
): Promise<void> {
  const recent = Object.entries(progress?.reappearedAt ?? {}).filter(([, at]) => startedAt - at < REAPPEARANCE_MS);
  const next = {
    ...progress,
    ...scans.next,
    ...fromRecording,
    policyHash,
    lastFullAt: pass === 'full' || !progress ? startedAt : progress.lastFullAt,
    needsFullPass: undefined,
    branchesChangedAt: progress && !hasSameBranches(project, progress) ? startedAt : progress?.branchesChangedAt,
    suspects: fixes.suspects,
    emptyScanIds: newFindings.emptyScanIds,
    deltasToRetry: newFindings.deltasToRetry,
    reappearedAt: { ...Object.fromEntries(recent), ...newFindings.reappearedAt },
  };
  // A newer `savedAt` is worth a write by itself: it tells later sweeps that the scan which a poll saw has been listed.
  if (!progress || scanSeenAt > progress.savedAt || !isSameProgress(progress, { ...next, savedAt: progress.savedAt }))
    await ledger.progress.put(project.id, { ...next, savedAt: startedAt });
}
