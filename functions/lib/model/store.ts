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
