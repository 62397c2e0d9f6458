/** Requests to Squore. All are reads, and every address is built here: the links in its responses are never followed. */

import * as z from 'zod';
import { REPORT_IT } from '../../model/source.ts';
import type { SquorePolicy } from '../../policy/schema.ts';
import { fallbackIf, isBadRequest, ServiceError } from '../../util/errors.ts';
import { createHttp, type Call, type Transport } from '../../util/http/client.ts';
import { requiredSecret } from '../../util/secrets.ts';

type Query = Call<unknown>['query'];

/** Returns the body of the response for a path under `/api`. */
export type Get = (path: string, query: Query) => Promise<unknown>;

const problemSchema = z.object({ message: z.string() });

export function connectSquore({ url, timeout }: SquorePolicy, transport: Transport): Get {
  const http = createHttp({
    service: 'Squore',
    baseUrl: url,
    addressHint: 'Set squore.url to the address of the server, without /api or the path of a page.',
    forbiddenHint: 'Let the token\'s user see the project and its drafts, or change "scope".',
    timeoutMs: timeout,
    ...transport,
    tokenName: 'SQUORE_API_TOKEN',
    // Otherwise texts and times follow the settings of the token's user.
    headers: { 'accept-language': 'en', timezone: 'UTC' },
    async credentials() {
      const token = await requiredSecret(transport.secrets, 'SQUORE_API_TOKEN');
      return { headers: { authorization: `Bearer ${token}` }, secretValues: [token] };
    },
    rejectsToken: ({ status }) => status === 401,
    isStillSignedIn: () => get('/projects', { page: 1, size: 1 }).then(() => true),
    explain: (body) => ({ words: problemSchema.safeParse(body).data?.message }),
  });
  const get: Get = (path, query) =>
    http({
      path: `/api${path}`,
      query,
      mediaType: 'application/vnd.squore.app-v2+json',
      alwaysExists: path === '/projects',
      schema: z.unknown(),
    });
  return get;
}

// Squore's lists have no total, no documented order and no documented largest page.

const PAGE_SIZE = 1000;

export const idSchema = z.union([z.number(), z.string()]).transform(String);
/** Anything but a text counts as absent. */
export const lenientText = z.string().optional().catch(undefined);

const bodySchema = z.record(z.string(), z.unknown()).catch({});

export interface List<T> {
  path: string;
  row: z.ZodType<T>;
  /** What a row must have, for the message when it does not. */
  needs: string;
}

export interface Rows<T> {
  rows: T[];
  links: Record<string, unknown>;
  isOnePage: boolean;
}

export function unexpected(what: string): ServiceError {
  return new ServiceError(`${what} ${REPORT_IT}`);
}

export async function readPage<T>(get: Get, { path, row, needs }: List<T>, query: Query): Promise<Rows<T>> {
  const response = await get(path, query);
  const body = bodySchema.parse(response);
  const name = path.slice(path.lastIndexOf('/') + 1);
  const { data, error } = z.array(row).safeParse(body[name] ?? response);
  if (error) {
    const at = [name, ...(error.issues[0]?.path ?? [])].join('.');
    throw unexpected(
      `Squore's answer to GET /api${path} should list "${name}", each with ${needs}, but differs at ${at}.`,
    );
  }
  return { rows: data, links: bodySchema.parse(body._links), isOnePage: true };
}

/** Undefined if a row came twice, since another may then have been left out. */
async function readPages<T extends { id: string }>(
  get: Get,
  list: List<T>,
  query: Query,
): Promise<Rows<T> | undefined> {
  const byId = new Map<string, T>();
  let first: Rows<T> | undefined;
  for (let page = 1; ; page++) {
    const one = await readPage(get, list, first ? { ...query, page } : query);
    first ??= one;
    const count = byId.size + one.rows.length;
    for (const row of one.rows) byId.set(row.id, row);
    if (byId.size < count) return undefined;
    // Without links, only an empty page shows the end: a short one may be as large as the server allows.
    const mayGoOn = one.links.next ?? (query?.page && Object.keys(one.links).length === 0);
    if (!mayGoOn || one.rows.length === 0)
      return { rows: [...byId.values()], links: first.links, isOnePage: byId.size === first.rows.length };
  }
}

/** A whole list. If pages overlap or their size is refused, it is asked for in one piece, as the manual allows. */
export async function readList<T extends { id: string }>(get: Get, list: List<T>, query?: Query): Promise<Rows<T>> {
  const whole =
    (await unlessRefused(readPages(get, list, { ...query, page: 1, size: PAGE_SIZE }))) ??
    (await readPages(get, list, query));
  if (whole) return whole;
  throw unexpected(`Squore's answer to GET /api${list.path} should have each "id" once, and repeats one.`);
}

/** Undefined if Squore does not take the request's query. */
export function unlessRefused<T>(read: Promise<T>): Promise<T | undefined> {
  return read.catch(fallbackIf(isBadRequest, undefined));
}
