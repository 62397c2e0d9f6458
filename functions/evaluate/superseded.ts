/** After an outage, many sweeps of one project wait in the queue. The first does the work of all. */

import type { EvaluateMessage } from '../lib/model/messages.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';

function keyOf({ projectId, pass }: EvaluateMessage): string {
  return `${projectId} ${pass}`;
}

/** Whether the same kind of pass has been made since the message was sent, and knew of the same scans. */
export async function isSuperseded({ ledger }: Runtime, message: EvaluateMessage): Promise<boolean> {
  const { projectId, pass, sentAt, missing, scanSeenAt = 0 } = message;
  if (pass === 'poll' || missing) return false;
  const visit = await ledger.visits.get(keyOf(message));
  if (!visit || visit.value.at <= sentAt) return false;
  return scanSeenAt <= ((await ledger.progress.get(projectId))?.value.savedAt ?? 0);
}

/** Notes a finished pass, unless it was for the latest message, which no other can be waiting behind. */
export async function noteVisit({ ledger }: Runtime, message: EvaluateMessage, startedAt: number): Promise<void> {
  if (message.pass !== 'poll' && (await ledger.passes.get(message.pass))?.value.at !== message.sentAt)
    await ledger.visits.put(keyOf(message), { at: startedAt });
}
