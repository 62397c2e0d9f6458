import { GetSecretValueCommand, type SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import * as z from 'zod';
import { jsonOf } from '../../util/http/exchange.ts';
import { CredentialsError } from '../../util/errors.ts';
import { type DigestSecretName, isDigestSecret, type SecretName, type Secrets } from '../../util/secrets.ts';
import { MINUTE_MS, SECOND_MS } from '../../util/time.ts';
import { type Environment, SECRET_VARIABLES, type SecretGroup } from './environment.ts';

const GROUPS: Record<Exclude<SecretName, DigestSecretName>, SecretGroup> = {
  POLARIS_API_TOKEN: 'polaris',
  COVERITY_API_TOKEN: 'coverity',
  SQUORE_API_TOKEN: 'squore',
  JIRA_EMAIL: 'jira',
  JIRA_API_TOKEN: 'jira',
  LDAP_PASSWORD: 'directory',
  SCAN_WEBHOOK_SECRET: 'webhooks',
  JIRA_WEBHOOK_SECRET: 'webhooks',
  UPLOAD_SECRET: 'webhooks',
};
const CACHE_MS = 5 * MINUTE_MS;
/** How long a missing value or a failure is kept. Without it, each anonymous webhook request would cost a call. */
const RETRY_MS = 10 * SECOND_MS;
const valuesSchema = z.record(z.string(), z.string());

interface Fetch {
  values: Promise<Record<string, string>>;
  /** Absent while the call is under way. */
  ended?: { at: number; names: string[] };
}

function isStale({ ended }: Fetch, name: SecretName): boolean {
  return ended !== undefined && Math.abs(Date.now() - ended.at) >= (ended.names.includes(name) ? CACHE_MS : RETRY_MS);
}

/** Secrets Manager secrets, each a JSON object whose keys are the secrets' names. */
export function storedSecrets(client: SecretsManagerClient, environment: Environment): Secrets {
  const cache = new Map<string, Fetch>();
  const secretIdOf = (name: SecretName): string | undefined =>
    environment[SECRET_VARIABLES[isDigestSecret(name) ? 'digest' : GROUPS[name]]];

  async function fetchValues(SecretId: string): Promise<Record<string, string>> {
    try {
      const { SecretString = '' } = await client.send(new GetSecretValueCommand({ SecretId }));
      const values = valuesSchema.safeParse(jsonOf(SecretString)).data;
      if (!values)
        throw new CredentialsError(`The secret ${SecretId} must be a JSON object of texts, such as {"NAME": "value"}.`);
      return values;
    } catch (error) {
      // A secret that has been created but never given a value.
      if (error instanceof Error && error.name === 'ResourceNotFoundException') return {};
      throw error;
    }
  }

  function startFetch(secretId: string): Fetch {
    const started: Fetch = { values: fetchValues(secretId) };
    const end = (values: Record<string, string>): void => {
      started.ended = { at: Date.now(), names: Object.keys(values).filter((name) => values[name]?.trim()) };
    };
    // Each reader gets the failure from `values`.
    started.values.then(end, () => end({}));
    return started;
  }

  return {
    async read(name) {
      const secretId = secretIdOf(name);
      if (!secretId) return undefined;
      let entry = cache.get(secretId);
      if (!entry || isStale(entry, name)) {
        entry = startFetch(secretId);
        cache.set(secretId, entry);
      }
      return (await entry.values)[name];
    },
    forget: () => cache.clear(),
    howToSet: (name) =>
      `Store it under the key ${name} in the Secrets Manager secret ${secretIdOf(name) ?? 'of this stack'}.`,
  };
}
