import * as z from 'zod';
import type { Learned } from '../ledger/learned.ts';
import { withOwnNames, type Named } from '../model/issue.ts';
import type { JiraPolicy } from '../policy/schema.ts';
import { MissingScope } from '../util/errors.ts';
import { createHttp, type Http, type HttpOptions, type Transport } from '../util/http/client.ts';
import { optionalSecret, requiredSecret } from '../util/secrets.ts';
import type { Dialect } from './dialect.ts';

export interface Jira extends Dialect {
  http: Http;
  policy: JiraPolicy;
  /** The REST API's path prefix. */
  api: string;
  learned: Learned;
  /** Cloud is asked for English. This asks it in the account's language, in which a policy may name things too. */
  httpInOwnLanguage?: Http;
  /** Makes searches come in small pages and stop early, so that `doctor` can try paging on a short one. */
  sample?: { pageSize: number; rows: number };
}

export const errorCollectionSchema = z.object({
  errorMessages: z.array(z.string()).optional(),
  errors: z.record(z.string(), z.string()).optional(),
});

export const permissionsSchema = z.object({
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

/** Call this after an answer whose emptiness is about to be believed: the header that betrays a dead token is not guaranteed. */
export async function proveSignedIn(jira: Jira): Promise<void> {
  const call = { method: 'GET', alwaysExists: true, repeatable: true } as const;
  try {
    await jira.http({ ...call, path: `${jira.api}/myself`, schema: z.object({}) });
  } catch (error) {
    if (!(error instanceof MissingScope)) throw error;
    // Without read:jira-user, a permission that anonymous users lack is the proof.
    const { permissions } = await jira.http({
      ...call,
      path: `${jira.api}/mypermissions`,
      query: { projectKey: jira.policy.project, permissions: 'EDIT_ISSUES' },
      schema: permissionsSchema,
    });
    if (!permissions.EDIT_ISSUES?.havePermission) throw error;
  }
}

export function issuePath(jira: Jira, id: string): string {
  return `${jira.api}/issue/${encodeURIComponent(id)}`;
}

export function browseUrl({ policy }: Pick<Jira, 'policy'>, key: string): string {
  return `${policy.url}/browse/${encodeURIComponent(key)}`;
}

/** The same connection in the account's language. Data Center answers in that anyway, and has none. */
export function inOwnLanguage(jira: Jira): Jira | undefined {
  return jira.httpInOwnLanguage && { ...jira, http: jira.httpInOwnLanguage, httpInOwnLanguage: undefined };
}

const PAGE_SIZE = 100;

/** Reads a list that pages by `startAt`. Its rows stand under whichever of `members` the answer has. */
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
    const page = await jira.http({
      method: 'GET',
      path,
      query: { ...query, startAt: rows.length, maxResults: PAGE_SIZE },
      repeatable: true,
      schema,
    });
    rows.push(...page.rows);
    if (page.rows.length === 0 || rows.length >= (page.total ?? 0)) return rows;
  }
}

/** What `doctor` asks about the site and the token's user. */

/** Those of some permissions that the token's user lacks in a project. */
export async function missingPermissions(jira: Jira, projectKey: string, wanted: string[]): Promise<string[]> {
  const { permissions } = await jira.http({
    method: 'GET',
    path: `${jira.api}/mypermissions`,
    // Cloud insists on the list, and Data Center has no such parameter.
    query: { projectKey, permissions: jira.isCloud ? wanted.join() : undefined },
    repeatable: true,
    schema: permissionsSchema,
  });
  return wanted.filter((key) => !permissions[key]?.havePermission);
}

export async function listResolutions(jira: Jira): Promise<(Named & { name: string })[]> {
  const row = z.object({ id: z.string().optional(), name: z.string() });
  const rows = jira.isCloud
    ? await readOffsetPages(jira, `${jira.api}/resolution/search`, ['values'], row)
    : await jira.http({ method: 'GET', path: `${jira.api}/resolution`, repeatable: true, schema: z.array(row) });
  const own = inOwnLanguage(jira);
  return own ? withOwnNames(rows, await listResolutions(own)) : rows;
}
