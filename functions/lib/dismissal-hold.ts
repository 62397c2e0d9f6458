import type { Job } from './job.ts';

/** Why nothing may be dismissed in this project, if that is so. Any change to the policy lifts a hold and counts again. */
export async function dismissalHold({ ledger, project, policyHash }: Job): Promise<string | undefined> {
  const hold = (await ledger.holds.get(project.id))?.value;
  return hold?.policyHash === policyHash ? hold.message : undefined;
}

export async function holdDismissals(
  job: Job,
  excess: string,
  limit: 'dismissalsPerProjectPerPass' | 'dismissalsPerDay',
): Promise<void> {
  const message =
    `Dismissals are held: ${excess} would pass limits.${limit} (${job.policy.limits[limit]}). ` +
    'Check them with "polaris-triage plan", then correct the rule or raise the limit.';
  await job.ledger.holds.put(job.project.id, { policyHash: job.policyHash, since: job.now(), message });
  job.problem('held', message);
}
