import { isDeepStrictEqual } from 'node:util';
import { messageOf, RetryLater } from '../errors.ts';
import type { Report } from '../events.ts';
import type { Invocation } from '../job.ts';
import { unique } from '../lists.ts';
import type { QueueName } from '../queues.ts';
import { truncate } from '../text.ts';
import { HOUR_MS } from '../time.ts';

const MAX_MESSAGES = 20;

/** Runs one project's work and keeps in the ledger what went wrong with it, for `status` to show. */
export async function notingTroubles(
  queue: QueueName,
  projectId: string,
  invocation: Invocation,
  work: (invocation: Invocation) => Promise<void>,
): Promise<void> {
  const { runtime } = invocation;
  const found: string[] = [];
  const report: Report = (event) => {
    if (event.type === 'problem') found.push(event.message);
    runtime.report(event);
  };

  async function note(): Promise<void> {
    const key = `${projectId} ${queue}`;
    const messages = unique(found)
      .slice(0, MAX_MESSAGES)
      .map((message) => truncate(message, 1000));
    const stored = (await runtime.ledger.troubles.get(key))?.value;
    if (messages.length === 0) await runtime.ledger.troubles.delete(stored ? [key] : []);
    else if (!stored || !isDeepStrictEqual(stored.messages, messages) || runtime.now() - stored.at > HOUR_MS) {
      await runtime.ledger.troubles.put(key, { projectId, at: runtime.now(), messages });
    }
  }

  try {
    await work({ ...invocation, runtime: { ...runtime, report } });
  } catch (error) {
    if (!(error instanceof RetryLater)) found.push(messageOf(error));
    throw error;
  } finally {
    await note().catch((error: unknown) =>
      runtime.report({ type: 'warning', message: `The project's status could not be noted: ${messageOf(error)}` }),
    );
  }
}
