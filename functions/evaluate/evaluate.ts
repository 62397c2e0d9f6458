import { isDeepStrictEqual } from 'node:util';
import type { WorkBatch } from '../lib/ledger/work.ts';
import { type EvaluateMessage, type Pass, projectMessage } from '../lib/model/messages.ts';
import type { Project } from '../lib/model/project.ts';
import { sourceIdOf, sourceKindOf } from '../lib/model/source-kind.ts';
import { type Invocation, type Job, jobFor } from '../lib/runtime/job.ts';
import { hasSource, inScope } from '../lib/policy/scope.ts';
import { MINUTE_MS } from '../lib/util/time.ts';
import { followMissing } from './departure.ts';
import { type Evaluation, readAndDecide } from './evaluation.ts';
import { recordLastSeen } from './last-seen.ts';
import { markHandled } from './progress.ts';
import { confirmQuiet, expectedAfter, hasLeftOverTriage } from './quiet.ts';
import { recordAbsences, recordWork } from './record.ts';
import { recordSeverities } from './severities.ts';
import { resuming, type SlowRead } from './slow-read.ts';
import { isSuperseded, noteVisit } from './superseded.ts';

/** How long a message's description of its project is believed. */
const FRESH_MS = 15 * MINUTE_MS;

async function currentProject(invocation: Invocation, message: EvaluateMessage): Promise<Project | undefined> {
  const { runtime, sources } = invocation;
  if (message.missing) return followMissing(jobFor(invocation, message.project), message.missing.othersAreListed);
  if (!hasSource(runtime.policy, sourceIdOf(message.project))) return undefined;
  if (!sourceKindOf(message.project).isInLedger && runtime.now() - message.sentAt <= FRESH_MS)
    return inScope(runtime.policy, message.project) ? message.project : undefined;
  return (await sources.of(message.project).lookUpProjects([message.projectId])).projects[0];
}

function wants(batches: WorkBatch[], kind: WorkBatch['kind']): boolean {
  return batches.some((batch) => batch.kind === kind && batch.state === 'ready');
}

/** Whether the tickets function has anything to do in the project, now or at a later sweep. */
function hasTickets({ policy }: Job, { stored }: Evaluation, batches: WorkBatch[]): boolean {
  if (!policy.jira || policy.dryRun) return false;
  return wants(batches, 'tickets') || !stored.adoption || stored.tickets.some(({ value }) => value.state !== 'void');
}

async function notifyWorkers(job: Job, evaluation: Evaluation, batches: WorkBatch[]): Promise<void> {
  if (job.policy.dryRun) return;
  const { pass, stored, scans } = evaluation;
  const message = projectMessage(job.project.id, job.now());
  if (wants(batches, 'triage') || (pass !== 'poll' && (await hasLeftOverTriage(job))))
    await job.queues.send('triage', [message]);
  // A scan can outdate a ticket. So can a deadline or a person's edit, which only a sweep checks.
  const isNeeded = pass !== 'poll' || scans.unhandled.length > 0 || wants(batches, 'tickets') || !stored.adoption;
  // A restored ledger may know none of the project's tickets, so a full read always has Jira searched for them.
  const mayLackTickets = pass === 'full' && job.policy.jira !== undefined;
  if (mayLackTickets || (isNeeded && hasTickets(job, evaluation, batches)))
    await job.queues.send('tickets', [{ ...message, isSweep: pass !== 'poll' }]);
}

function emitEvaluated(job: Job, counts: { pass: Pass; scans: number; findings: number }): void {
  job.emit({ type: 'evaluated', project: job.name, projectId: job.project.id, ...counts });
}

/** Stores the project's names and branches, and returns whether the ledger had them already. */
async function recordProject({ ledger, project }: Job): Promise<boolean> {
  const isKnown = isDeepStrictEqual((await ledger.projects.get(project.id))?.value, project);
  if (!isKnown) await ledger.projects.put(project.id, project);
  return isKnown;
}

/** Stores what a pass has found. The progress comes last, so that no scan counts as handled before its work is stored. */
async function recordPass(job: Job, evaluation: Evaluation, scanSeenAt = 0): Promise<WorkBatch[]> {
  const { batches, dismissals } = await recordWork(job, evaluation);
  await recordAbsences(job, evaluation);
  await recordSeverities(job, evaluation.severities);
  const lastSeen = await recordLastSeen(job, evaluation, batches);
  await markHandled(job, evaluation, scanSeenAt, {
    lastSeen,
    expected: expectedAfter(job, evaluation, hasTickets(job, evaluation, batches)),
    dismissalsSoFar: evaluation.unreached.length > 0 ? dismissals : undefined,
  });
  return batches;
}

/** Returns whether the pass reached every finding. */
async function makePass(job: Job, message: EvaluateMessage, slow: SlowRead): Promise<boolean> {
  const evaluation = await readAndDecide(job, message.pass, slow);
  const { pass, scans, assessed, unreached } = evaluation;
  await notifyWorkers(job, evaluation, await recordPass(job, evaluation, message.scanSeenAt));
  emitEvaluated(job, { pass, scans: scans.unhandled.length, findings: assessed.length });
  return unreached.length === 0;
}

/** A full pass with all its ledger writes, which sends no message. Commands run it on a ledger that writes to memory. */
export async function evaluateInFull(job: Job): Promise<Evaluation> {
  await recordProject(job);
  await job.source.recordScans?.(job, 'full');
  const evaluation = await readAndDecide(job, 'full');
  await recordPass(job, evaluation);
  return evaluation;
}

export async function evaluate(message: EvaluateMessage, invocation: Invocation): Promise<'superseded' | void> {
  const { runtime } = invocation;
  const startedAt = runtime.now();
  if (await isSuperseded(runtime, message)) return 'superseded';
  const project = await currentProject(invocation, message);
  if (!project) return undefined;
  const job = jobFor(invocation, project);
  job.checkTime();
  const isKnown = await recordProject(job);

  await resuming(job, async (slow) => {
    await job.source.recordScans?.(job, message.pass);
    const mayBeQuiet = message.pass === 'sweep' && isKnown && !slow.isResumed;
    const findings = mayBeQuiet ? await confirmQuiet(job, message) : undefined;
    if (findings === undefined) return makePass(job, message, slow);
    emitEvaluated(job, { pass: 'sweep', scans: 0, findings });
    return true;
  });
  return noteVisit(runtime, message, startedAt);
}
