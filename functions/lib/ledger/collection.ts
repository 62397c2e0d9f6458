import { randomUUID } from 'node:crypto';
import type * as z from 'zod';
import { jsonOf } from '../util/http/exchange.ts';
import type { Collection, Item, Store, Stored } from '../model/store.ts';
import { SetupError } from '../util/errors.ts';
import { fromStored, type StoredNames, toStored } from './stored-names.ts';

export const LEDGER_FORMAT = 1;

/** From here on, reading the whole partition costs less than reading item by item. */
const LIST_INSTEAD_FROM = 2000;

export function collection<T>(store: Store, pk: string, schema: z.ZodType<T>, names: StoredNames = {}): Collection<T> {
  function decode({ sk, rev, format, data }: Item): Stored<T> {
    if (format > LEDGER_FORMAT) {
      throw new SetupError(
        `Ledger item ${pk}/${sk} has format ${format}, written by a newer polaris-triage. Upgrade this one.`,
      );
    }
    const parsed = schema.safeParse(fromStored(jsonOf(data), names));
    if (parsed.success) return { key: sk, rev, value: parsed.data };
    const at = parsed.error.issues[0]?.path.map((key) => names[String(key)] ?? key).join('.') || 'data';
    throw new SetupError(`Ledger item ${pk}/${sk} is damaged (at ${at}). Restore it from a backup, or delete it.`);
  }

  function encode(sk: string, value: T): Item {
    return { pk, sk, format: LEDGER_FORMAT, rev: randomUUID(), data: JSON.stringify(toStored(value, names)) };
  }

  return {
    get: async (key) => (await store.get(pk, [key])).map(decode)[0],
    async getMany(keys) {
      const wanted = new Set(keys);
      const items = wanted.size < LIST_INSTEAD_FROM ? await store.get(pk, keys) : await store.list(pk);
      return items.filter(({ sk }) => wanted.has(sk)).map(decode);
    },
    list: async () => (await store.list(pk)).map(decode),
    put: (key, value) => store.put([encode(key, value)]),
    async putMany(entries) {
      const written = entries.map(([key, value]) => ({ item: encode(key, value), value }));
      await store.put(written.map(({ item }) => item));
      return written.map(({ item: { sk, rev }, value }) => ({ key: sk, rev, value }));
    },
    async swap(key, value, rev) {
      const item = encode(key, value);
      return (await store.swap(item, rev)) ? { key, rev: item.rev, value } : undefined;
    },
    delete: (keys) => store.delete(pk, keys),
  };
}
