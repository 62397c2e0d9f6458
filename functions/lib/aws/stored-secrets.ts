import { GetSecretValueCommand, type SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import * as z from 'zod';
import { jsonOf } from '../http/exchange.ts';
import { CredentialsError } from '../util/errors.ts';
import { type DigestSecretName, isDigestSecret, type SecretName, type Secrets } from '../util/secrets.ts';
import { MINUTE_MS } from '../util/time.ts';
import { type Environment, SECRET_VARIABLES, type SecretGroup } from './environment.ts';

const GROUPS: Record<Exclude<SecretName, DigestSecretName>, SecretGroup> = {
  POLARIS_API_TOKEN: 'polaris',
  JIRA_EMAIL: 'jira',
  JIRA_API_TOKEN: 'jira',
  SCAN_WEBHOOK_SECRET: 'webhooks',
  JIRA_WEBHOOK_SECRET: 'webhooks',
};
const CACHE_MS = 5 * MINUTE_MS;
const valuesSchema = z.record(z.string(), z.string());

/** Secrets Manager secrets, each a JSON object whose keys are the secrets' names. */
export function storedSecrets(client: SecretsManagerClient, environment: Environment): Secrets {
  const cache = new Map<string, { until: number; values: Promise<Record<string, string>> }>();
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
      cache.delete(SecretId);
      // A secret that has been created but never given a value.
      if (error instanceof Error && error.name === 'ResourceNotFoundException') return {};
      throw error;
    }
  }

  return {
    async read(name) {
      const secretId = secretIdOf(name);
      if (!secretId) return undefined;
      let entry = cache.get(secretId);
      if (!entry || entry.until < Date.now()) {
        entry = { until: Date.now() + CACHE_MS, values: fetchValues(secretId) };
        cache.set(secretId, entry);
      }
      return (await entry.values)[name];
    },
    forget: () => cache.clear(),
    howToSet: (name) =>
      `Store it under the key ${name} in the Secrets Manager secret ${secretIdOf(name) ?? 'of this stack'}.`,
  };
}
