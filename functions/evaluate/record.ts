import { isDeepStrictEqual } from 'node:util';
import { countDismissals, findingsOf, storePassWork, wasSent, type WorkBatch } from '../lib/ledger/work.ts';
import { describeChange } from '../lib/model/change.ts';
import { holdIfOverLimit } from '../lib/runtime/dismissal-hold.ts';
import type { Job } from '../lib/runtime/job.ts';
import type { Evaluation } from './evaluation.ts';
import { tasksOf, type Tasks } from './tasks.ts';

/** The dismissals that count against the limit for one pass: those that wait, or that its earlier invocations wanted. */
function dismissalsInPass({ triage }: Tasks, kept: WorkBatch[], soFar = 0): number {
  const waiting = countDismissals(
    kept.flatMap((batch) => (batch.kind === 'triage' && !wasSent(batch) ? batch.tasks : [])),
  );
  return countDismissals(triage) + Math.max(waiting, soFar);
}

function reportWanted({ emit, name: project, policy }: Job, batches: WorkBatch[]): void {
  for (const batch of batches) {
    if (batch.kind === 'recheck' || wasSent(batch)) continue;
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

  const work = {
    triage: tasks.triage,
    tickets: tasks.tickets,
    recheck: [...findingsOf({ tasks: tasks.rechecks }), ...unseen],
    notReached: unreached,
    awaitingApproval: tasks.approvals,
    neverApproved: tasks.unapproved,
  };
  const batches = await storePassWork(job, reviewed, work, { isDryRun: job.policy.dryRun, areDismissalsHeld: held });
  reportWanted(job, batches);
  return { batches, dismissals };
}

export async function recordAbsences({ projectLedger }: Job, { stored, fixes }: Evaluation): Promise<void> {
  await projectLedger.absences.delete([...stored.absences.keys()].filter((id) => !fixes.absences.has(id)));
  await projectLedger.absences.putMany(
    [...fixes.absences].filter(([id, absence]) => !isDeepStrictEqual(absence, stored.absences.get(id))),
  );
}
