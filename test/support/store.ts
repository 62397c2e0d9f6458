import { setImmediate as nextTurn } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { ledgerStore, startDynamo } from '../../cli/local/ledger.ts';

const MAX_ITEM_BYTES = 400 * 1024;

export async function embeddedStore() {
  const dynamo = await startDynamo();
  onTestFinished(() => dynamo.close());
  return ledgerStore(dynamo);
}

/** Does what the embedded DynamoDB does at a fraction of the cost. `test/engines.test.ts` holds the two together. */
export function memoryStore() {
  const partitions = new Map();
  const itemsOf = (pk) => partitions.get(pk) ?? partitions.set(pk, new Map()).get(pk);
  function write(item) {
    if (Buffer.byteLength(Object.entries(item).flat().join('')) > MAX_ITEM_BYTES)
      throw new Error('Item size has exceeded the maximum allowed size');
    itemsOf(item.pk).set(item.sk, { ...item });
  }
  // Other work gets its turn before and after each call, as it would around a request.
  const slowly =
    (call) =>
    async (...args) => {
      await nextTurn();
      return nextTurn(call(...args));
    };
  return {
    get: slowly((pk, sks) => [...new Set(sks)].flatMap((sk) => itemsOf(pk).get(sk) ?? [])),
    list: slowly((pk) => [...itemsOf(pk).values()].toSorted((a, b) => (a.sk < b.sk ? -1 : 1))),
    put: slowly((items) => items.forEach(write)),
    swap: slowly((item, expectedRev) => {
      const isExpected = [expectedRev, item.rev].includes(itemsOf(item.pk).get(item.sk)?.rev);
      if (isExpected) write(item);
      return isExpected;
    }),
    delete: slowly((pk, sks) => sks.forEach((sk) => itemsOf(pk).delete(sk))),
  };
}
