import { randomUUID } from 'node:crypto';
import { packTasks, type TriageTask } from '../lib/ledger/work.ts';
import { describeChange } from '../lib/model/change.ts';
import { UnknownOutcome, type Reached } from '../lib/model/source.ts';
import { payForDismissals, refundDismissals } from '../lib/runtime/dismissal-hold.ts';
import { mapConcurrently } from '../lib/util/concurrent.ts';
import { wasRefused } from '../lib/util/errors.ts';
import { countsAsFailure, failsAlone, mayCarryOn } from '../lib/util/failures.ts';
import { groupBy } from '../lib/util/lists.ts';
import { plural } from '../lib/util/text.ts';
import { callsFor, tasksAbout, type Call } from './call.ts';
import { notOvertaken } from './recheck.ts';
import { historiesFor, notYetApplied, record, type Results } from './record.ts';
import { noteFailure, type TriageJob } from './triage-job.ts';

function reportRefusal(job: TriageJob, { change, tasks }: Call, ids: string[], why: string): void {
  const action = describeChange(change, job.policy.timeZone);
  const findings = ids.length === 1 ? `finding ${ids[0]}` : plural(ids.length, 'finding');
  job.problem('triage-refused', `Could not ${action} for ${findings} (rule "${tasks[0]?.rule}"). ${why}`);
}

/** Makes one call. A refused one is halved at once; one that fails otherwise is postponed. */
async function makeCall(job: TriageJob, call: Call, results: Results, unknown: Set<Call>): Promise<void> {
  job.checkTime();
  const reached: Reached = new Map();
  results.set(call, reached);
  const postpone = (): void => call.ids.filter((id) => !reached.has(id)).forEach((id) => job.postponed.add(id));
  if (job.watch.isOutage()) return postpone();
  try {
    const refused = await job.halve(call.ids, (ids) => {
      job.checkTime();
      return job.source.applyChange(job, { ...call, ids }, reached);
    });
    for (const [why, alike] of groupBy(refused, ({ error }) => error.message))
      reportRefusal(
        job,
        call,
        alike.flatMap(({ items }) => items).filter((id) => !reached.has(id)),
        why,
      );
    return job.watch.succeeded();
  } catch (error) {
    const cause = error instanceof UnknownOutcome ? error.cause : error;
    // A read that fails in between can follow a write that is held for approval.
    if (!wasRefused(error)) unknown.add(call);
    if (countsAsFailure(cause)) noteFailure(job, call.ids);
    const isKnownToFail = call.ids.every((id) => failsAlone(job.failures.get(id)));
    if (!mayCarryOn(cause, isKnownToFail)) throw cause;
    if (isKnownToFail) reportRefusal(job, call, call.ids, `${cause.message} The next sweep tries again.`);
    job.watch.failed(cause, isKnownToFail);
    return postpone();
  }
}

/** Makes the changes that have not been made, and returns the tasks that are still not done. */
export async function perform(
  job: TriageJob,
  { tasks: wanted, decidedAt }: { tasks: TriageTask[]; decidedAt: number },
  dismissalsToCome = 0,
): Promise<TriageTask[]> {
  const histories = await historiesFor(job, wanted);
  const due = tasksAbout(notYetApplied(wanted, histories), (id) => !job.postponed.has(id));
  const tasks = await notOvertaken(job, due, histories, decidedAt);
  if (tasks.length === 0 || !(await payForDismissals(job, tasks, dismissalsToCome)))
    return notYetApplied(wanted, histories);

  // Noted before any call is sent, and removed only once every outcome is recorded.
  const attempt = randomUUID();
  const sentAt = job.now();
  await job.projectLedger.attempts.put(attempt, { sentAt, tasks });
  const results: Results = new Map();
  const unknown = new Set<Call>();
  const calls = callsFor(tasks, job.earlierFailures);
  try {
    // A status can be set only once an expired dismissal is out of its way.
    for (const withdrawals of [true, false]) {
      const step = calls.filter(({ change }) => (change.kind === 'withdraw') === withdrawals);
      await mapConcurrently(step, job.source.concurrency, (call) => makeCall(job, call, results, unknown));
    }
  } finally {
    await record(job, results, histories, job.now());
    const partsOf = (some: Call[]): TriageTask[] =>
      notYetApplied(
        some.flatMap((call) => tasksAbout(call.tasks, (id) => call.ids.includes(id))),
        histories,
      );
    const inDoubt = packTasks(partsOf([...unknown])).flat();
    if (inDoubt.length > 0) await job.projectLedger.attempts.put(attempt, { sentAt: job.now(), tasks: inDoubt });
    else await job.projectLedger.attempts.delete([attempt]);
    await refundDismissals(job, partsOf(calls.filter((call) => !unknown.has(call))), sentAt);
  }
  return notYetApplied(wanted, histories);
}
