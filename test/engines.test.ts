import { DeleteMessageCommand, ReceiveMessageCommand } from '@aws-sdk/client-sqs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createWorkerQueue, startSqs } from '../cli/local/sqs.ts';
import { sqsQueues } from '../functions/lib/runtime/aws/sqs.ts';
import { MAX_RECEIVES } from '../functions/lib/runtime/aws/topology.ts';
import { memoryQueues } from './support/queues.ts';
import { memoryStore } from '../bench/memory-store.ts';
import { embeddedStore } from './support/store.ts';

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

test.each([
  ['SQS', startSqs],
  ['memory', memoryQueues],
])("a queue in %s gives each project's messages in order, and gives one up in the end", async (_, start) => {
  const sqs = await start();
  onTestFinished(() => sqs.close());
  const QueueUrl = await createWorkerQueue(sqs, 'triage');
  const queues = sqsQueues(sqs.client, { triage: QueueUrl });
  async function receive() {
    const { Messages = [] } = await sqs.client.send(
      new ReceiveMessageCommand({ QueueUrl, MaxNumberOfMessages: 10, MessageSystemAttributeNames: ['All'] }),
    );
    return Messages.map(({ Body, ReceiptHandle, Attributes }) => ({
      name: JSON.parse(Body).name,
      ReceiptHandle,
      times: Number(Attributes.ApproximateReceiveCount),
    }));
  }
  await queues.send(
    'triage',
    ['a1', 'b1', 'a2', 'b2'].map((name) => ({ projectId: name[0], name })),
  );
  let [a, b] = await receive();
  expect([a.name, b.name, await receive()]).toEqual(['a1', 'b1', []]);
  await sqs.client.send(new DeleteMessageCommand({ QueueUrl, ReceiptHandle: b.ReceiptHandle }));
  expect(await receive()).toMatchObject([{ name: 'b2' }]);
  for (let times = 2; times <= MAX_RECEIVES + 1; times++) {
    await queues.delay('triage', a.ReceiptHandle, 0);
    // The call that gives a message up may return no other.
    [a] = [...(await receive()), ...(await receive())];
    expect(a).toMatchObject(times <= MAX_RECEIVES ? { name: 'a1', times } : { name: 'a2', times: 1 });
  }
});
