import { Rejection, type Request, type Route } from '../http.ts';
import type { Tenant } from './tenant.ts';

export interface PolarisRoute extends Route<(tenant: Tenant, request: Request, params: string[]) => unknown> {
  mediaType: string;
}

export function problem(status: number, detail: string): Rejection {
  return new Rejection({
    status,
    headers: { 'content-type': 'application/problem+json' },
    body: { type: 'about:blank', title: 'Error', status, detail },
  });
}

function sizeParameter({ query }: Request, name: string, max: number): number {
  const size = Number(query.get(name) ?? 100);
  if (!Number.isInteger(size) || size < 1 || size > max) throw problem(400, `${name} must be from 1 to ${max}.`);
  return size;
}

/** The `next` link points at the page itself and lacks `/api`, and `currentPage` is stuck, as has been seen of Polaris. */
export function offsetPage<T>({ quirks }: Tenant, request: Request, rows: T[], toWire: (row: T) => unknown): unknown {
  const limit = sizeParameter(request, '_limit', 100);
  const asked = Number(request.query.get('_offset') ?? 0);
  const skipped = quirks.offsets.startsWith('one-based') ? Math.max(0, asked - 1) : asked;
  const offset = quirks.offsets.endsWith('rounded') ? skipped - (skipped % limit) : skipped;
  const href = `http://${request.headers.host}${request.path.replace('/api', '')}?_offset=${offset}&_limit=${limit}`;
  return {
    _items: rows.slice(offset, offset + limit).map(toWire),
    _links: [{ href, rel: 'next', method: 'GET' }],
    _collection: { itemCount: rows.length, currentPage: 1, pageCount: Math.ceil(rows.length / limit) },
  };
}

function cursorAt(position: number): string {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(position);
  return bytes.toString('base64');
}

/** A cursor is a position, `_offset` is ignored, and an empty page has no `_items`. */
export function cursorPage<T>(request: Request, rows: T[], toWire: (row: T) => object, maxSize = 500): unknown {
  const first = Math.min(sizeParameter(request, '_first', 500), maxSize);
  const cursor = Buffer.from(request.query.get('_cursor') ?? cursorAt(0), 'base64');
  if (cursor.length !== 4) throw problem(400, 'The cursor is not valid.');
  const start = cursor.readUInt32BE();
  const items = rows
    .slice(start, start + first)
    .map((row, index) => ({ _cursor: cursorAt(start + index + 1), ...toWire(row) }));
  return {
    ...(items.length > 0 && { _items: items }),
    _links: [],
    _collection: { itemCount: rows.length, pageCount: Math.ceil(rows.length / first), _type: 'collection' },
  };
}
