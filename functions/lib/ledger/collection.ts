import * as z from 'zod';
import { randomUUID } from 'node:crypto';
import { gunzipSync, gzipSync } from 'node:zlib';
import type { BlobRef, Blobs, Collection, Item, Store, Stored } from '../model/store.ts';
import { SetupError } from '../util/errors.ts';
import { jsonOf } from '../util/http/exchange.ts';
import { isPresent } from '../util/lists.ts';

const LEDGER_FORMAT = 1;

/** From here on, reading the whole partition costs less than reading item by item. */
const LIST_INSTEAD_FROM = 2000;

/** Encoding checks the whole value, which costs as much as a read. A plain schema has nothing to convert, so it is skipped. */
function toStored<T>(codec: z.ZodType<T>, value: T): unknown {
  return codec instanceof z.ZodCodec ? codec.encode(value) : value;
}

function fromStored<T>(codec: z.ZodType<T>, stored: unknown, pk: string, sk: string): T {
  const parsed = codec.safeParse(stored);
  if (parsed.success) return parsed.data;
  const at = parsed.error.issues[0]?.path.join('.') || 'data';
  throw new SetupError(`Ledger item ${pk}/${sk} is damaged (at ${at}). Restore it from a backup, or delete it.`);
}

/** One partition, and how to read its items. */
export interface Partition<T> {
  store: Store;
  pk: string;
  codec: z.ZodType<T>;
  /** Corrects the future times in stored JSON, and returns whether to save the result. */
  correctTimes?: (json: unknown) => boolean;
}

export function collection<T>({ store, pk, codec, correctTimes }: Partition<T>): Collection<T> {
  function decode({ sk, rev, format, data }: Item): { stored: Stored<T>; correctedData?: string } {
    if (format > LEDGER_FORMAT) {
      throw new SetupError(
        `Ledger item ${pk}/${sk} has format ${format}, written by a newer polaris-triage. Upgrade this one.`,
      );
    }
    const json = jsonOf(data);
    const correctedData = correctTimes?.(json) ? JSON.stringify(json) : undefined;
    return { stored: { key: sk, rev, value: fromStored(codec, json, pk, sk) }, correctedData };
  }

  async function decodeAll(items: Item[]): Promise<Stored<T>[]> {
    const results: Stored<T>[] = [];
    for (const item of items) {
      const { stored, correctedData } = decode(item);
      results.push(...(correctedData === undefined ? [stored] : await saveCorrected(stored, correctedData)));
    }
    return results;
  }

  /** If another worker has written or deleted the item meanwhile, returns the other worker's version. */
  async function saveCorrected(stored: Stored<T>, data: string): Promise<Stored<T>[]> {
    const item = { pk, sk: stored.key, format: LEDGER_FORMAT, rev: randomUUID(), data };
    if (await store.swap(item, stored.rev)) return [{ ...stored, rev: item.rev }];
    return (await store.get(pk, [stored.key])).map((current) => decode(current).stored);
  }

  function encode(sk: string, value: T): Item {
    return { pk, sk, format: LEDGER_FORMAT, rev: randomUUID(), data: JSON.stringify(toStored(codec, value)) };
  }

  /** All items, or those that have these keys. */
  async function read(keys?: readonly string[]): Promise<Stored<T>[]> {
    const wanted = new Set(keys);
    const items = keys && wanted.size < LIST_INSTEAD_FROM ? await store.get(pk, keys) : await store.list(pk);
    return decodeAll(keys ? items.filter(({ sk }) => wanted.has(sk)) : items);
  }

  return {
    get: async (key) => (await read([key]))[0],
    getMany: read,
    list: () => read(),
    values: async () => (await read()).map(({ value }) => value),
    byKey: async (keys) => new Map((await read(keys)).map(({ key, value }) => [key, value])),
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

/** An item holds 400 KB. */
const PART_LENGTH = 300_000;

function keysOf({ id, parts }: BlobRef): string[] {
  return Array.from({ length: parts }, (_, index) => `${id} ${index}`);
}

export function zipped(value: unknown): string {
  return gzipSync(JSON.stringify(value)).toString('base64');
}

export function unzipped(text: string): unknown {
  return JSON.parse(gunzipSync(Buffer.from(text, 'base64')).toString());
}

/** Keeps each value as gzipped JSON, in as many items of one partition as it takes. */
export function blobs<T>({ store, pk, codec, correctTimes }: Partition<T>): Blobs<T> {
  const items = collection({ store, pk, codec: z.string() });
  return {
    async put(value) {
      const text = zipped(toStored(codec, value));
      const ref = { id: randomUUID(), parts: Math.ceil(text.length / PART_LENGTH) };
      await items.putMany(
        keysOf(ref).map((key, index) => [key, text.slice(index * PART_LENGTH, (index + 1) * PART_LENGTH)]),
      );
      return ref;
    },
    async get(ref) {
      const keys = keysOf(ref);
      const stored = await items.byKey(keys);
      if (stored.size < keys.length) return undefined;
      const json = unzipped(keys.map((key) => stored.get(key)).join(''));
      // A blob is never changed. The next blob that is made from this one has the corrected times.
      correctTimes?.(json);
      return fromStored(codec, json, pk, ref.id);
    },
    delete: (refs) => items.delete(refs.filter(isPresent).flatMap(keysOf)),
  };
}
