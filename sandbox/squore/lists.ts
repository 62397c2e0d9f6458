/** The conventions that Squore's lists share: `where`, `fields`, paging and links. */
import { Rejection, type Reply, type Request } from '../http.ts';
import type { Site } from './site.ts';

export function refuse(status: number, message: string): never {
  throw new Rejection({ status, body: { message } });
}

function memberOf(value: unknown, name: string): unknown {
  return typeof value === 'object' && value !== null ? Reflect.get(value, name) : undefined;
}

/** Of the documented language, only `=` and `!=` on one field. Anything else is refused. */
function filtered(rows: object[], where: string | null): object[] {
  if (where === null) return rows;
  const [, field = '', operator, value] = /^([\w.]+)(!?=)(\w+)$/.exec(where) ?? refuse(400, 'Invalid filter');
  return rows.filter(
    (row) => (String(field.split('.').reduce<unknown>(memberOf, row)) === value) === (operator === '='),
  );
}

/** `a(b,c),d` as `a.b`, `a.c` and `d`. */
export function fieldsIn({ query }: Request): string[] | undefined {
  return query
    .get('fields')
    ?.replace(/([\w.]+)\(([^()]*)\)/g, (_, parent: string, inner: string) => inner.replace(/[^,]+/g, `${parent}.$&`))
    .split(',');
}

function selected(value: unknown, fields: string[]): unknown {
  if (Array.isArray(value)) return value.map((item) => selected(item, fields));
  return Object.fromEntries(
    Object.entries(value ?? {}).flatMap(([name, member]) => {
      const inner = fields.filter((field) => field.startsWith(`${name}.`)).map((field) => field.slice(name.length + 1));
      if (fields.includes(name)) return [[name, member]];
      return inner.length > 0 ? [[name, selected(member, inner)]] : [];
    }),
  );
}

function ordered({ quirks }: Site, rows: object[], page: number): object[] {
  const isReversed = quirks.order === 'newest-first' || (quirks.order === 'unsteady' && page % 2 === 0);
  return isReversed ? rows.toReversed() : rows;
}

/** `related` are the paths of the links that are not about paging. */
export function listReply(site: Site, request: Request, all: object[], related: Record<string, string> = {}): Reply {
  const { path, query, headers } = request;
  const { quirks, maxPageSize } = site;
  const rows = filtered(all, query.get('where'));
  const isPaged = query.has('page') || query.has('size');
  const [page, asked] = [Number(query.get('page') ?? 1), Number(query.get('size') ?? maxPageSize)];
  if (!(page >= 1 && asked >= 1) || (asked > maxPageSize && quirks.largePages === 'refused'))
    refuse(400, 'Invalid page');
  const size = isPaged ? Math.min(asked, maxPageSize) : Math.max(rows.length, 1);
  const last = Math.max(1, Math.ceil(rows.length / size));
  const pages = isPaged
    ? { first: 1, last, ...(page > 1 && { previous: page - 1 }), ...(page < last && { next: page + 1 }) }
    : {};
  const paths = [
    ['self', path],
    ...Object.entries(related),
    ...Object.entries(pages).map(([name, number]) => [name, `${path}?page=${String(number)}&size=${size}`]),
  ];
  const origin = quirks.links === 'relative' ? '' : `http://${headers.host}`;
  const fields = fieldsIn(request);
  const onPage = ordered(site, rows, page).slice((page - 1) * size, page * size);
  return {
    status: 200,
    body: {
      [path.slice(path.lastIndexOf('/') + 1)]: fields ? selected(onPage, fields) : onPage,
      _links:
        fields && quirks.links === 'none-with-fields'
          ? undefined
          : Object.fromEntries(paths.map(([name, to]) => [name, { href: origin + to }])),
    },
  };
}
