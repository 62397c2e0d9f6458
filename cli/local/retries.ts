/** A message that was not handled. */
export interface Unfinished {
  projectId?: string;
  message: string;
}

export interface Retries {
  deferred(event: Unfinished & { messageId: string; waitMs: number }): void;
  delivering(messageIds: string[]): void;
  crashed(message: string, messageIds: string[]): void;
  anyDueSoon(): boolean;
  unfinished(): Unfinished[];
}

/** SQS rounds a wait up to whole seconds. A message that is later than this has gone to the dead-letter queue. */
const LATE_MS = 2000;

/** Follows the messages that went back to their queue, to know which are worth waiting for. */
export function watchRetries(patienceMs: number): Retries {
  const waiting = new Map<string, Unfinished & { dueAt: number | undefined }>();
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
    crashed(message, messageIds) {
      for (const id of messageIds) if (!waiting.has(id)) waiting.set(id, { message, dueAt: undefined });
    },
    anyDueSoon: () => [...waiting.values()].some(({ dueAt }) => dueAt !== undefined && Date.now() < dueAt + LATE_MS),
    unfinished: () => [...waiting.values()].map(({ projectId, message }) => ({ projectId, message })),
  };
}
