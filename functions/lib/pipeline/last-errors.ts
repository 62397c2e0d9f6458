import { isDeepStrictEqual } from 'node:util';
import type { Emit } from '../model/events.ts';
import type { QueueName } from '../model/messages.ts';
import { messageOf, RetryLater } from '../util/errors.ts';
import { unique } from '../util/lists.ts';
import { truncate } from '../util/text.ts';
import { HOUR_MS } from '../util/time.ts';
import type { Invocation } from './job.ts';

const MAX_MESSAGES = 20;

/** Runs one project's work and keeps in the ledger what went wrong with it, for `status` to show. */
export async function keepingErrors(
  queue: QueueName,
  projectId: string,
  invocation: Invocation,
  work: (invocation: Invocation) => Promise<void>,
): Promise<void> {
  const { runtime } = invocation;
  const found: string[] = [];
  const emit: Emit = (event) => {
    if (event.type === 'problem') found.push(event.message);
    runtime.emit(event);
  };

  async function note(): Promise<void> {
    const key = `${projectId} ${queue}`;
    const messages = unique(found)
      .slice(0, MAX_MESSAGES)
      .map((message) => truncate(message, 1000));
    const stored = (await runtime.ledger.lastErrors.get(key))?.value;
    if (messages.length === 0) await runtime.ledger.lastErrors.delete(stored ? [key] : []);
    else if (!stored || !isDeepStrictEqual(stored.messages, messages) || runtime.now() - stored.at > HOUR_MS) {
      await runtime.ledger.lastErrors.put(key, { projectId, at: runtime.now(), messages });
    }
  }

  try {
    await work({ ...invocation, runtime: { ...runtime, emit } });
  } catch (error) {
    if (!(error instanceof RetryLater)) found.push(messageOf(error));
    throw error;
  } finally {
    await note().catch((error: unknown) =>
      runtime.emit({ type: 'warning', message: `The project's status could not be noted: ${messageOf(error)}` }),
    );
  }
}
