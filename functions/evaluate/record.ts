import { isDeepStrictEqual } from 'node:util';
import { clearDismissals } from '../lib/dismissal-hold.ts';
import type { Job } from '../lib/job.ts';
import { type Batch, countDismissals, isDismissal, packTasks, replace, type Stamp } from '../lib/ledger/work.ts';
import { describeChange } from '../lib/policy/change.ts';
import { DAY_MS } from '../lib/time.ts';
import type { Survey } from './survey.ts';
import { type Tasks, tasksOf } from './tasks.ts';

/** Whether this project's dismissals are held. The hold is in place before any worker can see the work. */
async function checkDismissalLimit(job: Job, { triage }: Tasks, kept: Batch[]): Promise<boolean> {
  const count =
    countDismissals(triage) + countDismissals(kept.flatMap((batch) => (batch.kind === 'triage' ? batch.tasks : [])));
  return count > 0 && !job.policy.dryRun && (await clearDismissals(job, count)) === 'held';
}

function reportWanted({ report, name: project, policy }: Job, batches: Batch[]): void {
  for (const batch of batches) {
    if (batch.kind === 'recheck') continue;
    for (const task of batch.tasks) {
      const action = 'change' in task ? describeChange(task.change, policy.timeZone) : 'ticket';
      const findings = task.findings.map(({ id }) => id);
      report({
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

/** Writes what is wanted to the ledger in place of the work that was reviewed, and returns it. */
export async function recordWork(job: Job, { assessed, unseenNew, reviewed, kept }: Survey): Promise<Batch[]> {
  const keptBatches = kept.map(({ value }) => value);
  const tasks = tasksOf(assessed, keptBatches);
  const held = await checkDismissalLimit(job, tasks, keptBatches);

  const now = job.now();
  // A policy change and the daily read are full passes, which take up parked work whatever its date.
  const parked = (why: NonNullable<Stamp['parked']>['why']): Stamp['parked'] => ({ why, until: now + 2 * DAY_MS });
  const stamp: Stamp = {
    policyHash: job.policyHash,
    decidedAt: now,
    parked: job.policy.dryRun ? parked('dry-run') : undefined,
  };
  const dismissalStamp = held ? { ...stamp, parked: parked('dismissal-limit') } : stamp;
  const rechecks = [...tasks.rechecks, ...unseenNew.map((id) => ({ findings: [{ id, isNew: true, changing: [] }] }))];
  const batches: Batch[] = [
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
  ];
  await replace(job.own.work, reviewed, batches);
  reportWanted(job, batches);
  return batches;
}

export async function recordAbsences({ own }: Job, { memory, fixes }: Survey): Promise<void> {
  await own.absences.delete([...memory.absences.keys()].filter((id) => !fixes.absences.has(id)));
  await own.absences.putMany(
    [...fixes.absences].filter(([id, absence]) => !isDeepStrictEqual(absence, memory.absences.get(id))),
  );
}
