import { DeleteMessageCommand, ReceiveMessageCommand } from '@aws-sdk/client-sqs';
import { localRuntime } from '../../cli/local/host.ts';
import { createWorkerQueue } from '../../cli/local/sqs.ts';
import { evaluateHandler } from '../../functions/evaluate/handler.ts';
import { sqsQueues } from '../../functions/lib/runtime/aws/sqs.ts';
import { WORKER_QUEUES } from '../../functions/lib/runtime/aws/topology.ts';
import { pollHandler } from '../../functions/poll/handler.ts';
import { ticketsHandler } from '../../functions/tickets/handler.ts';
import { triageHandler } from '../../functions/triage/handler.ts';
import { memoryQueues } from './queues.ts';

/** The later workers come first, as they would keep up with a long pass. */
const HANDLERS = { triage: triageHandler, tickets: ticketsHandler, evaluate: evaluateHandler };

/**
 * Feeds the functions from queues that run on the world's clock, so that hours of retries take no time. As on AWS, a
 * batch holds up to ten messages, several of one project among them. `contextFor` gives each invocation its time.
 */
export function driveQueues(world, contextFor = () => ({ getRemainingTimeInMillis: () => 600_000 })) {
  const { clock } = world;
  const sqs = memoryQueues({ now: () => clock.now(), wholeGroups: true });
  const urls = {};
  const created = Promise.all(
    Object.entries(WORKER_QUEUES).map(async ([name, queue]) => (urls[queue] = await createWorkerQueue(sqs, name))),
  );
  const runtime = { ...localRuntime(world.options(), sqsQueues(sqs.client, urls)), sleep: async () => {} };
  const batches = [];

  async function deliver(worker) {
    const queue = WORKER_QUEUES[worker];
    const QueueUrl = urls[queue];
    const { Messages } = await sqs.client.send(new ReceiveMessageCommand({ QueueUrl, MaxNumberOfMessages: 10 }));
    if (Messages.length === 0) return;
    const Records = Messages.map(({ MessageId, ReceiptHandle, Body, Attributes }) => ({
      messageId: MessageId,
      receiptHandle: ReceiptHandle,
      body: Body,
      attributes: Attributes,
    }));
    const failed = await HANDLERS[worker](() => runtime)({ Records }, contextFor(queue)).then(
      ({ batchItemFailures }) =>
        Records.filter(({ messageId }) => batchItemFailures.some(({ itemIdentifier }) => itemIdentifier === messageId)),
      () => Records,
    );
    batches.push({ queue, size: Records.length, failed: failed.map(({ body }) => ({ body: JSON.parse(body) })) });
    for (const { receiptHandle } of Records.filter((record) => !failed.includes(record)))
      await sqs.client.send(new DeleteMessageCommand({ QueueUrl, ReceiptHandle: receiptHandle }));
  }

  return Object.assign(sqs, {
    batches,
    send: (queue, messages) => created.then(() => runtime.queues.send(queue, messages)),
    start: (pass) => created.then(() => pollHandler(() => runtime)({ pass }, contextFor('poll'))),
    /** Delivers messages as they come due, until none is left or `forMs` have passed. */
    async work(forMs = Infinity) {
      const until = clock.now() + forMs;
      while (sqs.messages.length > 0) {
        const next = Object.keys(HANDLERS).find((worker) => sqs.ready(urls[WORKER_QUEUES[worker]]).length > 0);
        const dueAt = Math.min(...sqs.messages.map(({ visibleAt }) => visibleAt).filter((at) => at > clock.now()));
        if (next) await deliver(next);
        else if (dueAt > until) break;
        else clock.advance(Math.max(0, dueAt - clock.now()));
      }
      if (forMs !== Infinity) clock.advance(Math.max(0, until - clock.now()));
    },
  });
}
