import { expect } from 'vitest';
import { memoryStore } from '../../bench/memory-store.ts';
import { unzipped } from '../../functions/lib/ledger/collection.ts';
import { openLedger, partitionPattern } from '../../functions/lib/ledger/ledger.ts';

/** Has a world's store collect every version of every item that is written to it. */
export function collectWrites(world) {
  const { store } = world;
  const items = [];
  const collecting =
    (write) =>
    (written, ...rest) => (items.push(...[written].flat()), write(written, ...rest));
  world.store = { ...store, put: collecting(store.put), swap: collecting(store.swap) };
  return items;
}

/** Decodes and encodes an item with the current codec of its kind, and returns the stored JSON before and after. */
async function roundTrip(item) {
  const store = memoryStore();
  await store.put([item]);
  const [partition, projectId] = item.pk.split('#');
  const ledger = openLedger(store);
  const collections = projectId ? ledger.of(projectId) : ledger;
  const name = Object.keys(collections).find(
    (kind) => kind !== 'of' && partitionPattern(kind).split('#')[0] === partition,
  );
  const collection = collections[name];
  const storedAt = async (sk) => JSON.parse((await store.get(item.pk, [sk]))[0].data);
  if (collection.list) {
    await collection.put('copy', (await collection.get(item.sk)).value);
    return [await storedAt(item.sk), await storedAt('copy')];
  }
  const copy = await collection.put(await collection.get({ id: item.sk.split(' ')[0], parts: 1 }));
  return [unzipped(await storedAt(item.sk)), unzipped(await storedAt(`${copy.id} 0`))];
}

/** `amend` gives the form in which the current code is meant to store an item of the release. */
export async function expectRoundTrips(items, amend = (_, json) => json) {
  for (const item of items) {
    const [before, after] = await roundTrip(item);
    expect.soft(after, `${item.pk} ${item.sk}`).toEqual(amend(item.pk.split('#')[0], before));
  }
}
