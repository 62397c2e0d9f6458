import { dismissalHold, holdDismissals } from '../lib/dismissal-hold.ts';
import type { Job } from '../lib/job.ts';
import { type Budget, refund, spend } from '../lib/ledger/budget.ts';
import { countDismissals, type TriageTask } from '../lib/ledger/work.ts';
import { plural } from '../lib/text.ts';
import { dayOf } from '../lib/time.ts';

function budgetAt({ ledger, policy }: Job, at: number): Budget {
  return { counters: ledger.dismissalBudgets, key: 'portfolio', day: dayOf(at, policy.timeZone) };
}

/** Counts the tasks' dismissals against the day's limit. Unless the project's further ones fit too, all are held. */
export async function payForDismissals(job: Job, tasks: TriageTask[], stillToCome: number): Promise<boolean> {
  const count = countDismissals(tasks);
  if (count === 0) return true;
  if (await dismissalHold(job)) return false;
  const paid = await spend(budgetAt(job, job.now()), (used) =>
    used + count + stillToCome <= job.policy.limits.dismissalsPerDay ? count : 0,
  );
  if (paid === 0)
    await holdDismissals(job, `${plural(count + stillToCome, 'more dismissal')} today`, 'dismissalsPerDay');
  return paid > 0;
}

export function refundDismissals(job: Job, notMade: TriageTask[], paidAt: number): Promise<void> {
  return refund(budgetAt(job, paidAt), countDismissals(notMade));
}
