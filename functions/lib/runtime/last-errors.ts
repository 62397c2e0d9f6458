/** Keeps in the ledger what went wrong in a project's last work, for `status` to show. */

import { isDeepStrictEqual } from 'node:util';
import type { QueueName } from '../model/messages.ts';
import { messageOf } from '../util/errors.ts';
import { unique } from '../util/lists.ts';
import { truncate } from '../util/text.ts';
import { HOUR_MS } from '../util/time.ts';
import type { Runtime } from './runtime.ts';

const MAX_MESSAGES = 20;

interface ErrorFlags {
  hasDeadLetter: boolean;
  isOfSweep: boolean;
}

export interface LastErrors extends ErrorFlags {
  messages: string[];
  /** No messages and no dead letter clear the item. A failure to write it is only a warning. */
  replace(messages: string[], flags: Partial<ErrorFlags>): Promise<void>;
}

export async function openLastErrors(
  { ledger, emit, now }: Runtime,
  queue: QueueName,
  projectId: string,
): Promise<LastErrors> {
  const key = `${projectId} ${queue}`;
  const warn = (error: unknown): undefined => {
    emit({ type: 'warning', message: `The project's status could not be noted: ${messageOf(error)}` });
  };
  const stored = (await ledger.lastErrors.get(key).catch(warn))?.value;

  async function write(found: string[], { hasDeadLetter, isOfSweep }: Partial<ErrorFlags>): Promise<void> {
    const messages = unique(found)
      .slice(0, MAX_MESSAGES)
      .map((message) => truncate(message, 1000));
    if (messages.length === 0 && !hasDeadLetter) return ledger.lastErrors.delete(stored ? [key] : []);
    const item = {
      projectId,
      at: now(),
      messages,
      ...(hasDeadLetter && { hasDeadLetter }),
      ...(isOfSweep && { isOfSweep }),
    };
    const isCurrent = stored && isDeepStrictEqual({ ...item, at: stored.at }, stored) && item.at - stored.at <= HOUR_MS;
    return isCurrent ? undefined : ledger.lastErrors.put(key, item);
  }

  return {
    messages: stored?.messages ?? [],
    hasDeadLetter: stored?.hasDeadLetter === true,
    isOfSweep: stored?.isOfSweep === true,
    replace: (...what) => write(...what).catch(warn),
  };
}
