import { setTimeout } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { localRuntime } from '../cli/local/host.ts';
import { contextFor } from '../cli/local/pump.ts';
import { dynamoStore } from '../functions/lib/ledger/dynamo.ts';
import { readEnvironment } from '../functions/lib/runtime/aws/topology.ts';
import { sqsQueues } from '../functions/lib/runtime/aws/sqs.ts';
import { projectMessage, projectMessageSchema } from '../functions/lib/model/messages.ts';
import { jobFor } from '../functions/lib/runtime/job.ts';
import { connectSources } from '../functions/lib/runtime/sources.ts';
import { workerHandler } from '../functions/lib/runtime/worker.ts';
import { serve } from '../sandbox/server.ts';
import { finding } from './support/findings.ts';
import { createWorld, many } from './support/world.ts';

const record = (messageId, group, body = JSON.stringify(projectMessage(group))) => ({
  messageId,
  receiptHandle: `receipt-${messageId}`,
  body,
  attributes: { ApproximateReceiveCount: '1', MessageGroupId: group },
});

async function workerWith(work) {
  const world = await createWorld();
  const delayed = [];
  const runtime = localRuntime(world.options(), {
    delay: async (_, receipt, waitMs) => void delayed.push([receipt, waitMs]),
  });
  return { delayed, handler: workerHandler(() => runtime, { queue: 'triage', schema: projectMessageSchema, work }) };
}

describe('a FIFO batch', () => {
  test('returns a failed message and those behind it in its group, and no other', async () => {
    const handled = [];
    const { handler, delayed } = await workerWith(async ({ projectId }) => {
      if (handled.push(projectId) && handled.filter((id) => id === 'a').length === 2 && projectId === 'a')
        throw new Error('Boom');
    });
    const Records = [
      record('a1', 'a'),
      record('b1', 'b'),
      record('a2', 'a'),
      record('a3', 'a'),
      record('b2', 'b'),
      record('c1', 'c', '{"format":2}'),
    ];
    const { batchItemFailures } = await handler({ Records }, contextFor(300));
    expect(batchItemFailures.map(({ itemIdentifier }) => itemIdentifier)).toEqual(['a2', 'a3', 'c1']);
    expect(handled.toSorted()).toEqual(['a', 'a', 'b', 'b']);
    // Left alone, they would block their project for the whole visibility timeout.
    expect(
      delayed
        .filter(([, waitMs]) => waitMs <= 4000)
        .map(([receipt]) => receipt)
        .toSorted(),
    ).toEqual(['receipt-a2', 'receipt-a3', 'receipt-c1']);
  });

  test('is handed back at once by a worker that is near its deadline', async () => {
    const { handler, delayed } = await workerWith(async (_, invocation) =>
      jobFor(invocation, finding().project).checkTime(),
    );
    expect(await handler({ Records: [record('a1', 'a')] }, contextFor(30))).toEqual({
      batchItemFailures: [{ itemIdentifier: 'a1' }],
    });
    expect(delayed).toEqual([['receipt-a1', 0]]);
  });
});

describe('sending to SQS', () => {
  test('repeats only the failed entries, within the limits on ids and characters', async () => {
    const sent = [];
    const client = {
      send: async ({ input }) =>
        sent.push(input.Entries) === 1 ? { Failed: [{ Id: '1', Code: 'InternalError' }] } : {},
    };
    const messages = Array.from({ length: 12 }, () => ({ ...projectMessage('p'), name: 'odd \uFFFF name' }));
    await sqsQueues(client, { triage: 'url' }).send('triage', messages);
    expect(sent.map((entries) => entries.length)).toEqual([10, 1, 2]);
    expect(new Set(sent.flat().map(({ MessageDeduplicationId }) => MessageDeduplicationId)).size).toBe(12);
    const [{ MessageBody, MessageDeduplicationId }] = sent[0];
    expect(MessageDeduplicationId).toMatch(/^[\x21-\x7E]{1,128}$/);
    expect([MessageBody.includes('\uFFFF'), JSON.parse(MessageBody)]).toEqual([false, messages[0]]);
  });

  test('fails when an entry keeps failing', async () => {
    const client = { send: async () => ({ Failed: [{ Id: '0', Code: 'InternalError' }] }) };
    await expect(sqsQueues(client, { triage: 'url' }).send('triage', [projectMessage('p')])).rejects.toThrow(
      'SQS refused 1 messages',
    );
  });
});

describe('the ledger', () => {
  test('finishes a batch that DynamoDB handles one item at a time', async () => {
    const written = [];
    const client = {
      async send({ input }) {
        const [first, ...rest] = input.RequestItems.t;
        written.push(first.PutRequest.Item.sk.S);
        return { UnprocessedItems: { t: rest } };
      },
    };
    const keys = 'abcdefghijkl'.split('');
    await dynamoStore(client, 't').put(keys.map((sk) => ({ pk: 'p', sk, format: 1, rev: 'r', data: '{}' })));
    expect(written).toEqual(keys);
  });

  test.each([
    [{ format: 2, data: '{}' }, 'written by a newer polaris-triage'],
    [{ format: 1, data: '{"policyHash":1}' }, 'poll/state is damaged (at policyHash)'],
  ])('refuses the item %j instead of guessing', async (item, message) => {
    const world = await createWorld();
    await world.store.put([{ pk: 'poll', sk: 'state', rev: 'r', ...item }]);
    await expect(world.attempt()).rejects.toThrow(message);
  });
});

describe('the gate to a service', () => {
  async function mostAtOnce(gate) {
    const counts = { now: 0, most: 0 };
    const request = async () => {
      counts.most = Math.max(counts.most, ++counts.now);
      await setTimeout(5);
      counts.now--;
    };
    await Promise.all(Array.from({ length: 20 }, () => gate.run(request)));
    return counts.most;
  }

  test('halves its concurrency after a 429, and grows it back', async () => {
    const world = await createWorld();
    world.polaris.faults.push({ match: /./, answer: { status: 429 } });
    const runtime = localRuntime(world.options(), {});
    expect(await mostAtOnce(runtime.gates.polaris)).toBe(8);
    await connectSources(runtime).all[0].listScans(new Set());
    expect(await mostAtOnce(runtime.gates.polaris)).toBe(4);
    for (let count = 0; count < 200; count++) runtime.gates.polaris.succeeded();
    expect(await mostAtOnce(runtime.gates.polaris)).toBe(8);
  });

  test('keeps Jira to its rate', async () => {
    const world = await createWorld({ jira: { requestsPerSecond: 10 } });
    const started = Date.now();
    await mostAtOnce(localRuntime(world.options(), {}).gates.jira);
    expect(Date.now() - started).toBeGreaterThanOrEqual(990);
  });
});

describe('requests', () => {
  test('to a search whose pages repeat are not taken for a whole result', async () => {
    const world = await createWorld();
    world.project.scan('SAST', many(1));
    world.jira.faults.push({
      match: /search/,
      times: 5,
      answer: { status: 200, body: { issues: [], nextPageToken: 'same' } },
    });
    expect([(await world.attempt()).problems, world.tickets]).toEqual([
      [expect.stringContaining('repeats or shifts its pages')],
      [],
    ]);
  });

  test('follow no redirect, so the token goes nowhere else', async () => {
    const world = await createWorld();
    const elsewhere = await serve(() => ({ status: 200 }));
    onTestFinished(() => elsewhere.close());
    world.polaris.faults.push({ match: /./, answer: { status: 302, headers: { location: elsewhere.url } } });
    await expect(world.attempt()).rejects.toThrow('Redirects are not followed');
    expect(elsewhere.log).toEqual([]);
  });

  test.each([
    [{ status: 400, body: { detail: 'Bad token sandbox-polaris-token' } }, /: Bad token \[secret\]$/],
    [{ status: 200, body: '<html>Sign in</html>' }, /not in the expected form/],
    [{ status: 200, body: 'x'.repeat(33 * 1024 * 1024) }, /larger than 32 MiB/],
  ])('fail clearly on a bad answer (%#)', async (answer, message) => {
    const world = await createWorld();
    world.polaris.faults.push({ match: /./, times: 3, answer });
    await expect(world.attempt('poll')).rejects.toThrow(message);
  });
});

test("a function's missing environment variables are named", () => {
  expect(() =>
    readEnvironment({ LAMBDA_TASK_ROOT: '/var/task', DEPLOYMENT_NAME: 'a', TRIAGE_QUEUE_URL: 'nope' }),
  ).toThrow(/LEDGER_TABLE, TRIAGE_QUEUE_URL/);
});
