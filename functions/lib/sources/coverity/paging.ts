/** Coverity's lists page by offset. Their `links.next` lack a part of the path, and are never followed. */
import { isDeepStrictEqual } from 'node:util';
import * as z from 'zod';
import type { Call } from '../../util/http/client.ts';
import { mapConcurrently } from '../../util/concurrent.ts';
import { type Coverity, get } from './api.ts';

/** The most that clients are known to ask for. A site that gives fewer is paged by what it gives. */
const PAGE_SIZE = 500;

/** The page size in Coverity's own recorded answers. */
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

/** All rows of a list. One that has moved between two pages may have skipped a row, and is read once more. */
export async function readRows<Row extends { id: string }>(coverity: Coverity, list: List<Page<Row>>): Promise<Row[]> {
  const first = await readPages(coverity, list);
  const second = first.length === 1 || isWhole(first) ? [] : await readPages(coverity, list);
  return [...new Map([...first, ...second].flatMap(({ data }) => data.map((row) => [row.id, row] as const))).values()];
}
