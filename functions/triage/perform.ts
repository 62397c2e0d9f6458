import { randomUUID } from 'node:crypto';
import { mapConcurrently } from '../lib/concurrent.ts';
import { wasRefused } from '../lib/errors.ts';
import { countsAsFailure, failsAlone, mayCarryOn } from '../lib/isolation/failures.ts';
import { packTasks, type TriageTask } from '../lib/ledger/work.ts';
import { groupBy } from '../lib/lists.ts';
import { describeChange } from '../lib/policy/change.ts';
import { plural } from '../lib/text.ts';
import { apply, UnknownOutcome } from './apply.ts';
import { type Call, callsFor, type Reached, tasksAbout } from './call.ts';
import { payForDismissals, refundDismissals } from './dismissal-budget.ts';
import { notOvertaken } from './recheck.ts';
import { historiesFor, notYetMade, record, type Results } from './record.ts';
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
      return apply(job, call, ids, reached);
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
  const due = tasksAbout(notYetMade(wanted, histories), (id) => !job.postponed.has(id));
  const tasks = await notOvertaken(job, due, histories, decidedAt);
  if (tasks.length === 0 || !(await payForDismissals(job, tasks, dismissalsToCome)))
    return notYetMade(wanted, histories);

  // Noted before any call is sent, and removed only once every outcome is recorded.
  const attempt = randomUUID();
  const sentAt = job.now();
  await job.own.attempts.put(attempt, { sentAt, tasks });
  const results: Results = new Map();
  const unknown = new Set<Call>();
  const calls = callsFor(job, tasks, job.earlierFailures);
  try {
    // A status can be set only once an expired dismissal is out of its way.
    for (const withdrawals of [true, false]) {
      const step = calls.filter(({ change }) => (change.kind === 'withdraw') === withdrawals);
      await mapConcurrently(step, job.policy.polaris.concurrency, (call) => makeCall(job, call, results, unknown));
    }
  } finally {
    await record(job, results, histories, job.now());
    const partsOf = (some: Call[]): TriageTask[] =>
      notYetMade(
        some.flatMap((call) => tasksAbout(call.tasks, (id) => call.ids.includes(id))),
        histories,
      );
    const inDoubt = packTasks(partsOf([...unknown])).flat();
    if (inDoubt.length > 0) await job.own.attempts.put(attempt, { sentAt: job.now(), tasks: inDoubt });
    else await job.own.attempts.delete([attempt]);
    await refundDismissals(job, partsOf(calls.filter((call) => !unknown.has(call))), sentAt);
  }
  return notYetMade(wanted, histories);
}
