/** `doctor --support-file`: the shapes of the services' responses, without their content. */
import type { Observer } from '../../functions/lib/util/http/client.ts';
import { jsonOf } from '../../functions/lib/util/http/exchange.ts';

/** The members whose values come from a vendor's fixed list. No other value is recorded. */
const ENUM_PATH = new RegExp(
  `(${[
    'state\\.name|assessmentType|scanMode|testMode|toolType|projectSubResourceType|eventType|matchType|\\._type',
    '^\\$\\.projects\\[\\]\\.status\\.id',
    '\\.(dismissal-status|attribute-semantic-id|transition-type|event-tag)',
    'statusCategory\\.key|schema\\.(type|items|system)|accountType|approval_required\\.\\w+\\[\\]',
    '[pP]roperties\\[\\]\\.\\((severity|status|dismissal-reason|bts-export-status)\\)',
  ].join('|')})$`,
);
const ENUM_VALUE = /^[A-Za-z][A-Za-z _-]{0,39}$/;
/** The members that are keyed by something a user chose, or whose content is a user's or a scanner's. */
const OPAQUE_PATH =
  /\.(description|body|avatarUrls|riskFactorMapping|evidence|\([^)]*\)(\[\])?|errors|value)$|\.attributes\.properties$|(?<!\[\])\.properties\.[^.]+$/;
const PLAIN_KEY = /^_?[A-Za-z][A-Za-z_:-]{0,49}$/;
/** Path segments that follow these are ids or keys. */
const NAMES_NEXT = new Set(['project', 'projects', 'createmeta', 'taxa', 'component-origins']);

interface Shape {
  types: Set<string>;
  values: Set<string>;
}

interface Seen {
  calls: number;
  queryKeys: Set<string>;
  members: Map<string, Shape>;
}

function pathTemplate(path: string): string {
  const segments = path.split('/');
  const isFixed = (segment: string, index: number): boolean =>
    /^([a-z_-]*|v\d)$/.test(segment) ? !NAMES_NEXT.has(segments[index - 1] ?? '') : index === 3 && /^\d$/.test(segment);
  return segments.map((segment, index) => (isFixed(segment, index) ? segment : '{id}')).join('/');
}

const keyIn = (key: string): string => (PLAIN_KEY.test(key) ? key : '{key}');

function describe(value: unknown, path: string, members: Map<string, Shape>): void {
  const shape = members.get(path) ?? { types: new Set(), values: new Set() };
  members.set(path, shape);
  shape.types.add(value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value);
  if (typeof value === 'string' && ENUM_PATH.test(path)) shape.values.add(ENUM_VALUE.test(value) ? value : '{other}');
  if (typeof value !== 'object' || value === null || OPAQUE_PATH.test(path)) return;
  if (Array.isArray(value)) {
    for (const item of value) describe(item, `${path}[]`, members);
    return;
  }
  // Polaris lists a finding's properties as pairs, so each key is shown with the type of its own value.
  const pairKey =
    'key' in value && 'value' in value && /^\$\._items\[\]\.\w*[pP]roperties\[\]$/.test(path) ? value.key : undefined;
  for (const [key, member] of Object.entries(value)) {
    const name = key === 'value' && typeof pairKey === 'string' ? `(${keyIn(pairKey)})` : keyIn(key);
    describe(member, `${path}.${name}`, members);
  }
}

export function recordShapes(): { observe: Observer; describe(): object[] } {
  const seen = new Map<string, Seen>();
  return {
    observe(service, { method, path, query = {} }, { status, text }) {
      const key = `${service} ${method} ${pathTemplate(path)} ${status}`;
      const entry = seen.get(key) ?? { calls: 0, queryKeys: new Set(), members: new Map() };
      seen.set(key, entry);
      entry.calls++;
      for (const [name, value] of Object.entries(query)) if (value !== undefined) entry.queryKeys.add(name);
      describe(jsonOf(text), '$', entry.members);
    },
    describe: () =>
      [...seen].map(([key, { calls, queryKeys, members }]) => {
        const [service, method, path, status] = key.split(' ');
        const shapes = [...members].map(([member, { types, values }]) => [
          member,
          { types: [...types].toSorted(), ...(values.size > 0 && { values: [...values].toSorted() }) },
        ]);
        const body = Object.fromEntries(shapes);
        return { service, method, path, status: Number(status), calls, query: [...queryKeys], body };
      }),
  };
}
