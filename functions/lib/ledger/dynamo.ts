import { setTimeout as sleep } from 'node:timers/promises';
import type { AttributeValue, DynamoDBClient, WriteRequest } from '@aws-sdk/client-dynamodb';
import { BatchGetItemCommand, BatchWriteItemCommand, PutItemCommand, QueryCommand } from '@aws-sdk/client-dynamodb';
import * as z from 'zod';
import type { Item, Store } from '../model/store.ts';
import { chunk, mapConcurrently, unique } from '../util/lists.ts';

type Attributes = Record<string, AttributeValue>;

const KEYS_PER_GET = 100;
const ITEMS_PER_WRITE = 25;
const CONCURRENCY = 4;
const STALLED_ATTEMPTS = 8;

const stringAttribute = z.object({ S: z.string() }).transform(({ S }) => S);
const itemSchema = z.object({
  pk: stringAttribute,
  sk: stringAttribute,
  format: z.object({ N: z.string() }).transform(({ N }) => Number(N)),
  rev: stringAttribute,
  data: stringAttribute,
});

function keyOf(pk: string, sk: string): Attributes {
  return { pk: { S: pk }, sk: { S: sk } };
}

function marshal({ pk, sk, format, rev, data }: Item): Attributes {
  return { ...keyOf(pk, sk), format: { N: String(format) }, rev: { S: rev }, data: { S: data } };
}

function unmarshal(items: Attributes[] = []): Item[] {
  return items.map((item) => itemSchema.parse(item));
}

/** A batch call can succeed and leave part of its work undone. */
async function untilProcessed<T>(requests: T[], send: (requests: T[]) => Promise<T[] | undefined>): Promise<void> {
  let left = requests;
  for (let stalls = 0; stalls < STALLED_ATTEMPTS;) {
    const unprocessed = (await send(left)) ?? [];
    if (unprocessed.length === 0) return;
    if (unprocessed.length === left.length) stalls++;
    left = unprocessed;
    await sleep(Math.random() * 25 * 2 ** stalls);
  }
  throw new Error(`DynamoDB keeps leaving ${left.length} ledger items unprocessed. The table is being throttled.`);
}

export function dynamoStore(client: DynamoDBClient, table: string): Store {
  async function write(requests: WriteRequest[]): Promise<void> {
    await mapConcurrently(chunk(requests, ITEMS_PER_WRITE), CONCURRENCY, (batch) =>
      untilProcessed(batch, async (left) => {
        const response = await client.send(new BatchWriteItemCommand({ RequestItems: { [table]: left } }));
        return response.UnprocessedItems?.[table];
      }),
    );
  }

  return {
    async get(pk, sks) {
      const items: Item[] = [];
      const keys = unique(sks).map((sk) => keyOf(pk, sk));
      await mapConcurrently(chunk(keys, KEYS_PER_GET), CONCURRENCY, (batch) =>
        untilProcessed(batch, async (Keys) => {
          const response = await client.send(
            new BatchGetItemCommand({ RequestItems: { [table]: { Keys, ConsistentRead: true } } }),
          );
          items.push(...unmarshal(response.Responses?.[table]));
          return response.UnprocessedKeys?.[table]?.Keys;
        }),
      );
      return items;
    },

    async list(pk) {
      const items: Item[] = [];
      let start: Attributes | undefined;
      do {
        const response = await client.send(
          new QueryCommand({
            TableName: table,
            KeyConditionExpression: 'pk = :pk',
            ExpressionAttributeValues: { ':pk': { S: pk } },
            ConsistentRead: true,
            ExclusiveStartKey: start,
          }),
        );
        items.push(...unmarshal(response.Items));
        start = response.LastEvaluatedKey;
      } while (start);
      return items;
    },

    put: (items) => write(items.map((item) => ({ PutRequest: { Item: marshal(item) } }))),

    delete: (pk, sks) => write(unique(sks).map((sk) => ({ DeleteRequest: { Key: keyOf(pk, sk) } }))),

    async swap(item, expectedRev) {
      try {
        await client.send(
          new PutItemCommand({
            TableName: table,
            Item: marshal(item),
            // The SDK resends a write whose response was lost; finding our own revision is a success.
            ConditionExpression: `${expectedRev ? 'rev = :expected' : 'attribute_not_exists(pk)'} OR rev = :own`,
            ExpressionAttributeValues: {
              ':own': { S: item.rev },
              ...(expectedRev && { ':expected': { S: expectedRev } }),
            },
          }),
        );
        return true;
      } catch (error) {
        if (error instanceof Error && error.name === 'ConditionalCheckFailedException') return false;
        throw error;
      }
    },
  };
}
