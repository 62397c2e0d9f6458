import { isDeepStrictEqual } from 'node:util';
import type { WorkBatch } from '../lib/ledger/work.ts';
import { type EvaluateMessage, projectMessage } from '../lib/model/messages.ts';
import { lastUpgrade } from '../lib/model/progress.ts';
import type { Project } from '../lib/model/project.ts';
import { type Invocation, type Job, jobFor } from '../lib/pipeline/job.ts';
import { inScope } from '../lib/policy/scope.ts';
import { DAY_MS, MINUTE_MS } from '../lib/util/time.ts';
import { followMissing } from './departure.ts';
import { type Evaluation, readAndDecide } from './evaluation.ts';
import { recordAbsences, recordWork } from './record.ts';
import { hasSameBranches } from './scans.ts';
import { recordSeverities } from './severities.ts';

/** How long a message's description of its project is believed. */
const FRESH_MS = 15 * MINUTE_MS;

/** How long it is remembered that a finding came back. Its ticket is looked at within a sweep. */
const RETURN_KEPT_MS = 14 * DAY_MS;

async function currentProject(invocation: Invocation, message: EvaluateMessage): Promise<Project | undefined> {
  const { runtime, source } = invocation;
  if (message.missing) return followMissing(jobFor(invocation, message.project), message.missing.othersAreListed);
  if (runtime.now() - message.sentAt <= FRESH_MS)
    return inScope(runtime.policy, message.project) ? message.project : undefined;
  return (await source.lookUpProjects([message.projectId])).projects[0];
}

async function markHandled({ ledger, project, policyHash }: Job, evaluation: Evaluation): Promise<void> {
  const { pass, startedAt, scans, fixes, reported } = evaluation;
  const { emptyScanIds, unread } = reported;
  const { progress } = evaluation.stored;
  const returned = Object.entries({ ...progress?.returned, ...reported.returned }).filter(
    ([id, at]) => id in reported.returned || startedAt - at < RETURN_KEPT_MS,
  );
  const branchesChangedAt = progress && !hasSameBranches(project, progress) ? startedAt : progress?.branchesChangedAt;
  const next = {
    ...scans.next,
    suspects: fixes.suspects,
    emptyScanIds,
    ...(unread.length > 0 && { unread }),
    policyHash,
    lastFullAt: pass === 'full' || !progress ? startedAt : progress.lastFullAt,
    upgradedAt: lastUpgrade(progress),
    ...(returned.length > 0 && { returned: Object.fromEntries(returned) }),
    ...(branchesChangedAt !== undefined && { branchesChangedAt }),
  };
  if (!isDeepStrictEqual(progress, { ...next, savedAt: progress?.savedAt }))
    await ledger.progress.put(project.id, { ...next, savedAt: startedAt });
}

async function notifyWorkers(job: Job, { pass, stored, scans }: Evaluation, batches: WorkBatch[]): Promise<void> {
  if (job.policy.dryRun) return;
  const has = (kind: WorkBatch['kind']): boolean => batches.some((batch) => batch.kind === kind && !batch.parked);
  // What a lost message left undone.
  const leftOver =
    pass !== 'poll' &&
    (await Promise.all([job.projectLedger.notes.list(), job.projectLedger.attempts.list()])).some(
      (items) => items.length > 0,
    );
  if (has('triage') || leftOver) await job.queues.send('triage', [projectMessage(job.project.id)]);

  // A scan can outdate a ticket. So can a deadline or a person's edit, which only a sweep checks.
  const mayHaveDrifted =
    (pass !== 'poll' || scans.unhandled.length > 0) && stored.tickets.some(({ value }) => value.state !== 'void');
  if (job.policy.jira && (has('tickets') || mayHaveDrifted || !stored.adoption))
    await job.queues.send('tickets', [{ ...projectMessage(job.project.id), isSweep: pass !== 'poll' }]);
}

/** Reads one project and records what the policy wants. Only then are its scans handled, and the workers told. */
export async function evaluate(message: EvaluateMessage, invocation: Invocation): Promise<void> {
  const project = await currentProject(invocation, message);
  if (!project) return;
  const job = jobFor(invocation, project);
  job.checkTime();
  if (!isDeepStrictEqual((await job.ledger.projects.get(project.id))?.value, project))
    await job.ledger.projects.put(project.id, project);

  const evaluation = await readAndDecide(job, message.pass);
  const batches = await recordWork(job, evaluation);
  await recordAbsences(job, evaluation);
  await recordSeverities(job, evaluation.severities);
  await markHandled(job, evaluation);
  await notifyWorkers(job, evaluation, batches);
  const counts = { scans: evaluation.scans.unhandled.length, findings: evaluation.assessed.length };
  job.emit({ type: 'evaluated', project: job.name, projectId: project.id, pass: evaluation.pass, ...counts });
}
