/** Checks the conditions that need something from outside the policy. */

import type { Finding } from '../../functions/lib/model/finding.ts';
import { usesCodeOwners } from '../../functions/lib/runtime/code-owners.ts';
import type { Runtime } from '../../functions/lib/runtime/runtime.ts';
import { propertyKeysIn } from '../../functions/lib/policy/when.ts';
import { optionalSecret } from '../../functions/lib/util/secrets.ts';
import { type Check, ok, warning } from './check.ts';
import type { PolarisJob } from './polaris-job.ts';

export function checkProperties({ policy, name }: PolarisJob, findings: Finding[]): Check[] {
  return propertyKeysIn(policy).map((key) =>
    findings.some(({ properties }) => properties?.has(key))
      ? ok(`Findings in ${name} have the property "${key}".`)
      : warning(`No finding in ${name} has the property "${key}". "plan" looks for it in every project.`),
  );
}

export async function* checkCodeOwners({ policy, secrets }: Runtime): AsyncGenerator<Check> {
  if (!usesCodeOwners(policy) || !policy.polaris) return;
  yield (await optionalSecret(secrets, 'UPLOAD_SECRET')) === undefined
    ? warning(
        '"codeOwner" needs each project\'s CODEOWNERS, which CI sends with a token made from UPLOAD_SECRET. That is not set here.',
      )
    : ok('CI can send CODEOWNERS with its project\'s token. "plan" names the projects that have sent none.');
}
