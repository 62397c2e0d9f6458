import { randomUUID } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';

/**
 * SQS's FIFO queues in memory, behind the SDK's `send`. `test/engines.test.ts` holds them to the embedded SQS, which
 * hands out one message of a group at a time. With `wholeGroups`, a batch may hold several, as on AWS.
 */
export function memoryQueues({ now = Date.now, wholeGroups = false } = {}) {
  const settings = new Map();
  const send = ({ constructor, input }) => nextTurn(commands[constructor.name](input) ?? {});
  const sqs = { messages: [], deadLetters: [], ready, client: { send }, async close() {} };
  const remove = (isGone) => (sqs.messages = sqs.messages.filter((message) => !isGone(message)));

  /** The messages that a queue can hand out now. A hidden message holds up the rest of its group. */
  function ready(QueueUrl) {
    const queued = sqs.messages.filter(({ queue }) => queue === QueueUrl);
    const groups = Map.groupBy(queued, ({ group }) => group);
    const isOpen = ({ group }) => groups.get(group).every(({ visibleAt }) => visibleAt <= now());
    return queued.filter((message) => (wholeGroups || groups.get(message.group)[0] === message) && isOpen(message));
  }

  const commands = {
    CreateQueueCommand({ QueueName, Attributes: { VisibilityTimeout, RedrivePolicy = '{}' } }) {
      const { maxReceiveCount = Infinity } = JSON.parse(RedrivePolicy);
      settings.set(QueueName, { hiddenMs: VisibilityTimeout * 1000, maxReceiveCount });
      return { QueueUrl: QueueName };
    },
    SendMessageBatchCommand({ QueueUrl: queue, Entries }) {
      for (const { MessageBody: body, MessageGroupId: group } of Entries)
        sqs.messages.push({ id: randomUUID(), queue, body, group, receives: 0, visibleAt: 0 });
    },
    ReceiveMessageCommand({ QueueUrl, MaxNumberOfMessages }) {
      const { hiddenMs, maxReceiveCount } = settings.get(QueueUrl);
      const dead = ready(QueueUrl).filter(({ receives }) => receives >= maxReceiveCount);
      sqs.deadLetters.push(...dead);
      remove((message) => dead.includes(message));
      const Messages = ready(QueueUrl)
        .slice(0, MaxNumberOfMessages)
        .map((message) => {
          Object.assign(message, { handle: randomUUID(), receives: message.receives + 1, visibleAt: now() + hiddenMs });
          const Attributes = { MessageGroupId: message.group, ApproximateReceiveCount: String(message.receives) };
          return { MessageId: message.id, ReceiptHandle: message.handle, Body: message.body, Attributes };
        });
      return { Messages };
    },
    ChangeMessageVisibilityCommand({ ReceiptHandle, VisibilityTimeout }) {
      sqs.messages.find(({ handle }) => handle === ReceiptHandle).visibleAt = now() + VisibilityTimeout * 1000;
    },
    DeleteMessageCommand({ ReceiptHandle }) {
      remove(({ handle }) => handle === ReceiptHandle);
    },
  };
  return sqs;
}
