import { describe, expect, test } from 'vitest';
import { embeddedStore, memoryStore } from './support/store.ts';

const item = (sk, more) => ({ pk: 'p', sk, format: 1, rev: 'first', data: '{}', ...more });

describe.each([
  ['DynamoDB', embeddedStore],
  ['memory', memoryStore],
])('a store in %s', (_, open) => {
  test('writes, reads and deletes more items than one request or page holds, within their partition', async () => {
    const store = await open();
    const keys = Array.from({ length: 260 }, (_unused, index) => `k${1000 + index}`);
    const items = keys.map((sk) => item(sk, { data: 'é'.repeat(2500) }));
    await store.put([...items.toReversed(), item('k1000', { pk: 'other' })]);
    expect(await store.list('p')).toEqual(items);
    expect(await store.get('p', [...keys, keys[0], 'none'])).toHaveLength(260);
    await store.delete('p', [...keys.slice(1), 'none']);
    expect([await store.list('p'), await store.get('p', []), (await store.list('other')).length]).toEqual([
      [items[0]],
      [],
      1,
    ]);
  });

  test('swaps only the revision that was read, and takes a repeat of its own write', async () => {
    const store = await open();
    const swap = (rev, expected) => store.swap(item('k', { rev }), expected);
    expect([await swap('a', 'z'), await swap('a'), await swap('b'), await swap('b', 'z')]).toEqual([
      false,
      true,
      false,
      false,
    ]);
    expect([await swap('b', 'a'), await swap('b', 'a'), await store.get('p', ['k'])]).toEqual([
      true,
      true,
      [item('k', { rev: 'b' })],
    ]);
  });

  test('refuses an item over 400 KB', async () => {
    const store = await open();
    await expect(store.put([item('k', { data: 'x'.repeat(410 * 1024) })])).rejects.toThrow(/size/i);
  });
});
