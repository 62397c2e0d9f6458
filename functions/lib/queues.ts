import { randomUUID } from 'node:crypto';
import { ChangeMessageVisibilityCommand, SendMessageBatchCommand, type SQSClient } from '@aws-sdk/client-sqs';
import * as z from 'zod';
import { SetupError } from './errors.ts';
import { projectSchema } from './finding.ts';
import { pack } from './lists.ts';
import { HOUR_MS, SECOND_MS } from './time.ts';

export const QUEUE_NAMES = ['projects', 'triage', 'tickets'] as const;
export type QueueName = (typeof QUEUE_NAMES)[number];

export const PASSES = ['poll', 'sweep', 'full'] as const;
export const passSchema = z.enum(PASSES);
export type Pass = z.infer<typeof passSchema>;

/** "Work is waiting for this project." The ledger says what. */
export const promptSchema = z.object({ format: z.literal(1), projectId: z.string().regex(/^[\x21-\x7E]{1,128}$/) });
export type Prompt = z.infer<typeof promptSchema>;

export const visitSchema = promptSchema.extend({
  pass: passSchema,
  project: projectSchema,
  sentAt: z.number(),
  /** Set when the ledger knows the project and the scope no longer lists it: whether it lists any other. */
  missing: z.object({ othersAreListed: z.boolean() }).optional(),
});
export type Visit = z.infer<typeof visitSchema>;

/** With `issueId`, only that ticket has changed. A sweep also looks for duplicates. */
export const ticketPromptSchema = promptSchema.extend({
  issueId: z.string().optional(),
  isSweep: z.boolean().optional(),
});
export type TicketPrompt = z.infer<typeof ticketPromptSchema>;

interface Messages {
  projects: Visit;
  triage: Prompt;
  tickets: TicketPrompt;
}

export interface Queues {
  send<Q extends QueueName>(queue: Q, messages: Messages[Q][]): Promise<void>;
  /** Has a received message delivered again after `waitMs`. */
  delay(queue: QueueName, receiptHandle: string, waitMs: number): Promise<void>;
}

export function prompt(projectId: string): Prompt {
  return { format: 1, projectId };
}

const BATCH_ENTRIES = 10;
const BATCH_BYTES = 900_000;
const SEND_ATTEMPTS = 3;
/** SQS allows 12 hours from the receive. */
const MAX_DELAY_MS = 11 * HOUR_MS;

/** In ASCII alone: SQS refuses some characters that JSON.stringify leaves raw, and the embedded queue refuses more. */
function serialize(message: Prompt): string {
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

  /** Returns why messages were refused, so that one of them does not keep the later batches from being sent. */
  async function sendBatch(queue: QueueName, messages: Prompt[]): Promise<string[]> {
    let entries = messages.map((message, index) => ({
      Id: String(index),
      MessageBody: serialize(message),
      MessageGroupId: message.projectId,
      // A repeated id is dropped for five minutes, even after the first was handled.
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
      for (const batch of pack<Prompt>(messages, BATCH_ENTRIES, BATCH_BYTES))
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
