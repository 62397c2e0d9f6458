import { randomUUID } from 'node:crypto';
import { ChangeMessageVisibilityCommand, SendMessageBatchCommand, type SQSClient } from '@aws-sdk/client-sqs';
import type { ProjectMessage, QueueName, Queues } from '../../model/messages.ts';
import { SetupError } from '../../util/errors.ts';
import { pack } from '../../util/lists.ts';
import { HOUR_MS, SECOND_MS } from '../../util/time.ts';

const BATCH_ENTRIES = 10;
const BATCH_BYTES = 900_000;
const SEND_ATTEMPTS = 3;

/** SQS allows 12 hours from the receive. */
const MAX_DELAY_MS = 11 * HOUR_MS;

/** In ASCII alone: SQS refuses some characters that JSON.stringify leaves raw, and the embedded queue refuses more. */
function serialize(message: ProjectMessage): string {
  const escape = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(message).replace(/[^\x20-\x7E]/g, escape);
}

export function sqsQueues(client: SQSClient, urls: Partial<Record<QueueName, string>>): Queues {
  function urlOf(queue: QueueName): string {
    const url = urls[queue];
    if (!url)
      throw new SetupError(`This function was given no address for the ${queue} queue. Deploy the stack again.`);
    return url;
  }

  /** Returns the refusals instead of throwing, so that the later batches are still sent. */
  async function sendBatch(queue: QueueName, messages: ProjectMessage[]): Promise<string[]> {
    let entries = messages.map((message, index) => ({
      Id: String(index),
      MessageBody: serialize(message),
      MessageGroupId: message.projectId,
      // A repeated id is dropped for five minutes, even after the first message was handled.
      MessageDeduplicationId: randomUUID(),
    }));
    for (let attempt = 1; ; attempt++) {
      const { Failed = [] } = await client.send(
        new SendMessageBatchCommand({ QueueUrl: urlOf(queue), Entries: entries }),
      );
      if (Failed.length === 0 || attempt === SEND_ATTEMPTS)
        return Failed.map(({ Code, Message = '' }) => `${Code} ${Message}`);
      entries = entries.filter((entry) => Failed.some((failure) => failure.Id === entry.Id));
    }
  }

  return {
    async send(queue, messages) {
      const refusals: string[] = [];
      for (const batch of pack<ProjectMessage>(messages, BATCH_ENTRIES, BATCH_BYTES))
        refusals.push(...(await sendBatch(queue, batch)));
      if (refusals.length > 0)
        throw new Error(`SQS refused ${refusals.length} messages for the ${queue} queue: ${refusals[0]}`);
    },
    async delay(queue, receiptHandle, waitMs) {
      const VisibilityTimeout = Math.ceil(Math.min(waitMs, MAX_DELAY_MS) / SECOND_MS);
      await client.send(
        new ChangeMessageVisibilityCommand({ QueueUrl: urlOf(queue), ReceiptHandle: receiptHandle, VisibilityTimeout }),
      );
    },
  };
}
