import * as z from 'zod';

/** One ledger item. `data` is JSON, whose layout `format` names. */
export interface Item {
  pk: string;
  sk: string;
  format: number;
  /** Changes with every write. */
  rev: string;
  data: string;
}

/** A key-value table whose reads are consistent. */
export interface Store {
  get(pk: string, sks: readonly string[]): Promise<Item[]>;
  list(pk: string): Promise<Item[]>;
  put(items: readonly Item[]): Promise<void>;
  /** Writes only if the stored item has this revision, or does not exist when that is undefined. */
  swap(item: Item, expectedRev: string | undefined): Promise<boolean>;
  delete(pk: string, sks: readonly string[]): Promise<void>;
}

export interface Stored<T> {
  key: string;
  rev: string;
  value: T;
}

/** The items of one partition, checked against their schema as they are read. */
export interface Collection<T> {
  get(key: string): Promise<Stored<T> | undefined>;
  getMany(keys: readonly string[]): Promise<Stored<T>[]>;
  list(): Promise<Stored<T>[]>;
  values(): Promise<T[]>;
  /** The values of all items, or of those that have these keys. */
  byKey(keys?: readonly string[]): Promise<Map<string, T>>;
  put(key: string, value: T): Promise<void>;
  putMany(entries: readonly (readonly [string, T])[]): Promise<Stored<T>[]>;
  /** The new state, or undefined if someone else has written since `rev` was read. */
  swap(key: string, value: T, rev: string | undefined): Promise<Stored<T> | undefined>;
  delete(keys: readonly string[]): Promise<void>;
}

export const blobRefSchema = z.object({ id: z.string(), parts: z.number() });
export type BlobRef = z.infer<typeof blobRefSchema>;

/** Values that are too large for one item. Each is written once and never changed. */
export interface Blobs<T> {
  put(value: T): Promise<BlobRef>;
  /** Undefined if it has been deleted. */
  get(ref: BlobRef): Promise<T | undefined>;
  delete(refs: (BlobRef | undefined)[]): Promise<void>;
}
