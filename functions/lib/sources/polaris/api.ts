/** The connection to Polaris, and how its lists are read page by page. */

import * as z from 'zod';
import type { Learned } from '../../ledger/learned.ts';
import type { LookUps } from '../../ledger/people.ts';
import type { PortfolioAnswers } from '../../ledger/sources.ts';
import type { Question } from '../../model/finding.ts';
import { REPORT_IT, type SourceContext } from '../../model/source.ts';
import type { Collection } from '../../model/store.ts';
import type { Policy } from '../../policy/schema.ts';
import { createCache, type Cache } from '../../util/cache.ts';
import { RetryLater } from '../../util/errors.ts';
import { createHttp, type Http, type Transport } from '../../util/http/client.ts';
import { requiredSecret } from '../../util/secrets.ts';
import { HOUR_MS, SECOND_MS } from '../../util/time.ts';
import type { ProjectStore } from '../snapshot/source.ts';

export interface PolarisSettings extends NonNullable<Policy['polaris']> {
  scope: Policy['scope'];
  /** For dates in messages. */
  timeZone: string;
  /** In lower case: the properties of a finding that the policy asks about. */
  propertyKeys: string[];
  /** The policy's `label` and `riskFactor` conditions, and where each project's answers to them are stored. */
  projectQuestions: Question[];
  portfolioAnswers: Collection<PortfolioAnswers>;
  storeOf: (projectId: string) => ProjectStore;
  learned: Learned;
  lookUps: LookUps;
  transport: Transport;
  now: () => number;
}

export interface Polaris extends Omit<PolarisSettings, 'transport'> {
  http: Http;
  /** The lists of taxonomies and taxa, which are the same for every project and seldom change. */
  taxa: Cache<{ id: string; name: string }[]>;
  /** Cached after the first look-up. */
  portfolioId?: string;
  /** Makes lists come in small pages and stop early, so that `doctor` can try paging on a short one. */
  sample?: { pageSize: number; rows: number };
}

export interface PolarisContext extends SourceContext {
  polaris: Polaris;
}

export const PORTFOLIOS_CALL = {
  path: '/api/portfolios/',
  alwaysExists: true,
  mediaType: 'application/vnd.polaris.portfolios-1+json',
  schema: z.object({ _items: z.array(z.object({ id: z.string() })).optional() }),
} as const;

const problemSchema = z.object({ title: z.string().optional(), detail: z.string().optional() });

export function connectPolaris({ transport, ...settings }: PolarisSettings): Polaris {
  const http: Http = createHttp({
    service: 'Polaris',
    baseUrl: settings.url,
    addressHint: 'Set polaris.url to the address of Polaris itself, without a path.',
    timeoutMs: settings.timeout,
    ...transport,
    tokenName: 'POLARIS_API_TOKEN',
    async credentials() {
      const token = await requiredSecret(transport.secrets, 'POLARIS_API_TOKEN');
      return { headers: { 'api-token': token }, secretValues: [token] };
    },
    rejectsToken: ({ status }) => status === 401,
    isStillSignedIn: () => http(PORTFOLIOS_CALL).then(() => true),
    explain(body) {
      const problem = problemSchema.safeParse(body).data;
      return { words: problem?.detail ?? problem?.title };
    },
  });
  return { ...settings, http, taxa: createCache(HOUR_MS, () => Date.now()) };
}

interface PartialList<T> {
  rows: T[];
  position: string;
}

interface Listing<T> {
  path: string;
  mediaType: string;
  /** Findings page by cursor; the portfolio and the tests by offset. */
  paging: 'cursor' | 'offset';
  query: Record<string, string | boolean | undefined>;
  /** Called as each page arrives, so that only what is needed of it stays in memory. */
  read(row: unknown): T;
  alwaysExists?: boolean;
  /** Whether the rows so far are enough. */
  enough?(rows: T[]): boolean;
  /** Called after each page but the last. Pass its argument as `from` to continue the list there. */
  onPage?(sofar: PartialList<T>): void;
  from?: PartialList<T>;
}

/** A list under `/api/findings`. Its path is that of its resource, unless another is given. */
export function findingsList(resource: string, path = resource): Pick<Listing<never>, 'path' | 'mediaType' | 'paging'> {
  const mediaType = `application/vnd.polaris.findings.${resource}-1+json`;
  return { path: `/api/findings/${path}`, mediaType, paging: 'cursor' };
}

const PAGE_SIZES = { cursor: 500, offset: 100 };
const READ_ATTEMPTS = 3;

export const pageSchema = z.object({
  _items: z.array(z.unknown()).nullish(),
  _collection: z.object({ itemCount: z.number().optional() }).optional(),
});
const rowKeySchema = z.object({ id: z.unknown().optional(), _cursor: z.string().optional() }).catch({});

const positionSchema = z.object({ tail: z.array(rowKeySchema), firstTotal: z.number().optional() });

/** Where a page starts, and how many rows that were read already it should begin with. */
interface Position {
  query: Record<string, string | number | undefined>;
  overlap: number;
}

/**
 * The page that overlaps the rows so far and reaches farthest. Its offset is a multiple of its size, because Polaris
 * may round an offset down to a page. `shift` makes up for an offset that also counts from one.
 */
function offsetPosition(count: number, maxSize: number, shift: number): Position {
  // An offset of 0 may be refused where they count from one.
  if (count === 0) return { query: { _limit: maxSize }, overlap: 0 };
  const startFor = (size: number): number => Math.floor((count - 1 - shift) / size) * size;
  const sizes = Array.from({ length: maxSize }, (_, index) => maxSize - index);
  const size = sizes.reduce((best, other) => (startFor(other) + other > startFor(best) + best ? other : best));
  return { query: { _limit: size, _offset: startFor(size) + shift }, overlap: count - startFor(size) };
}

/**
 * Cursors and offsets are both positions, so a list that changes between pages skips or repeats rows. Each page
 * therefore starts with rows of the one before; undefined means that it did not, or that rows are missing.
 */
async function readOnce<T>(polaris: Polaris, listing: Listing<T>, shift: number): Promise<T[] | undefined> {
  const { path, mediaType, alwaysExists, paging } = listing;
  let maxSize = polaris.sample?.pageSize ?? PAGE_SIZES[paging];
  const rows = [...(listing.from?.rows ?? [])];
  let { tail, firstTotal } = listing.from ? positionSchema.parse(JSON.parse(listing.from.position)) : { tail: [] };
  for (;;) {
    const [beforeLast, last] = tail;
    const { query, overlap } =
      paging === 'cursor'
        ? { query: { _first: maxSize, _cursor: beforeLast?._cursor }, overlap: last ? 1 : 0 }
        : offsetPosition(rows.length, maxSize, shift);
    const page = await polaris.http({
      path,
      mediaType,
      alwaysExists,
      query: { ...listing.query, ...query },
      schema: pageSchema.refine(({ _items, _collection }) => _items ?? _collection),
    });
    const items = page._items ?? [];
    const total = page._collection?.itemCount;
    firstTotal ??= total;
    // A position may count from one, so the page can start a row off. That is accepted only while the list keeps its length.
    const overlaps = total === firstTotal ? [overlap, overlap + 1, overlap - shift] : [overlap];
    const known = last ? overlaps.find((count) => count > 0 && rowKeySchema.parse(items[count - 1]).id === last.id) : 0;
    if (known === undefined) return undefined;
    for (const item of items.slice(known)) rows.push(listing.read(item));

    // Without a count, a short page may only be as long as Polaris allows.
    const isEnd = total === undefined ? items.length < 2 || items.length === known : rows.length >= total;
    if (isEnd || listing.enough?.(rows) || rows.length >= (polaris.sample?.rows ?? Infinity)) return rows;
    if (items.length < 2 || items.length === known) return undefined;
    // Polaris may give fewer rows than were asked for.
    if (!last && paging === 'offset') maxSize = items.length;
    tail = items.slice(-2).map((item) => rowKeySchema.parse(item));
    listing.onPage?.({ rows, position: JSON.stringify({ tail, firstTotal }) });
  }
}

/** The pages of a list do not fit together. */
export class UnsteadyList extends RetryLater {
  override name = 'UnsteadyList';
}

/** Every row of a list, or an error. Never a part of it. */
export async function readAll<T>(polaris: Polaris, listing: Listing<T>): Promise<T[]> {
  for (let attempt = 0; attempt < READ_ATTEMPTS; attempt++) {
    const from = attempt === 0 ? listing.from : undefined;
    const rows = await readOnce(polaris, { ...listing, from }, listing.paging === 'offset' ? attempt % 2 : 0);
    if (rows) return rows;
  }
  throw new UnsteadyList(
    `Polaris's list at ${listing.path} keeps changing between pages. If this lasts, it does not page as assumed: ` +
      `by position (_${listing.paging}), in a steady order. ${REPORT_IT}`,
    30 * SECOND_MS,
  );
}
