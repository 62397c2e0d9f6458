/** SQS and DynamoDB in memory, behind the SDK's `send`, on the sandbox's clock. `io` decides which calls fail. */

const MAX_RECEIVES = 8;
const VISIBILITY_MS = 30 * 60_000;

export function fakeDynamo(io) {
  const items = new Map();
  const keyOf = ({ pk, sk }) => `${pk.S}\n${sk.S}`;
  /** The part of a batch that is handled, and the part that is handed back. */
  const split = (requests) =>
    io.partial('dynamo')
      ? [requests.slice(0, requests.length >> 1), requests.slice(requests.length >> 1)]
      : [requests, []];

  const operations = {
    BatchGetItemCommand({ RequestItems }) {
      const [handled, left] = split(RequestItems.ledger.Keys);
      return {
        Responses: { ledger: handled.flatMap((key) => items.get(keyOf(key)) ?? []) },
        UnprocessedKeys: { ledger: { Keys: left } },
      };
    },
    QueryCommand: ({ ExpressionAttributeValues }) => ({
      Items: [...items]
        .filter(([, { pk }]) => pk.S === ExpressionAttributeValues[':pk'].S)
        .toSorted(([a], [b]) => a.localeCompare(b))
        .map(([, item]) => item),
    }),
    BatchWriteItemCommand: ({ RequestItems }) =>
      io.write(() => {
        const [handled, left] = split(RequestItems.ledger);
        for (const { PutRequest, DeleteRequest } of handled) {
          if (PutRequest) items.set(keyOf(PutRequest.Item), PutRequest.Item);
          else items.delete(keyOf(DeleteRequest.Key));
        }
        return { UnprocessedItems: { ledger: left } };
      }),
    PutItemCommand: ({ Item, ExpressionAttributeValues }) =>
      io.write(() => {
        if (items.get(keyOf(Item))?.rev.S !== ExpressionAttributeValues[':expected']?.S) {
          throw Object.assign(new Error('The conditional request failed'), { name: 'ConditionalCheckFailedException' });
        }
        items.set(keyOf(Item), Item);
      }),
  };
  return { items, send: async (command) => (io.checkAlive(), operations[command.constructor.name](command.input)) };
}

export function fakeSqs(io, clock) {
  let count = 0;
  const sqs = {
    messages: [],
    add(queue, group, body) {
      sqs.messages.push({ id: `m${count++}`, queue, group, body, receives: 0, visibleAt: 0 });
    },
    remove(message) {
      sqs.messages = sqs.messages.filter((other) => other !== message);
    },
    /** The first message of each group. The others wait behind it. */
    heads: () =>
      sqs.messages.filter(
        (message, index) =>
          sqs.messages.findIndex(({ queue, group }) => queue === message.queue && group === message.group) === index,
      ),
    /** The message as Lambda hands it over, or undefined if it goes to the dead-letter queue instead. */
    receive(message) {
      if (++message.receives > MAX_RECEIVES) return sqs.remove(message);
      message.visibleAt = clock.now() + VISIBILITY_MS;
      const attributes = { ApproximateReceiveCount: String(message.receives), MessageGroupId: message.group };
      return { messageId: message.id, receiptHandle: message.id, body: message.body, attributes };
    },
    async send({ input }) {
      io.checkAlive();
      if (input.ReceiptHandle) {
        sqs.messages.find(({ id }) => id === input.ReceiptHandle).visibleAt =
          clock.now() + input.VisibilityTimeout * 1000;
        return {};
      }
      return io.write(() => {
        const Failed = io.partial('sqs') ? [{ Id: input.Entries[0].Id, Code: 'InternalError' }] : [];
        for (const entry of input.Entries.slice(Failed.length))
          sqs.add(input.QueueUrl, entry.MessageGroupId, entry.MessageBody);
        return { Failed };
      });
    },
  };
  return sqs;
}
