/**
 * The connection to Coverity, and how its lists are read. Lists page by offset: their `links.next` lack a part of the
 * path, and are never followed.
 */

import * as z from 'zod';
import { isDeepStrictEqual } from 'node:util';
import type { LookUps } from '../../ledger/people.ts';
import type { SourceContext } from '../../model/source.ts';
import type { Policy } from '../../policy/schema.ts';
import { mapConcurrently } from '../../util/lists.ts';
import { createHttp, type Call, type Http, type HttpOptions, type Transport } from '../../util/http/client.ts';
import { jsonOf } from '../../util/http/exchange.ts';
import { requiredSecret } from '../../util/secrets.ts';
import { MINUTE_MS, SECOND_MS } from '../../util/time.ts';
import type { ProjectStore } from '../snapshot/source.ts';
import { snapshotReader } from '../snapshot/store.ts';

export interface CoveritySettings extends NonNullable<Policy['coverity']> {
  scope: Policy['scope'];
  /** For dates in messages. */
  timeZone: string;
  /** Whether a rule sets owners. Only then are owners read. */
  setsOwners: boolean;
  storeOf: (projectId: string) => ProjectStore;
  /** When the last pass over a project ended, if there has been one. */
  lastPassAt: (projectId: string) => Promise<number | undefined>;
  lookUps: LookUps;
  transport: Transport;
  now: () => number;
}

export interface Coverity extends Omit<CoveritySettings, 'transport'> {
  http: Http;
  sleep: Transport['sleep'];
  /** The media type of a write's body. It changes if the site refuses the guide's. */
  bodyType: string;
  readSnapshots: ReturnType<typeof snapshotReader>;
}

export interface CoverityContext extends SourceContext {
  coverity: Coverity;
}

const JSON_API = 'application/vnd.api+json';

/** The guide names the first media type, and the specs the second. */
export const ACCEPT = `${JSON_API}, application/json`;

export function get<T>({ http }: Coverity, path: string, query: Call<T>['query'], schema: z.ZodType<T>): Promise<T> {
  return http({ path, query, schema, accept: ACCEPT });
}

const TOKEN_NAME = 'COVERITY_API_TOKEN';
/** A JWT is not used this close to its end, since the two clocks may differ. */
const RENEW_EARLY_MS = MINUTE_MS;

const errorsSchema = z.object({
  errors: z.array(z.object({ title: z.string().nullish(), detail: z.string().nullish() })),
});

/** A JWT that does not say when it ends is used until it is rejected. */
function endOf(jwt: string): number {
  const claims = jsonOf(Buffer.from(jwt.split('.')[1] ?? '', 'base64url').toString());
  return (z.object({ exp: z.number() }).safeParse(claims).data?.exp ?? Infinity) * SECOND_MS;
}

type CommonOptions = Omit<HttpOptions, 'credentials' | 'rejectsToken' | 'isStillSignedIn'>;

/** Trades the access token for a JWT. No observer sees the response. */
async function signIn(common: CommonOptions): Promise<string> {
  const http = createHttp({
    ...common,
    observe: undefined,
    async credentials() {
      const token = await requiredSecret(common.secrets, TOKEN_NAME);
      return { headers: {}, form: { accesstoken: token }, secretValues: [token, encodeURIComponent(token)] };
    },
    rejectsToken: ({ status }) => [400, 401, 403].includes(status),
    isStillSignedIn: () => Promise.resolve(false),
  });
  const schema = z.object({ jwt: z.string().regex(/^[\x21-\x7E]+$/) });
  const path = '/api/auth/v2/authenticate';
  return (await http({ method: 'POST', path, schema, repeatable: true, alwaysExists: true })).jwt;
}

/** One JWT for all calls of a process. Callers share a sign-in that is under way, and a failed sign-in is not cached. */
function keepSignedIn(common: CommonOptions, now: () => number): { jwt: () => Promise<string>; drop: () => void } {
  let current: { jwt: string; renewAt: number } | undefined;
  let underWay: Promise<string> | undefined;
  async function renew(): Promise<string> {
    try {
      const jwt = await signIn(common);
      // If our clock is far ahead, every JWT looks ended, and signing in for each call would not help.
      current = { jwt, renewAt: Math.max(endOf(jwt) - RENEW_EARLY_MS, now() + RENEW_EARLY_MS) };
      return jwt;
    } finally {
      underWay = undefined;
    }
  }
  return {
    jwt: () => (current && now() < current.renewAt ? Promise.resolve(current.jwt) : (underWay ??= renew())),
    drop: () => (current = undefined),
  };
}

export function connectCoverity({ transport, ...settings }: CoveritySettings): Coverity {
  const common: CommonOptions = {
    ...transport,
    service: 'Coverity',
    baseUrl: settings.url,
    addressHint: 'Set coverity.url to the address of your Coverity on Polaris site, without a path.',
    forbiddenHint: 'Give the token\'s user the Contributor role in the project, or change "scope".',
    timeoutMs: settings.timeout,
    tokenName: TOKEN_NAME,
    headers: { 'accept-language': 'en' },
    explain(body) {
      const error = errorsSchema.safeParse(body).data?.errors[0];
      return { words: error?.detail ?? error?.title ?? undefined };
    },
  };
  const anyProject = { path: '/api/common/v0/projects', query: { 'page[limit]': 1 }, alwaysExists: true };
  const session = keepSignedIn(common, settings.now);
  const http: Http = createHttp({
    ...common,
    // The client forgets its secrets after a 401, and so signs in again.
    secrets: { ...transport.secrets, forget: session.drop },
    async credentials() {
      const jwt = await session.jwt();
      const doubt = 'it signs in, and the site then refuses the JWT that it gave';
      return { headers: { authorization: `Bearer ${jwt}` }, secretValues: [jwt], doubt };
    },
    rejectsToken: ({ status }) => status === 401,
    isStillSignedIn: () => http({ ...anyProject, accept: ACCEPT, schema: z.unknown() }).then(() => true),
  });
  return { ...settings, http, sleep: transport.sleep, bodyType: JSON_API, readSnapshots: snapshotReader() };
}

/** The most that clients are known to ask for. A site that gives fewer is paged by what it gives. */
const PAGE_SIZE = 500;

/** The page size in the responses that Coverity has published. */
const SMALLEST_LIMIT = 25;

const referenceSchema = z.object({ type: z.string().optional(), id: z.string() });
export type Reference = z.infer<typeof referenceSchema>;

/** Relationships, each of which may be missing or empty. */
export const toOne = z.object({ data: referenceSchema.nullish() }).nullish();
export const toMany = z.object({ data: z.array(referenceSchema).nullish() }).nullish();

export interface Page<Row = unknown> {
  data: Row[];
  meta?: { total?: number | undefined } | undefined;
}

export function pageOf<Row>(row: z.ZodType<Row>): z.ZodType<Page<Row>> {
  return z.object({ data: z.array(row), meta: z.object({ total: z.number().optional() }).optional() });
}

/** Without a total, a short page may be the site's own limit, unless it is shorter than any site's would be. */
function hasMore({ data, meta }: Page, rowsRead: number): boolean {
  return meta?.total === undefined ? data.length >= SMALLEST_LIMIT : rowsRead < meta.total;
}

export interface List<P> {
  path: string;
  query?: Call<P>['query'];
  schema: z.ZodType<P>;
  pageSize?: number;
  /** How many more rows the caller is sure to need. So many are asked for side by side. By default, all. */
  rowsNeeded?: () => number;
}

/** Page after page, for as long as the caller goes on. */
export async function* pagesOf<P extends Page>(coverity: Coverity, list: List<P>): AsyncGenerator<P> {
  const { path, query, schema, pageSize = PAGE_SIZE, rowsNeeded = () => Infinity } = list;
  const pageAt = (offset: number): Promise<P> =>
    get(coverity, path, { ...query, 'page[limit]': pageSize, 'page[offset]': offset }, schema);
  let page = await pageAt(0);
  yield page;
  const step = page.data.length;
  let offset = step;
  while (page.data.length > 0 && hasMore(page, offset)) {
    const rows = Math.min(rowsNeeded(), (page.meta?.total ?? 0) - offset);
    const count = Math.max(1, Math.min(Math.ceil(rows / step), coverity.concurrency));
    const offsets = Array.from({ length: count }, (_, index) => offset + index * step);
    const previous = page;
    for (page of await mapConcurrently(offsets, count, pageAt)) {
      // Without a total, a list that ignores the offset would never end.
      if (page.meta?.total === undefined && isDeepStrictEqual(page.data, previous.data)) return;
      yield page;
    }
    offset += (count - 1) * step + page.data.length;
  }
}

/** Whether the pages hold every row of a list that stood still while it was read. */
export function isWhole(pages: Page<{ id: string }>[]): boolean {
  const count = new Set(pages.flatMap(({ data }) => data.map(({ id }) => id))).size;
  return pages.every(({ meta }) => (meta?.total ?? count) === count);
}

export async function readPages<P extends Page>(coverity: Coverity, list: List<P>): Promise<P[]> {
  const pages: P[] = [];
  for await (const page of pagesOf(coverity, list)) pages.push(page);
  return pages;
}

/** All rows of a list. A list that changed between two pages may have skipped a row, and is read once more. */
export async function readRows<Row extends { id: string }>(coverity: Coverity, list: List<Page<Row>>): Promise<Row[]> {
  const first = await readPages(coverity, list);
  const second = first.length === 1 || isWhole(first) ? [] : await readPages(coverity, list);
  return [...new Map([...first, ...second].flatMap(({ data }) => data.map((row) => [row.id, row] as const))).values()];
}
