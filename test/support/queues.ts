import { randomUUID } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';

/** The FIFO queues of the local host at a fraction of the cost. `test/engines.test.ts` holds them to the embedded SQS. */
export async function memoryQueues() {
  const queues = new Map();
  const held = ({ QueueUrl, ReceiptHandle }) =>
    queues.get(QueueUrl).messages.find(({ handle }) => handle === ReceiptHandle);
  const remove = (queue, gone) => (queue.messages = queue.messages.filter((message) => !gone(message)));
  const commands = {
    CreateQueueCommand({ QueueName, Attributes: { VisibilityTimeout, RedrivePolicy = '{}' } }) {
      const { maxReceiveCount = Infinity } = JSON.parse(RedrivePolicy);
      queues.set(QueueName, { messages: [], hiddenMs: VisibilityTimeout * 1000, maxReceiveCount });
      return { QueueUrl: QueueName };
    },
    SendMessageBatchCommand({ QueueUrl, Entries }) {
      for (const { MessageBody: body, MessageGroupId: group } of Entries)
        queues.get(QueueUrl).messages.push({ id: randomUUID(), body, group, receives: 0, visibleAt: 0 });
    },
    ReceiveMessageCommand({ QueueUrl, MaxNumberOfMessages }) {
      const queue = queues.get(QueueUrl);
      const isVisible = ({ visibleAt }) => visibleAt <= Date.now();
      remove(queue, (message) => isVisible(message) && message.receives >= queue.maxReceiveCount);
      const heads = [...Map.groupBy(queue.messages, ({ group }) => group).values()].map(([head]) => head);
      const Messages = heads
        .filter(isVisible)
        .slice(0, MaxNumberOfMessages)
        .map((message) => {
          Object.assign(message, {
            handle: randomUUID(),
            receives: message.receives + 1,
            visibleAt: Date.now() + queue.hiddenMs,
          });
          const Attributes = { MessageGroupId: message.group, ApproximateReceiveCount: String(message.receives) };
          return { MessageId: message.id, ReceiptHandle: message.handle, Body: message.body, Attributes };
        });
      return { Messages };
    },
    ChangeMessageVisibilityCommand(input) {
      held(input).visibleAt = Date.now() + input.VisibilityTimeout * 1000;
    },
    DeleteMessageCommand({ QueueUrl, ReceiptHandle }) {
      remove(queues.get(QueueUrl), ({ handle }) => handle === ReceiptHandle);
    },
  };
  const send = ({ constructor, input }) => nextTurn(commands[constructor.name](input) ?? {});
  return { client: { send }, async close() {} };
}
