import type { SQSBatchResponse, SQSRecord } from 'aws-lambda';
import * as z from 'zod';
import type { Messages, QueueName } from '../model/messages.ts';
import { CredentialsError, messageOf } from '../util/errors.ts';
import { jsonOf } from '../util/http/exchange.ts';
import { groupBy, mapConcurrently } from '../util/lists.ts';
import { truncate } from '../util/text.ts';
import { afterWait, attempt, type Setback, type Worker } from './attempt.ts';
import type { Invocation } from './job.ts';
import type { Runtime } from './runtime.ts';
import { type Handler, wrap } from './wrap.ts';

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

interface Outcome {
  handedBack: SQSRecord[];
  error?: unknown;
}

function unreadable(record: SQSRecord, { issues }: z.ZodError): Setback {
  const at = issues[0]?.path.join('.') || 'its body';
  const error = new Error(
    `Message ${record.messageId} is not one that this version reads (at ${at}). It will end in the dead-letter queue.`,
  );
  // No wait makes the message readable.
  return { how: 'hand-back', waitMs: 0, isFailure: true, error };
}

/** Returns whether the record goes back to its queue. */
async function defer<Q extends QueueName>(
  { queues, emit, now, policy }: Runtime,
  queue: Q,
  record: SQSRecord,
  message: Messages[Q] | undefined,
  { how, waitMs, isFailure, error }: Setback,
): Promise<boolean> {
  const { messageId, receiptHandle, attributes } = record;
  const why = messageOf(error);
  const warn = (what: string, cause: unknown): void =>
    emit({ type: 'warning', message: `Message ${messageId} ${what}: ${messageOf(cause)}` });
  if (how === 'renew' && message) {
    const times = (message.renewed?.times ?? 0) + 1;
    const renewed = { times, notBefore: now() + waitMs, waitMs, why: truncate(why, 1000) };
    try {
      await queues.send(queue, [{ ...message, renewed }]);
      return false;
    } catch (cause) {
      warn('could not be renewed', cause);
    }
  }
  const projectId = attributes.MessageGroupId ?? '';
  const untilNextTryMs = how === 'drop' ? policy.schedule.sweep : waitMs;
  emit({ type: 'deferred', messageId, projectId, failed: isFailure, waitMs: untilNextTryMs, message: why });
  if (how === 'drop') return false;
  await queues
    .delay(queue, receiptHandle, waitMs)
    .catch((cause: unknown) => warn('waits for its full visibility timeout', cause));
  return true;
}

/** Handles one project's records in order. Once a record must wait, the later records wait as long, untried. */
async function handleGroup<Q extends QueueName>(
  worker: Worker<Q>,
  records: SQSRecord[],
  invocation: Invocation,
): Promise<Outcome> {
  const outcome: Outcome = { handedBack: [] };
  let blocking: Setback | undefined;
  for (const record of records) {
    const { data: message, error } = worker.schema.safeParse(jsonOf(record.body));
    const receives = Number(record.attributes.ApproximateReceiveCount);
    let setback: Setback | undefined;
    if (blocking) {
      const how = message ? afterWait({ receives, renewals: message.renewed?.times ?? 0 }) : 'hand-back';
      setback = { ...blocking, how, isFailure: false };
    } else setback = error ? unreadable(record, error) : await attempt(worker, message, receives, invocation);
    if (!setback) continue;
    outcome.error = setback.error;
    if (setback.how !== 'drop') blocking ??= setback;
    if (await defer(invocation.runtime, worker.queue, record, message, setback)) outcome.handedBack.push(record);
  }
  return outcome;
}

/** The handler of a function that a FIFO queue feeds. */
export function workerHandler<Q extends QueueName>(
  getRuntime: () => Runtime,
  worker: Worker<Q>,
): Handler<SQSBatchResponse> {
  return wrap(getRuntime, async (event, invocation) => {
    const { Records: records } = eventSchema.parse(event);
    const groups = groupBy(records, (record) => record.attributes.MessageGroupId);
    const outcomes = await mapConcurrently([...groups.values()], CONCURRENT_PROJECTS, (group) =>
      handleGroup(worker, group, invocation),
    );
    const handedBack = outcomes.flatMap((outcome) => outcome.handedBack);
    const rejection = outcomes.map(({ error }) => error).find((error) => error instanceof CredentialsError);
    // Throwing hands back the whole batch, so a dead token throws only if every record is handed back anyway.
    if (rejection && handedBack.length === records.length) throw rejection;
    if (rejection) invocation.runtime.emit({ type: 'credentials-rejected', message: rejection.message });
    return { batchItemFailures: handedBack.map(({ messageId }) => ({ itemIdentifier: messageId })) };
  });
}
