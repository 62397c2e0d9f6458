import * as z from 'zod';
import { createHttp, type Http } from '../http/client.ts';
import type { JiraPolicy } from '../policy/schema.ts';
import type { Runtime } from '../runtime.ts';
import { optionalSecret, requiredSecret } from '../secrets.ts';
import type { Dialect } from './dialect.ts';

export interface Jira extends Dialect {
  http: Http;
  policy: JiraPolicy;
  /** The REST API's path prefix. */
  api: string;
}

export const errorCollectionSchema = z.object({
  errorMessages: z.array(z.string()).optional(),
  errors: z.record(z.string(), z.string()).optional(),
});

export function explainErrors({ errorMessages = [], errors = {} }: z.infer<typeof errorCollectionSchema>): string {
  return [...errorMessages, ...Object.entries(errors).map(([field, message]) => `${field}: ${message}`)].join(' ');
}

export function connectJira({ secrets, gates, sleep }: Runtime, policy: JiraPolicy): Jira {
  const http = createHttp({
    service: 'Jira',
    baseUrl: policy.apiUrl ?? policy.url,
    addressHint: 'Set jira.url to the address of the site, without the path of a page, and check jira.deployment.',
    timeoutMs: policy.timeout,
    gate: gates.jira,
    sleep,
    secrets,
    tokenName: 'JIRA_API_TOKEN',
    async credentials() {
      const token = await requiredSecret(secrets, 'JIRA_API_TOKEN');
      const email = await optionalSecret(secrets, 'JIRA_EMAIL');
      const basic = email && Buffer.from(`${email}:${token}`).toString('base64');
      return {
        headers: { authorization: basic ? `Basic ${basic}` : `Bearer ${token}` },
        secretValues: basic ? [basic, token] : [token],
        doubt:
          !email && policy.deployment === 'cloud'
            ? 'JIRA_EMAIL is not set, so it was sent as a bearer token'
            : undefined,
      };
    },
    // Jira serves a dead token as anonymous: searches come back empty and issues as 404.
    rejectsToken: ({ status, headers }) =>
      status === 401 || /AUTHENTICATED_FAILED|AUTHENTICATION_DENIED/.test(headers.get('x-seraph-loginreason') ?? ''),
    explain(body) {
      const errors = errorCollectionSchema.safeParse(body).data;
      return errors && explainErrors(errors);
    },
  });
  const isCloud = policy.deployment === 'cloud';
  return { http, policy, isCloud, api: `/rest/api/${isCloud ? 3 : 2}` };
}

/** Call this after an answer whose emptiness is about to be believed: the header that betrays a dead token is not guaranteed. */
export async function proveSignedIn(jira: Jira): Promise<void> {
  await jira.http({
    method: 'GET',
    path: `${jira.api}/myself`,
    alwaysExists: true,
    repeatable: true,
    schema: z.object({}),
  });
}

export function issuePath(jira: Jira, id: string): string {
  return `${jira.api}/issue/${encodeURIComponent(id)}`;
}

export function browseUrl({ policy }: Pick<Jira, 'policy'>, key: string): string {
  return `${policy.url}/browse/${encodeURIComponent(key)}`;
}
