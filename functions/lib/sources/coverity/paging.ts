/** Coverity's lists page by offset. Their `links.next` lack a part of the path, and are never followed. */
import * as z from 'zod';
import type { Call } from '../../http/client.ts';
import { type Coverity, get } from './api.ts';

/** The most that clients are known to ask for. A site that gives fewer is paged by what it gives. */
export const PAGE_SIZE = 500;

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

export interface List<P> {
  path: string;
  query?: Call<P>['query'];
  schema: z.ZodType<P>;
  pageSize?: number;
}

/** Page after page, for as long as the caller goes on. */
export async function* pagesOf<P extends Page>(
  coverity: Coverity,
  { path, query, schema, pageSize = PAGE_SIZE }: List<P>,
): AsyncGenerator<P> {
  let previous: string | undefined;
  for (let offset = 0; ;) {
    const page = await get(coverity, path, { ...query, 'page[limit]': pageSize, 'page[offset]': offset }, schema);
    const rows = JSON.stringify([page.data[0], page.data.at(-1)]);
    // A list that ignores the offset would never end.
    if (rows === previous && page.meta?.total === undefined) return;
    previous = rows;
    yield page;
    offset += page.data.length;
    // Without a total, a short page may be the site's own limit, unless it is shorter than any site's would be.
    const isLast = page.meta?.total === undefined ? page.data.length < SMALLEST_LIMIT : offset >= page.meta.total;
    if (isLast || page.data.length === 0) return;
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
