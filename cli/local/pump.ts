import { setTimeout as sleep } from 'node:timers/promises';
import { DeleteMessageCommand, type Message, ReceiveMessageCommand, type SQSClient } from '@aws-sdk/client-sqs';
import type { SQSBatchResponse } from 'aws-lambda';
import type { Handler, HostContext } from '../../functions/lib/runtime/wrap.ts';
import { messageOf } from '../../functions/lib/util/errors.ts';

/** What Lambda calls an event source mapping. */
export interface Mapping {
  queueUrl: string;
  handler: Handler<SQSBatchResponse>;
  timeoutSeconds: number;
  batchSize: number;
  concurrency: number;
}

interface PumpHooks {
  /** Whether to keep going although nothing is under way or visible. */
  keepWaiting(): boolean;
  delivering(messageIds: string[]): void;
  /** The whole invocation failed. */
  crashed(error: unknown, messageIds: string[]): void;
}

const IDLE_MS = 100;

export function contextFor(timeoutSeconds: number): HostContext {
  const deadline = Date.now() + timeoutSeconds * 1000;
  return { getRemainingTimeInMillis: () => deadline - Date.now() };
}

async function deliver(client: SQSClient, mapping: Mapping, messages: Message[], hooks: PumpHooks): Promise<void> {
  const Records = messages.map((message) => ({
    messageId: message.MessageId ?? '',
    receiptHandle: message.ReceiptHandle,
    body: message.Body,
    attributes: message.Attributes,
    eventSource: 'aws:sqs',
  }));
  const ids = Records.map(({ messageId }) => messageId);
  hooks.delivering(ids);
  try {
    const { batchItemFailures } = await mapping.handler({ Records }, contextFor(mapping.timeoutSeconds));
    for (const { messageId, receiptHandle } of Records) {
      if (batchItemFailures.some(({ itemIdentifier }) => itemIdentifier === messageId)) continue;
      await client.send(new DeleteMessageCommand({ QueueUrl: mapping.queueUrl, ReceiptHandle: receiptHandle }));
    }
  } catch (error) {
    hooks.crashed(error, ids);
  }
}

/** Feeds the queues to their handlers as Lambda would, until nothing is left to do. */
export async function pump(client: SQSClient, mappings: Mapping[], hooks: PumpHooks): Promise<void> {
  const active = new Map<Promise<void>, Mapping>();

  async function fill(mapping: Mapping): Promise<void> {
    const { queueUrl: QueueUrl, batchSize, concurrency } = mapping;
    const free = concurrency - [...active.values()].filter((other) => other === mapping).length;
    if (free === 0) return;
    const MaxNumberOfMessages = Math.min(10, free * batchSize);
    const { Messages = [] } = await client.send(
      new ReceiveMessageCommand({ QueueUrl, MaxNumberOfMessages, MessageSystemAttributeNames: ['All'] }),
    );
    while (Messages.length > 0) {
      const delivery: Promise<void> = deliver(client, mapping, Messages.splice(0, batchSize), hooks).then(() => {
        active.delete(delivery);
        finished++;
      });
      active.set(delivery, mapping);
    }
  }

  let finished = 0;
  for (;;) {
    const before = finished;
    await Promise.all(mappings.map(fill));
    // A delivery that ended while the queues were being read may have sent more.
    if (finished !== before) continue;
    if (active.size === 0 && !hooks.keepWaiting()) return;
    await Promise.race([...active.keys(), sleep(IDLE_MS)]);
  }
}

export interface Unfinished {
  projectId?: string;
  message: string;
}

/** SQS rounds a wait up to whole seconds. A message that is later than this has gone to the dead-letter queue. */
const LATE_MS = 2000;

interface Retries extends Omit<PumpHooks, 'keepWaiting'> {
  deferred(event: Unfinished & { messageId: string; waitMs: number }): void;
  anyDueSoon(): boolean;
  unfinished(): Unfinished[];
}

/** Follows the messages that went back to their queue, to know which are worth waiting for. */
export function watchRetries(patienceMs: number): Retries {
  const waiting = new Map<string, Unfinished & { dueAt?: number }>();
  const waitedMs = new Map<string, number>();
  return {
    deferred({ messageId, projectId, message, waitMs }) {
      const totalMs = (waitedMs.get(messageId) ?? 0) + waitMs;
      waitedMs.set(messageId, totalMs);
      waiting.set(messageId, { projectId, message, dueAt: totalMs < patienceMs ? Date.now() + waitMs : undefined });
    },
    delivering(messageIds) {
      for (const id of messageIds) waiting.delete(id);
    },
    crashed(error, messageIds) {
      for (const id of messageIds) if (!waiting.has(id)) waiting.set(id, { message: messageOf(error) });
    },
    anyDueSoon: () => [...waiting.values()].some(({ dueAt }) => dueAt !== undefined && Date.now() < dueAt + LATE_MS),
    unfinished: () => [...waiting.values()].map(({ projectId, message }) => ({ projectId, message })),
  };
}
