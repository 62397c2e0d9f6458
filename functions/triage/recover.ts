import { mapConcurrently } from '../lib/concurrent.ts';
import type { Job } from '../lib/job.ts';
import { shows, traceOf } from '../lib/polaris/triage.ts';
import { CLOCK_SLACK_MS } from '../lib/policy/ownership.ts';
import { type Call, type Reached, readTriage } from './call.ts';

/** Finds out what a call did whose answer was never recorded, so that it is neither repeated nor forgotten. */
export async function recover(job: Job, call: Call, sentAt: number): Promise<Reached> {
  const { change, scope } = call;
  const current = [...(await readTriage(job, call, call.ids))];
  const reached: Reached = new Map();
  for (const [id, triage] of current) {
    // A status that a person set looks the same as ours, unless the comment tells them apart.
    const contested = change.kind === 'status' || (change.kind === 'dismiss' && triage.comment !== change.comment);
    if (shows(change, triage)) reached.set(id, contested ? { contested } : {});
  }

  // The change may also await approval, or have been reversed or commented over. Only the history shows that.
  const check = async (id: string): Promise<void> => {
    const trace = await traceOf(job.polaris, scope, id, change, sentAt - CLOCK_SLACK_MS);
    if (trace !== 'none') reached.set(id, change.kind === 'dismiss' && trace === 'sent' ? { pending: true } : {});
  };
  const [sample, ...rest] = current.map(([id]) => id).filter((id) => !reached.has(id));
  if (sample) await check(sample);
  // With no trace on any finding, the call never landed.
  if (reached.size > 0) await mapConcurrently(rest, job.policy.polaris.concurrency, check);
  return reached;
}
