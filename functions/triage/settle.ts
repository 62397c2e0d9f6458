import type { TriageTask } from '../lib/ledger/work.ts';
import { sourceKindOf } from '../lib/model/source-kind.ts';
import type { Stored } from '../lib/model/store.ts';
import { refundDismissals } from '../lib/runtime/dismissal-hold.ts';
import { mapConcurrently } from '../lib/util/concurrent.ts';
import { mayConcernOneItem, RetryLater } from '../lib/util/errors.ts';
import { failsAlone } from '../lib/util/failures.ts';
import { capitalize } from '../lib/util/text.ts';
import { callsFor, tasksAbout, type Call } from './call.ts';
import { historiesFor, notYetApplied, record } from './record.ts';
import { recover, type Recovered } from './recover.ts';
import type { TriageJob } from './triage-job.ts';

async function recoverOrWait(job: TriageJob, call: Call, sentAt: number): Promise<Recovered> {
  try {
    return await recover(job, call, sentAt);
  } catch (error) {
    if (!(error instanceof RetryLater) && !mayConcernOneItem(error)) throw error;
    if (!call.ids.every((id) => failsAlone(job.earlierFailures.get(id)))) job.watch.retryLater(error);
    else
      job.problem(
        'triage-refused',
        `${capitalize(sourceKindOf(job.project).name)} keeps failing to triage finding ${call.ids[0]}. ${error.message}`,
      );
    return { reached: new Map(), unsettled: call.ids };
  }
}

/** Records the outcome of calls that an earlier invocation sent. Findings whose outcome is still unknown are postponed. */
export async function settleAttempts(
  job: TriageJob,
  attempts: Stored<{ sentAt: number; tasks: TriageTask[] }>[],
): Promise<void> {
  for (const { key, value } of attempts) {
    const { sentAt, tasks } = value;
    const histories = await historiesFor(job, tasks);
    const recovered = await mapConcurrently(
      callsFor(notYetApplied(tasks, histories), job.earlierFailures),
      job.source.concurrency,
      async (call) => ({ call, ...(await recoverOrWait(job, call, sentAt)) }),
    );
    for (const { call, reached } of recovered) await job.source.keepRecovered?.(job, call, reached, sentAt);
    await record(job, new Map(recovered.map(({ call, reached }) => [call, reached])), histories, sentAt);

    const unsettled = new Set(recovered.flatMap((one) => one.unsettled));
    const notApplied = notYetApplied(tasks, histories);
    for (const id of unsettled) job.postponed.add(id);
    if (unsettled.size === 0) await job.projectLedger.attempts.delete([key]);
    else
      await job.projectLedger.attempts.put(key, { sentAt, tasks: tasksAbout(notApplied, (id) => unsettled.has(id)) });
    await refundDismissals(
      job,
      tasksAbout(notApplied, (id) => !unsettled.has(id)),
      sentAt,
    );
  }
}
