import { FINDING_ID } from '../../functions/lib/model/finding.ts';
import type { ProjectNames } from '../../functions/lib/model/project.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { requiredSecret, type Secrets } from '../../functions/lib/util/secrets.ts';
import { projectNamesSchema } from '../../functions/webhook/upload-options.ts';
import { environmentSecrets } from '../local/secrets.ts';
import type { StateOptions } from '../local/state.ts';

export interface CommonOptions extends StateOptions {
  stack?: string;
  json?: boolean;
}

/** 0: done. 1: something failed, is held for a person, or is left to the next run. 2: bad usage or policy. */
export type ExitCode = 0 | 1 | 2;

export class UsageError extends Error {
  override name = 'UsageError';
}

export function findingIdIn(given: string): string {
  const id = given.trim().toUpperCase();
  if (FINDING_ID.test(id)) return id;
  throw new UsageError(
    'That is not a finding id. Use the 32 characters at the end of its address in Polaris, or from its ticket.',
  );
}

/** Reads "application/project". */
export function projectNamesIn(given: string): ProjectNames {
  const [application = '', ...rest] = given.split('/');
  const names = projectNamesSchema.safeParse({ application, project: rest.join('/') }).data;
  if (!names) throw new UsageError('Name the project as <application>/<project>, such as payments/checkout-api.');
  return names;
}

export function exitCodeOf({ problems }: { problems: string[] }): ExitCode {
  return problems.length > 0 ? 1 : 0;
}

/** The environment's secrets, once it is clear that those a pass needs are there. */
export async function checkedSecrets(policy: Policy, { writes }: { writes: boolean }): Promise<Secrets> {
  const secrets = environmentSecrets(process.env);
  if (policy.polaris) await requiredSecret(secrets, 'POLARIS_API_TOKEN');
  if (policy.coverity) await requiredSecret(secrets, 'COVERITY_API_TOKEN');
  if (policy.squore) await requiredSecret(secrets, 'SQUORE_API_TOKEN');
  if (writes && policy.jira) await requiredSecret(secrets, 'JIRA_API_TOKEN');
  return secrets;
}
