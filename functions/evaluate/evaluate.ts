/**
 * The evaluate function. It makes one pass over one project: read (`read.ts`), decide (`decide.ts`), and record what is
 * wanted (`record.ts`). It then tells the triage and tickets functions, which do the work.
 */
import { isDeepStrictEqual } from 'node:util';
import type { WorkBatch } from '../lib/ledger/work.ts';
import { type EvaluateMessage, MESSAGE_FRESH_MS, type Pass, projectMessage } from '../lib/model/messages.ts';
import type { Project } from '../lib/model/project.ts';
import { sourceIdOf } from '../lib/model/source-kind.ts';
import { hasSource, inScope } from '../lib/policy/scope.ts';
import { type Invocation, type Job, jobFor } from '../lib/runtime/job.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { type Evaluation, readAndDecide } from './decide.ts';
import { followMissing } from './departure.ts';
import { confirmQuiet, hasLeftOverTriage } from './quiet.ts';
import { type PassEnd, resuming, type SlowRead } from './read.ts';
import { hasReadyWork, hasTicketWork, recordPass } from './record.ts';

export async function evaluate(message: EvaluateMessage, invocation: Invocation): Promise<'superseded' | void> {
  const { runtime } = invocation;
  const startedAt = runtime.now();
  if (await isSuperseded(runtime, message)) return 'superseded';
  const known = (await runtime.ledger.projects.get(message.projectId))?.value;
  const project = await currentProject(invocation, message, known);
  if (!project) return undefined;
  const job = jobFor(invocation, project);
  job.checkTime();
  const isUnchanged = isDeepStrictEqual(known, project);
  if (!isUnchanged) await runtime.ledger.projects.put(project.id, project);

  await resuming(job, async (slow) => {
    await job.source.recordScans?.(job, message.pass);
    const mayBeQuiet = message.pass === 'sweep' && isUnchanged && !slow.hasTimedOut;
    const quiet = mayBeQuiet ? await confirmQuiet(job, message) : undefined;
    if (!quiet) return makePass(job, message, slow);
    emitEvaluated(job, { pass: 'sweep', scans: 0, findings: quiet.findingsRead });
    return 'finished';
  });
  return recordVisit(runtime, message, startedAt);
}

async function makePass(job: Job, message: EvaluateMessage, slow: SlowRead): Promise<PassEnd> {
  const evaluation = await readAndDecide(job, message.pass, slow);
  const batches = await recordPass(job, evaluation, message.scanSeenAt);
  await notifyWorkers(job, evaluation, batches);
  const { pass, scans, assessed, notReached } = evaluation;
  emitEvaluated(job, { pass, scans: scans.unhandled.length, findings: assessed.length });
  return notReached.length === 0 ? 'finished' : 'unfinished';
}

async function notifyWorkers(job: Job, { pass, stored, scans }: Evaluation, batches: WorkBatch[]): Promise<void> {
  if (job.policy.dryRun) return;
  const message = projectMessage(job.project.id, job.now());
  // To the workers, a full pass is a sweep too.
  const isSweep = pass !== 'poll';
  if (hasReadyWork(batches, 'triage') || (isSweep && (await hasLeftOverTriage(job))))
    await job.queues.send('triage', [message]);
  // A scan can outdate a ticket. So can a deadline or a person's edit, which only a sweep checks.
  const isNeeded = isSweep || scans.unhandled.length > 0 || hasReadyWork(batches, 'tickets') || !stored.adoption;
  // A restored ledger may know none of the project's tickets, so a full pass always has Jira searched for them.
  const mayLackTickets = pass === 'full' && job.policy.jira !== undefined;
  if (mayLackTickets || (isNeeded && hasTicketWork(job, stored, batches)))
    await job.queues.send('tickets', [{ ...message, isSweep }]);
}

function emitEvaluated(job: Job, counts: { pass: Pass; scans: number; findings: number }): void {
  job.emit({ type: 'evaluated', project: job.name, projectId: job.project.id, ...counts });
}

/** The message's project as it is now, or undefined if the project is no longer in scope. */
async function currentProject(
  invocation: Invocation,
  message: EvaluateMessage,
  known: Project | undefined,
): Promise<Project | undefined> {
  const { runtime, sources } = invocation;
  if (message.missing) return followMissing(jobFor(invocation, message.project), message.missing.othersAreListed);
  if (!hasSource(runtime.policy, sourceIdOf(message.project))) return undefined;
  const source = sources.of(message.project);
  // A newer message may have been handled first. A pass that lacked its new branch would drop that branch's work.
  const lacksBranch = known?.branches.some(({ id }) => !message.project.branches.some((branch) => branch.id === id));
  if (!source.hasFreeLookUps && !lacksBranch && runtime.now() - message.sentAt <= MESSAGE_FRESH_MS)
    return inScope(runtime.policy, message.project) ? message.project : undefined;
  return (await source.lookUpProjects([message.projectId])).projects[0];
}

function visitKey({ projectId, pass }: EvaluateMessage): string {
  return `${projectId} ${pass}`;
}

/**
 * Whether the same kind of pass has been made since the message was sent, and knew of the same scans. After an outage,
 * many sweeps of one project wait in the queue, and the first does the work of all.
 */
async function isSuperseded({ ledger }: Runtime, message: EvaluateMessage): Promise<boolean> {
  const { projectId, pass, sentAt, missing, scanSeenAt = 0 } = message;
  if (pass === 'poll' || missing) return false;
  const visit = await ledger.visits.get(visitKey(message));
  if (!visit || visit.value.at <= sentAt) return false;
  return scanSeenAt <= ((await ledger.progress.get(projectId))?.value.savedAt ?? 0);
}

/** Records a finished pass for `isSuperseded`. The latest message needs no record, since no other can wait behind it. */
async function recordVisit({ ledger }: Runtime, message: EvaluateMessage, startedAt: number): Promise<void> {
  if (message.pass !== 'poll' && (await ledger.passes.get(message.pass))?.value.at !== message.sentAt)
    await ledger.visits.put(visitKey(message), { at: startedAt });
}
