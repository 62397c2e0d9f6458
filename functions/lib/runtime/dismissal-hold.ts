import { plural } from '../util/text.ts';
import { type Job, releaseCommand } from './job.ts';

type Limit = 'dismissalsPerProjectPerPass' | 'dismissalsPerDay';

export async function holdDismissals(job: Job, count: number, limit: Limit): Promise<void> {
  const message =
    `Dismissals are held: ${plural(count, 'more dismissal')} would exceed limits.${limit} (${job.policy.limits[limit]}). ` +
    `Check them with "polaris-triage plan --all", then correct the rule, raise the limit or run ${releaseCommand(job)}.`;
  await job.ledger.holds.put(job.project.id, { policyHash: job.policyHash, since: job.now(), count, limit, message });
  job.problem('held', message);
}

/**
 * Whether `count` dismissals may be made in this project, holding them if they pass the limit for one pass.
 * A release frees as many as were held, from both limits. Any change to the policy lifts a hold and counts again.
 */
export async function clearDismissals(job: Job, count: number): Promise<'within-limit' | 'released' | 'held'> {
  const [stored, release] = await Promise.all([
    job.ledger.holds.get(job.project.id),
    job.ledger.releases.get(job.project.id),
  ]);
  const hold = stored?.value.policyHash === job.policyHash ? stored.value : undefined;
  if (!hold && count <= job.policy.limits.dismissalsPerProjectPerPass) return 'within-limit';
  if (!hold || count > hold.count) await holdDismissals(job, count, hold?.limit ?? 'dismissalsPerProjectPerPass');
  else if (release && release.value.at >= hold.since) return 'released';
  else job.problem('held', hold.message);
  return 'held';
}
