/** The connection to Jira. */

import * as z from 'zod';
import type { Learned } from '../ledger/learned.ts';
import { type Named, withOwnNames } from '../model/issue.ts';
import type { JiraPolicy } from '../policy/schema.ts';
import { MissingScope } from '../util/errors.ts';
import { createHttp, type Http, type HttpOptions, type Transport } from '../util/http/client.ts';
import { jsonOf } from '../util/http/exchange.ts';
import { optionalSecret, requiredSecret } from '../util/secrets.ts';
import { type Document, toWiki } from './markup.ts';

export interface Jira {
  isCloud: boolean;
  http: Http;
  policy: JiraPolicy;
  /** The REST API's path prefix. */
  api: string;
  learned: Learned;
  /** `http` asks Cloud for English. This client asks for the account's language, which a policy may use too. */
  httpInOwnLanguage?: Http;
  /** Makes searches come in small pages and stop early, so that `doctor` can try paging on a short one. */
  sample?: { pageSize: number; rows: number };
}

export const errorCollectionSchema = z.object({
  errorMessages: z.array(z.string()).optional(),
  errors: z.record(z.string(), z.string()).optional(),
});

const permissionsSchema = z.object({
  permissions: z.record(z.string(), z.object({ havePermission: z.boolean().optional() })),
});

export function explainErrors({ errorMessages = [], errors = {} }: z.infer<typeof errorCollectionSchema>): string {
  return [...errorMessages, ...Object.entries(errors).map(([field, message]) => `${field}: ${message}`)].join(' ');
}

/** Cloud obeys the first header only beside the second. Data Center obeys neither. */
const ENGLISH = { 'accept-language': 'en', 'x-force-accept-language': 'true' };

function scopeFor({ method, path }: { method: string; path: string }): string {
  if (/\/(myself|user\/)/.test(path)) return 'read:jira-user';
  return method === 'GET' || /\/(search\/jql|bulkfetch|comment\/list)$/.test(path)
    ? 'read:jira-work'
    : 'write:jira-work';
}

export function connectJira(policy: JiraPolicy, transport: Transport, learned: Learned): Jira {
  const { secrets } = transport;
  const options: HttpOptions = {
    service: 'Jira',
    baseUrl: policy.apiUrl ?? policy.url,
    addressHint: 'Set jira.url to the address of the site, without the path of a page, and check jira.deployment.',
    timeoutMs: policy.timeout,
    ...transport,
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
    namedRejection: (call, { text }) =>
      /scope does not match/i.test(text)
        ? new MissingScope(
            `JIRA_API_TOKEN lacks the scope ${scopeFor(call)}, which ${call.method} ${call.path} needs. Make a token with read:jira-work, write:jira-work and read:jira-user. ${secrets.howToSet('JIRA_API_TOKEN')}`,
          )
        : undefined,
    isStillSignedIn: () => proveSignedIn(jira).then(() => true),
    explain(body) {
      const errors = errorCollectionSchema.safeParse(body).data;
      return { words: errors && explainErrors(errors), fields: Object.keys(errors?.errors ?? {}) };
    },
  };
  const isCloud = policy.deployment === 'cloud';
  const jira: Jira = {
    http: createHttp({ ...options, headers: isCloud ? ENGLISH : undefined }),
    httpInOwnLanguage: isCloud ? createHttp(options) : undefined,
    policy,
    isCloud,
    api: `/rest/api/${isCloud ? 3 : 2}`,
    learned,
  };
  return jira;
}

/** Call this before trusting an empty response: Jira does not always send the header that shows a dead token. */
export async function proveSignedIn(jira: Jira): Promise<void> {
  try {
    await jira.http({ path: `${jira.api}/myself`, alwaysExists: true, schema: z.object({}) });
  } catch (error) {
    if (!(error instanceof MissingScope)) throw error;
    // Without read:jira-user, a permission that anonymous users lack is the proof.
    const query = { projectKey: jira.policy.project, permissions: 'EDIT_ISSUES' };
    const path = `${jira.api}/mypermissions`;
    const { permissions } = await jira.http({ path, query, alwaysExists: true, schema: permissionsSchema });
    if (!permissions.EDIT_ISSUES?.havePermission) throw error;
  }
}

export function issuePath(jira: Jira, id: string): string {
  return `${jira.api}/issue/${encodeURIComponent(id)}`;
}

export function browseUrl({ policy }: Pick<Jira, 'policy'>, key: string): string {
  return `${policy.url}/browse/${encodeURIComponent(key)}`;
}

/** The same connection in the account's language. Undefined on Data Center, which always uses that language. */
export function inOwnLanguage(jira: Jira): Jira | undefined {
  return jira.httpInOwnLanguage && { ...jira, http: jira.httpInOwnLanguage, httpInOwnLanguage: undefined };
}

const PAGE_SIZE = 100;

/** Reads a list that pages by `startAt`. Its rows stand under whichever of `members` the response has. */
export async function readOffsetPages<T>(
  jira: Jira,
  path: string,
  members: string[],
  row: z.ZodType<T>,
  query = {},
): Promise<T[]> {
  const schema = z.preprocess(
    (body) => {
      const page = z.record(z.string(), z.unknown()).safeParse(body).data;
      return { ...page, rows: members.map((member) => page?.[member]).find(Array.isArray) };
    },
    z.object({ total: z.number().optional(), rows: z.array(row) }),
  );
  const rows: T[] = [];
  for (;;) {
    const page = await jira.http({ path, query: { ...query, startAt: rows.length, maxResults: PAGE_SIZE }, schema });
    rows.push(...page.rows);
    if (page.rows.length === 0 || rows.length >= (page.total ?? 0)) return rows;
  }
}

/** The wanted permissions that the token's user lacks in a project. */
export async function missingPermissions(jira: Jira, projectKey: string, wanted: string[]): Promise<string[]> {
  const { permissions } = await jira.http({
    path: `${jira.api}/mypermissions`,
    // Cloud insists on the list, and Data Center has no such parameter.
    query: { projectKey, permissions: jira.isCloud ? wanted.join() : undefined },
    schema: permissionsSchema,
  });
  return wanted.filter((key) => !permissions[key]?.havePermission);
}

export async function listResolutions(jira: Jira): Promise<(Named & { name: string })[]> {
  const row = z.object({ id: z.string().optional(), name: z.string() });
  const rows = jira.isCloud
    ? await readOffsetPages(jira, `${jira.api}/resolution/search`, ['values'], row)
    : await jira.http({ path: `${jira.api}/resolution`, schema: z.array(row) });
  const own = inOwnLanguage(jira);
  return own ? withOwnNames(rows, await listResolutions(own)) : rows;
}

// Where Cloud and Data Center spell the same value differently.

export type Dialect = Pick<Jira, 'isCloud'>;

export function richText({ isCloud }: Dialect, document: Document): Document | string {
  return isCloud ? document : toWiki(document);
}

export function userReference({ isCloud }: Dialect, user: string): object {
  return isCloud ? { accountId: user } : { name: user };
}

/** Data Center's spec has a property inside another request as JSON text. */
export function inlineProperty({ isCloud }: Dialect, { key, value }: { key: string; value: object }): object {
  return { key, value: isCloud ? value : JSON.stringify(value) };
}

/** Reads a property's value whether it was stored as JSON or as JSON text. */
export function propertyValue<T>(schema: z.ZodType<T>): z.ZodType<T> {
  return z.preprocess((value) => (typeof value === 'string' ? jsonOf(value) : value), schema);
}
