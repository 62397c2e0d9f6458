import { isDeepStrictEqual } from 'node:util';
import {
  approvalBatches,
  countDismissals,
  isDismissal,
  packTasks,
  parkedFor,
  replace,
  type Stamp,
  wasSent,
  type WorkBatch,
} from '../lib/ledger/work.ts';
import { describeChange } from '../lib/model/change.ts';
import { holdIfOverLimit } from '../lib/runtime/dismissal-hold.ts';
import type { Job } from '../lib/runtime/job.ts';
import type { Evaluation } from './evaluation.ts';
import { type Tasks, tasksOf } from './tasks.ts';

/** The dismissals that count against the limit for one pass: those that wait, or that its earlier invocations wanted. */
function dismissalsInPass({ triage }: Tasks, kept: WorkBatch[], soFar = 0): number {
  const waiting = countDismissals(
    kept.flatMap((batch) => (batch.kind === 'triage' && !wasSent(batch) ? batch.tasks : [])),
  );
  return countDismissals(triage) + Math.max(waiting, soFar);
}

function reportWanted({ emit, name: project, policy }: Job, batches: WorkBatch[]): void {
  for (const batch of batches) {
    if (batch.kind === 'recheck') continue;
    for (const task of batch.tasks) {
      const action = 'change' in task ? describeChange(task.change, policy.timeZone) : 'ticket';
      const findings = task.findings.map(({ id }) => id);
      emit({
        type: 'wanted',
        project,
        action,
        rule: task.rule,
        reason: task.reason,
        findings,
        dryRun: policy.dryRun,
      });
    }
  }
}

export interface Recorded {
  batches: WorkBatch[];
  dismissals: number;
}

/** Writes what is wanted to the ledger in place of the work that was reviewed. */
export async function recordWork(job: Job, evaluation: Evaluation): Promise<Recorded> {
  const { pass, stored, assessed, unseen, unreached, reviewed, kept } = evaluation;
  const keptBatches = kept.map(({ value }) => value);
  const now = job.now();
  const tasks = tasksOf(assessed, keptBatches, now);
  const dismissals = dismissalsInPass(tasks, keptBatches, pass === 'poll' ? stored.progress?.dismissalsSoFar : 0);
  // The hold is in place before any worker can see the work.
  const held = dismissals > 0 && !job.policy.dryRun && (await holdIfOverLimit(job, dismissals));

  const stamp: Stamp = {
    policyHash: job.policyHash,
    decidedAt: now,
    parked: job.policy.dryRun ? parkedFor('dry-run', now) : undefined,
  };
  const dismissalStamp = held ? { ...stamp, parked: parkedFor('dismissal-limit', now) } : stamp;
  const rechecks = [...tasks.rechecks, ...unseen.map((waiting) => ({ findings: [waiting] }))];
  const batches: WorkBatch[] = [
    ...packTasks(tasks.triage.filter(isDismissal)).map((some) => ({
      kind: 'triage' as const,
      ...dismissalStamp,
      tasks: some,
    })),
    ...packTasks(tasks.triage.filter((task) => !isDismissal(task))).map((some) => ({
      kind: 'triage' as const,
      ...stamp,
      tasks: some,
    })),
    ...packTasks(tasks.tickets).map((some) => ({ kind: 'tickets' as const, ...stamp, tasks: some })),
    ...packTasks(rechecks).map((some) => ({ kind: 'recheck' as const, ...stamp, tasks: some })),
    ...packTasks([{ findings: unreached }]).map((some) => ({
      kind: 'recheck' as const,
      ...stamp,
      tasks: some,
      isUnreached: true,
    })),
  ];
  await replace(job.projectLedger.work, reviewed, [
    ...batches,
    ...approvalBatches('approval', tasks.approvals, job.policyHash, now),
    ...approvalBatches('unapproved', tasks.unapproved, job.policyHash, now),
  ]);
  reportWanted(job, batches);
  return { batches, dismissals };
}

export async function recordAbsences({ projectLedger }: Job, { stored, fixes }: Evaluation): Promise<void> {
  await projectLedger.absences.delete([...stored.absences.keys()].filter((id) => !fixes.absences.has(id)));
  await projectLedger.absences.putMany(
    [...fixes.absences].filter(([id, absence]) => !isDeepStrictEqual(absence, stored.absences.get(id))),
  );
}
