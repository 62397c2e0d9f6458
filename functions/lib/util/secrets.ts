import { createHash, timingSafeEqual } from 'node:crypto';
import { CredentialsError } from './errors.ts';

/** Holds the address of a chat webhook. The prefix keeps a policy from naming any other secret. */
export type DigestSecretName = `DIGEST_${string}`;

export function isDigestSecret(name: string): name is DigestSecretName {
  return /^DIGEST_[A-Z0-9_]{1,60}$/.test(name);
}

export type SecretName =
  | DigestSecretName
  | 'POLARIS_API_TOKEN'
  | 'COVERITY_API_TOKEN'
  | 'SQUORE_API_TOKEN'
  | 'JIRA_EMAIL'
  | 'JIRA_API_TOKEN'
  | 'LDAP_PASSWORD'
  | 'SCAN_WEBHOOK_SECRET'
  | 'JIRA_WEBHOOK_SECRET'
  | 'UPLOAD_SECRET';

export interface Secrets {
  /** The value as it was stored, or undefined. */
  read(name: SecretName): Promise<string | undefined>;
  /** Drops cached values, so that a rotated token is picked up. */
  forget(): void;
  /** A sentence that tells an operator where this secret goes. */
  howToSet(name: SecretName): string;
}

export async function optionalSecret(secrets: Secrets, name: SecretName): Promise<string | undefined> {
  const value = (await secrets.read(name))?.trim();
  if (!value) return undefined;
  // fetch would refuse such a header with an error that quotes it.
  if (/[^\x20-\x7E]/.test(value)) {
    throw new CredentialsError(`${name} holds a line break or a character outside ASCII. ${secrets.howToSet(name)}`);
  }
  return value;
}

export async function requiredSecret(secrets: Secrets, name: SecretName): Promise<string> {
  const value = await optionalSecret(secrets, name);
  if (value === undefined) throw new CredentialsError(`${name} is not set. ${secrets.howToSet(name)}`);
  return value;
}

/** Hashing first gives both sides one length, so that not even the secret's length shows in the time taken. */
export function equalInConstantTime(given: string, expected: string): boolean {
  const hash = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(hash(given), hash(expected));
}
