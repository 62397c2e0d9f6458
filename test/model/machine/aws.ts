/** SQS and DynamoDB in memory, behind the SDK's `send`, on the sandbox's clock. */

const MAX_RECEIVES = 8;
const VISIBILITY_MS = 30 * 60_000;
const OF_IMPORTS = /^(keptTriage|series)#/;
const TRIAGE = 'keptTriage#';
const WRITES = new Set(['BatchWriteItemCommand', 'PutItemCommand', 'SendMessageBatchCommand']);

/** One invocation's client of a service. */
export function clientOf(service, invocation, onCall) {
  return {
    send({ constructor: { name }, input }) {
      const effect = () => (onCall(name, input), service.commands[name](input));
      return invocation.call(effect, { isWrite: WRITES.has(name) });
    },
  };
}

export function fakeDynamo() {
  let partitions = new Map();
  /** The table after each write. A partition is copied when it changes, so these stay as they were. */
  const moments = [partitions];
  const itemAt = ({ pk, sk }) => partitions.get(pk.S)?.get(sk.S);
  function become(next) {
    partitions = next;
    moments.push(partitions);
  }
  function write({ pk, sk }, item) {
    const items = new Map(partitions.get(pk.S));
    if (item) items.set(sk.S, item);
    else items.delete(sk.S);
    become(new Map(partitions).set(pk.S, items));
  }
  /** The part of a batch that is handled, and the part that is handed back. */
  function split(requests) {
    if (dynamo.partials === 0) return [requests, []];
    dynamo.partials--;
    return [requests.slice(0, requests.length >> 1), requests.slice(requests.length >> 1)];
  }

  /** The items of a kind that has a partition for each project, each with its project's id. */
  const itemsOf = (kind) =>
    [...partitions]
      .filter(([pk]) => pk.startsWith(`${kind}#`))
      .flatMap(([pk, items]) => [...items.keys()].map((sk) => [pk.slice(kind.length + 1), dynamo.read(pk, sk)]));
  const dynamo = {
    /** How many of the next batches are handled in part. */
    partials: 0,
    clear: () => become(new Map()),
    /** Goes back by a share of all the writes so far. */
    restore: (share) => become(moments[Math.floor((moments.length - 1) * (1 - share))]),
    /** What the ledger holds in a scanner's place, as text. */
    ofImports: () =>
      JSON.stringify([...partitions].filter(([pk]) => OF_IMPORTS.test(pk)).map(([, items]) => [...items.values()])),
    /** Each change in the triage that the ledger stores, with its project and its finding. */
    storedTriage: () =>
      [...partitions]
        .filter(([pk]) => pk.startsWith(TRIAGE))
        .flatMap(([pk, items]) =>
          [...items.keys()].flatMap((id) =>
            dynamo.read(pk, id).map((change) => ({ ...change, projectId: pk.slice(TRIAGE.length), id })),
          ),
        ),
    hasClaims: () => itemsOf('tickets').some(([, { state }]) => state === 'claimed'),
    /** The triage calls whose outcome is not recorded, as the project's id, the finding's id and the kind of change. */
    unansweredTriage: () =>
      itemsOf('attempts').flatMap(([projectId, { tasks }]) =>
        tasks.flatMap(({ findings, change }) => findings.map(({ id }) => [projectId, id, change.kind])),
      ),
    /** The value of one item. */
    read: (pk, sk) => JSON.parse(partitions.get(pk)?.get(sk)?.data.S ?? 'null') ?? undefined,
    commands: {
      BatchGetItemCommand({ RequestItems }) {
        const [handled, left] = split(RequestItems.ledger.Keys);
        return {
          Responses: { ledger: handled.flatMap((key) => itemAt(key) ?? []) },
          UnprocessedKeys: { ledger: { Keys: left } },
        };
      },
      QueryCommand: ({ ExpressionAttributeValues }) => ({
        Items: [...(partitions.get(ExpressionAttributeValues[':pk'].S)?.values() ?? [])].toSorted((a, b) =>
          a.sk.S < b.sk.S ? -1 : 1,
        ),
      }),
      BatchWriteItemCommand({ RequestItems }) {
        const [handled, left] = split(RequestItems.ledger);
        for (const { PutRequest, DeleteRequest } of handled)
          write(PutRequest?.Item ?? DeleteRequest.Key, PutRequest?.Item);
        return { UnprocessedItems: { ledger: left } };
      },
      PutItemCommand({ Item, ExpressionAttributeValues }) {
        if (itemAt(Item)?.rev.S !== ExpressionAttributeValues[':expected']?.S)
          throw Object.assign(new Error('The conditional request failed'), { name: 'ConditionalCheckFailedException' });
        write(Item, Item);
      },
    },
  };
  return dynamo;
}

export function fakeSqs(clock) {
  let count = 0;
  const sqs = {
    messages: [],
    /** How many of the next batches have their first message refused. */
    partials: 0,
    add(queue, group, body) {
      sqs.messages.push({ id: `m${count++}`, queue, group, body, receives: 0, visibleAt: 0, isInFlight: false });
    },
    remove(message) {
      sqs.messages = sqs.messages.filter((other) => other !== message);
    },
    /** The first message of each group, unless it is in flight. The others wait behind it. */
    heads: () =>
      sqs.messages.filter(
        (message) =>
          !message.isInFlight &&
          sqs.messages.find(({ queue, group }) => queue === message.queue && group === message.group) === message,
      ),
    /** The message as Lambda hands it over, or undefined if it goes to the dead-letter queue instead. */
    receive(message) {
      if (++message.receives > MAX_RECEIVES) return sqs.remove(message);
      Object.assign(message, { visibleAt: clock.now() + VISIBILITY_MS, isInFlight: true });
      const attributes = { ApproximateReceiveCount: String(message.receives), MessageGroupId: message.group };
      return { messageId: message.id, receiptHandle: message.id, body: message.body, attributes };
    },
    finish(message, wasHandled) {
      message.isInFlight = false;
      if (wasHandled) sqs.remove(message);
    },
    commands: {
      ChangeMessageVisibilityCommand({ ReceiptHandle, VisibilityTimeout }) {
        sqs.messages.find(({ id }) => id === ReceiptHandle).visibleAt = clock.now() + VisibilityTimeout * 1000;
        return {};
      },
      SendMessageBatchCommand({ QueueUrl, Entries }) {
        const Failed = sqs.partials > 0 ? [{ Id: Entries[0].Id, Code: 'InternalError' }] : [];
        sqs.partials -= Failed.length;
        for (const entry of Entries.slice(Failed.length)) sqs.add(QueueUrl, entry.MessageGroupId, entry.MessageBody);
        return { Failed };
      },
    },
  };
  return sqs;
}
