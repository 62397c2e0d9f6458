import { type Budget, refund, spend } from '../lib/ledger/budget.ts';
import { countDismissals, type TriageTask } from '../lib/ledger/work.ts';
import { clearDismissals, holdDismissals } from '../lib/runtime/dismissal-hold.ts';
import type { Job } from '../lib/runtime/job.ts';
import { dayOf } from '../lib/util/time.ts';

function budgetAt({ ledger, policy }: Job, at: number): Budget {
  return { counters: ledger.dismissalBudgets, key: 'portfolio', day: dayOf(at, policy.timeZone) };
}

/** Counts the tasks' dismissals against the day's limit. Unless the project's further ones fit too, all are held. */
export async function payForDismissals(job: Job, tasks: TriageTask[], stillToCome: number): Promise<boolean> {
  const count = countDismissals(tasks);
  if (count === 0) return true;
  const clearance = await clearDismissals(job, count + stillToCome);
  if (clearance === 'held') return false;
  const fits = (used: number): boolean =>
    clearance === 'released' || used + count + stillToCome <= job.policy.limits.dismissalsPerDay;
  const paid = await spend(budgetAt(job, job.now()), (used) => (fits(used) ? count : 0));
  if (paid === 0) await holdDismissals(job, count + stillToCome, 'dismissalsPerDay');
  // A release is used up with the last of the dismissals that it freed.
  if (clearance === 'released' && stillToCome === 0) await job.ledger.holds.delete([job.project.id]);
  return paid > 0;
}

export function refundDismissals(job: Job, notApplied: TriageTask[], paidAt: number): Promise<void> {
  return refund(budgetAt(job, paidAt), countDismissals(notApplied));
}
