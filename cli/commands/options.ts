/** What the commands take from their arguments and the environment, and their exit codes. */

import { FINDING_ID } from '../../functions/lib/model/finding.ts';
import type { ProjectNames } from '../../functions/lib/model/project.ts';
import { tokenOf } from '../../functions/lib/model/source-kind.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { sourcesOf } from '../../functions/lib/policy/scope.ts';
import { errorOf, settleEach } from '../../functions/lib/runtime/each-source.ts';
import { isNonEmpty } from '../../functions/lib/util/lists.ts';
import { requiredSecret, type Secrets } from '../../functions/lib/util/secrets.ts';
import { projectNamesSchema } from '../../functions/webhook/request.ts';
import type { StateOptions } from '../local/ledger.ts';

export interface CommonOptions extends StateOptions {
  stack?: string;
  json?: boolean;
}

/** 0: done. 1: something failed, is held for a person, or is left to the next run. 2: bad usage or policy. */
export type ExitCode = 0 | 1 | 2;

export class UsageError extends Error {
  override name = 'UsageError';
}

/** A Coverity finding's id is the first 32 digits of its issue key. Any other text stays as it is. */
export function withoutKeyEnd(text: string): string {
  return /^[0-9a-f]{33,64}$/i.test(text) ? text.slice(0, 32) : text;
}

export function findingIdIn(given: string): string {
  const id = withoutKeyEnd(given.trim()).toUpperCase();
  if (FINDING_ID.test(id)) return id;
  throw new UsageError(
    'That is not a finding id. Use the 32 characters that "plan --all" or its ticket shows, or the end of its address in Polaris.',
  );
}

export function projectNamesIn(given: string): ProjectNames {
  const [application = '', ...rest] = given.split('/');
  const names = projectNamesSchema.safeParse({ application, project: rest.join('/') }).data;
  if (!names) throw new UsageError('Name the project as <application>/<project>, such as payments/checkout-api.');
  return names;
}

export function exitCodeOf({ problems }: { problems: string[] }): ExitCode {
  return problems.length > 0 ? 1 : 0;
}

/** The environment's secrets, once it is clear that a pass can do something. A source without a token fails by itself. */
export async function checkedSecrets(policy: Policy, { writes }: { writes: boolean }): Promise<Secrets> {
  const secrets = environmentSecrets(process.env);
  const { results, failures } = await settleEach(
    sourcesOf(policy).map((id) => ({ id, token: tokenOf(id) })),
    async ({ token }) => token && requiredSecret(secrets, token),
  );
  if (results.length === 0 && isNonEmpty(failures)) throw errorOf(failures);
  if (writes && policy.jira) await requiredSecret(secrets, 'JIRA_API_TOKEN');
  return secrets;
}

export function environmentSecrets(variables: Record<string, string | undefined>): Secrets {
  return {
    read: (name) => Promise.resolve(variables[name]),
    forget() {},
    howToSet: (name) =>
      name === 'JIRA_API_TOKEN'
        ? 'Export a valid token as JIRA_API_TOKEN and, for Jira Cloud, the address of its account as JIRA_EMAIL.'
        : `Export a valid value as the environment variable ${name}.`,
  };
}
