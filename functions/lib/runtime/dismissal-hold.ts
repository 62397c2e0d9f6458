/** Applies the limits on dismissals to one project: counts them against the day, or holds them for a person. */

import { refund, spend, type Budget } from '../ledger/budget.ts';
import { countDismissals, type TriageTask } from '../ledger/work.ts';
import { dismissalVerdict, type DismissalFacts, type DismissalHold, type DismissalLimit } from '../policy/dismissal.ts';
import { releaseCommand } from '../tickets/concerns.ts';
import { plural } from '../util/text.ts';
import { dayOf } from '../util/time.ts';
import type { Job } from './job.ts';

export async function readDismissalFacts(
  { ledger, project, policy, policyHash }: Job,
  count: number,
): Promise<DismissalFacts> {
  const [hold, release] = await Promise.all([ledger.holds.get(project.id), ledger.releases.get(project.id)]);
  return { count, limits: policy.limits, policyHash, hold: hold?.value, release: release?.value };
}

/** Stores the hold, unless it stands already. It is reported each time, which keeps the alarm on. */
async function holdDismissals(
  job: Job,
  count: number,
  limit: DismissalLimit,
  standingHold?: DismissalHold,
): Promise<void> {
  if (standingHold) return job.problem('held', standingHold.message);
  const message =
    `Dismissals are held: ${plural(count, 'more dismissal')} would exceed limits.${limit} (${job.policy.limits[limit]}). ` +
    `Check them with "polaris-triage plan --all", then correct the rule, raise the limit or run ${releaseCommand(job)}.`;
  await job.ledger.holds.put(job.project.id, { policyHash: job.policyHash, since: job.now(), count, limit, message });
  return job.problem('held', message);
}

/** Holds a pass's dismissals if they exceed the limit for one pass, and returns whether they are held. */
export async function holdIfOverLimit(job: Job, count: number): Promise<boolean> {
  const verdict = dismissalVerdict(await readDismissalFacts(job, count));
  if (verdict.outcome === 'held') await holdDismissals(job, count, verdict.limit, verdict.standingHold);
  return verdict.outcome === 'held';
}

function budgetAt({ ledger, policy }: Job, at: number): Budget {
  return { counters: ledger.dismissalBudgets, key: 'portfolio', day: dayOf(at, policy.timeZone) };
}

/**
 * Counts the tasks' dismissals against the day's limit, and returns whether they may be made. They are held unless the
 * project's dismissals that are `stillToCome` fit as well.
 */
export async function payForDismissals(job: Job, tasks: TriageTask[], stillToCome: number): Promise<boolean> {
  const count = countDismissals(tasks);
  if (count === 0) return true;
  const facts = await readDismissalFacts(job, count + stillToCome);
  let verdict = dismissalVerdict(facts);
  if (verdict.outcome !== 'held')
    await spend(budgetAt(job, job.now()), (usedToday) => {
      verdict = dismissalVerdict({ ...facts, usedToday });
      return verdict.outcome === 'held' ? 0 : count;
    });
  if (verdict.outcome === 'held') await holdDismissals(job, facts.count, verdict.limit, verdict.standingHold);
  // A release is used up with the last of the dismissals that it freed.
  if (verdict.outcome === 'released' && stillToCome === 0) await job.ledger.holds.delete([job.project.id]);
  return verdict.outcome !== 'held';
}

/** Gives dismissals that were paid for and not made back to the day's limit. */
export function refundDismissals(job: Job, notApplied: TriageTask[], paidAt: number): Promise<void> {
  return refund(budgetAt(job, paidAt), countDismissals(notApplied));
}
