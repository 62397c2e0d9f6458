import * as z from 'zod';
import { RetryLater } from '../errors.ts';
import { SECOND_MS } from '../time.ts';
import type { Polaris } from './api.ts';

export interface Listing<T> {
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
}

const PAGE_SIZES = { cursor: 500, offset: 100 };
const READ_ATTEMPTS = 3;

const pageSchema = z.object({
  _items: z.array(z.unknown()).nullish(),
  _collection: z.object({ itemCount: z.number().optional() }),
});
const markSchema = z.object({ id: z.unknown().optional(), _cursor: z.string().optional() }).catch({});

/**
 * Cursors and offsets are both positions, so a list that changes between pages skips or repeats rows. Each page
 * therefore starts with the last row of the one before; undefined means that it did not, or that rows are missing.
 */
async function readOnce<T>(polaris: Polaris, listing: Listing<T>): Promise<T[] | undefined> {
  const size = PAGE_SIZES[listing.paging];
  const rows: T[] = [];
  let tail: z.infer<typeof markSchema>[] = [];
  for (;;) {
    const [beforeLast, last] = tail;
    const position =
      listing.paging === 'cursor'
        ? { _first: size, _cursor: beforeLast?._cursor }
        : { _limit: size, _offset: Math.max(0, rows.length - 1) };
    const { path, mediaType, alwaysExists } = listing;
    const query = { ...listing.query, ...position };
    const page = await polaris.http({
      method: 'GET',
      path,
      mediaType,
      alwaysExists,
      query,
      repeatable: true,
      schema: pageSchema,
    });
    const items = page._items ?? [];
    if (last && markSchema.parse(items[0]).id !== last.id) return undefined;
    for (const item of items.slice(last ? 1 : 0)) rows.push(listing.read(item));

    const total = page._collection.itemCount;
    if ((total === undefined ? items.length < size : rows.length >= total) || listing.enough?.(rows)) return rows;
    if (items.length < 2) return undefined;
    tail = items.slice(-2).map((item) => markSchema.parse(item));
  }
}

/** Every row of a list, or an error. Never a part of it. */
export async function readAll<T>(polaris: Polaris, listing: Listing<T>): Promise<T[]> {
  for (let attempt = 0; attempt < READ_ATTEMPTS; attempt++) {
    const rows = await readOnce(polaris, listing);
    if (rows) return rows;
  }
  throw new RetryLater(`Polaris's list at ${listing.path} keeps changing between pages.`, 30 * SECOND_MS);
}
