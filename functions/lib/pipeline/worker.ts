import { processPartialResponse, SqsFifoPartialProcessorAsync } from '@aws-lambda-powertools/batch';
import type { SQSBatchResponse, SQSRecord } from 'aws-lambda';
import * as z from 'zod';
import { jsonOf } from '../http/exchange.ts';
import type { ProjectMessage, QueueName } from '../model/messages.ts';
import { mapConcurrently } from '../util/concurrent.ts';
import { CredentialsError, messageOf, RetryLater } from '../util/errors.ts';
import { groupBy } from '../util/lists.ts';
import { backoffMs, UnreadableMessage } from './backoff.ts';
import type { Invocation } from './job.ts';
import { keepingErrors } from './last-errors.ts';
import type { Runtime } from './runtime.ts';
import { type Handler, wrap } from './wrap.ts';

export interface Worker<Message> {
  queue: QueueName;
  schema: z.ZodType<Message>;
  work(message: Message, invocation: Invocation): Promise<void>;
}

/** Projects of one batch that are worked on side by side. */
const CONCURRENT_PROJECTS = 3;

const recordShape = z.object({
  messageId: z.string(),
  receiptHandle: z.string(),
  body: z.string(),
  attributes: z.object({ ApproximateReceiveCount: z.string(), MessageGroupId: z.string() }),
});
const eventSchema = z.object({
  Records: z.array(z.custom<SQSRecord>((record) => recordShape.safeParse(record).success)),
});

interface Outcome extends SQSBatchResponse {
  error?: unknown;
}

function readMessage<Message>(schema: z.ZodType<Message>, record: SQSRecord): Message {
  const parsed = schema.safeParse(jsonOf(record.body));
  if (parsed.success) return parsed.data;
  const at = parsed.error.issues[0]?.path.join('.') || 'its body';
  throw new UnreadableMessage(
    `Message ${record.messageId} is not one that this version reads (at ${at}). It will end in the dead-letter queue.`,
  );
}

/** Handles one project's records in order. After a failure, the rest of them go back to the queue unhandled. */
async function handleGroup<Message extends ProjectMessage>(
  worker: Worker<Message>,
  records: SQSRecord[],
  invocation: Invocation,
): Promise<Outcome> {
  const { queues, emit } = invocation.runtime;
  const processor = new SqsFifoPartialProcessorAsync();
  const { batchItemFailures } = await processPartialResponse(
    { Records: records },
    async (record: SQSRecord) => {
      const message = readMessage(worker.schema, record);
      await keepingErrors(worker.queue, message.projectId, invocation, (noting) => worker.work(message, noting));
    },
    processor,
    { skipGroupOnError: true, throwOnFullBatchFailure: false },
  );
  const failed = records.filter(({ messageId }) =>
    batchItemFailures.some(({ itemIdentifier }) => itemIdentifier === messageId),
  );
  const [error] = processor.errors;
  const waitMs = backoffMs(error, Number(failed[0]?.attributes.ApproximateReceiveCount));
  for (const { messageId, receiptHandle, attributes } of failed) {
    const projectId = attributes.MessageGroupId ?? '';
    emit({
      type: 'deferred',
      messageId,
      projectId,
      waitMs,
      failed: !(error instanceof RetryLater),
      message: messageOf(error),
    });
    await queues.delay(worker.queue, receiptHandle, waitMs).catch((cause: unknown) => {
      emit({
        type: 'warning',
        message: `Message ${messageId} waits for its full visibility timeout: ${messageOf(cause)}`,
      });
    });
  }
  return { batchItemFailures, error };
}

/** The handler of a function that a FIFO queue feeds. */
export function workerHandler<Message extends ProjectMessage>(
  getRuntime: () => Runtime,
  worker: Worker<Message>,
): Handler<SQSBatchResponse> {
  return wrap(getRuntime, async (event, invocation) => {
    const groups = groupBy(eventSchema.parse(event).Records, (record) => record.attributes.MessageGroupId);
    const outcomes = await mapConcurrently([...groups.values()], CONCURRENT_PROJECTS, (records) =>
      handleGroup(worker, records, invocation),
    );
    // Reported batch failures do not count as Lambda errors, and a dead token must not pass quietly.
    for (const { error } of outcomes) if (error instanceof CredentialsError) throw error;
    return { batchItemFailures: outcomes.flatMap((outcome) => outcome.batchItemFailures) };
  });
}
