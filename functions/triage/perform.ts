/** Makes a list of changes in the source: each change once, none over a person's, and all within the limits. */
import { randomUUID } from 'node:crypto';
import { idsOf, narrowTasks, packTasks, type TriageRequest, type TriageTask } from '../lib/ledger/work.ts';
import { type AppliedChange, describeChange } from '../lib/model/change.ts';
import { type Reached, UnknownOutcome } from '../lib/model/source.ts';
import { overrulesNobody } from '../lib/policy/ownership.ts';
import { payForDismissals, refundDismissals } from '../lib/runtime/dismissal-hold.ts';
import type { Job } from '../lib/runtime/job.ts';
import { wasRefused } from '../lib/util/errors.ts';
import { countsAsFailure, failsAlone, mayCarryOn } from '../lib/util/failures.ts';
import { groupBy, mapConcurrently } from '../lib/util/lists.ts';
import { plural } from '../lib/util/text.ts';
import { SECOND_MS } from '../lib/util/time.ts';
import type { Call, CallResults, TriageJob } from './calls.ts';
import { addFailure, callsFor, historiesFor, notYetApplied, recordResults } from './calls.ts';

/** Those of the wanted changes that can be made now, and the histories of their findings. */
export async function dueChanges(
  job: TriageJob,
  { tasks, decidedAt }: TriageRequest,
): Promise<{ tasks: TriageTask[]; histories: Map<string, AppliedChange[]> }> {
  const histories = await historiesFor(job, tasks);
  const due = narrowTasks(notYetApplied(tasks, histories), (id) => !job.postponed.has(id));
  return { tasks: await withoutOvertaken(job, due, histories, decidedAt), histories };
}

/** Makes the changes that have not been made, and returns the tasks that are still not done. */
export async function perform(
  job: TriageJob,
  { tasks: wanted, decidedAt }: TriageRequest,
  dismissalsToCome = 0,
): Promise<TriageTask[]> {
  const { tasks, histories } = await dueChanges(job, { tasks: wanted, decidedAt });
  if (tasks.length === 0 || !(await payForDismissals(job, tasks, dismissalsToCome)))
    return notYetApplied(wanted, histories);

  // The attempt is stored before any call is sent, and removed only once every outcome is recorded. See `recover.ts`.
  const { attempts } = job.projectLedger;
  const key = randomUUID();
  const sentAt = job.now();
  await attempts.put(key, { kind: 'attempt', sentAt, tasks });
  const calls = callsFor(tasks, job.earlierFailures);
  const results: CallResults = new Map();
  const withUnknownOutcome = new Set<Call>();
  try {
    // Withdrawals go first: a status can be set only once an ended dismissal is out of the way.
    for (const isWithdrawal of [true, false]) {
      const step = calls.filter(({ change }) => (change.kind === 'withdraw') === isWithdrawal);
      await mapConcurrently(step, job.source.concurrency, (call) => makeCall(job, call, results, withUnknownOutcome));
    }
  } finally {
    await recordResults(job, results, histories, job.now());
    const leftOf = (some: Call[]): TriageTask[] =>
      notYetApplied(
        some.flatMap((call) => narrowTasks(call.tasks, (id) => call.ids.includes(id))),
        histories,
      );
    const toRecover = packTasks(leftOf([...withUnknownOutcome])).flat();
    if (toRecover.length > 0) await attempts.put(key, { kind: 'attempt', sentAt: job.now(), tasks: toRecover });
    else await attempts.delete([key]);
    await refundDismissals(job, leftOf(calls.filter((call) => !withUnknownOutcome.has(call))), sentAt);
  }
  return notYetApplied(wanted, histories);
}

/**
 * Each call carries a guard on the finding's current value, but a guard cannot see that a person has set a value and then
 * set it back. Nobody does both within 30 seconds, so only an older decision is checked against a fresh read.
 */
const JUST_DECIDED_MS = 30 * SECOND_MS;

/** Whether a decision is so recent that it needs no second look at the source. */
export function isJustDecided(decidedAt: number | undefined, now: number): boolean {
  return decidedAt !== undefined && now - decidedAt <= JUST_DECIDED_MS;
}

export function isLink({ change }: TriageTask): boolean {
  return change.kind === 'link';
}

/** Drops the changes that a person has overtaken while they waited. A link overwrites nothing, so it always stays. */
async function withoutOvertaken(
  job: Job,
  tasks: TriageTask[],
  histories: ReadonlyMap<string, AppliedChange[]>,
  decidedAt: number | undefined,
): Promise<TriageTask[]> {
  const ids = idsOf(tasks.filter((task) => !isLink(task)));
  if (ids.length === 0 || isJustDecided(decidedAt, job.now())) return tasks;
  const { findings } = await job.source.read(job.project, { ids });
  return narrowTasks(tasks, (id, task) => {
    const triage = findings.get(id)?.[0].triage;
    return (
      isLink(task) || (triage !== undefined && overrulesNobody(task.change, triage, histories.get(id) ?? [], decidedAt))
    );
  });
}

/** Makes one call. If the source refuses it, it is halved at once. If it fails in another way, its findings are postponed. */
async function makeCall(
  job: TriageJob,
  call: Call,
  results: CallResults,
  withUnknownOutcome: Set<Call>,
): Promise<void> {
  job.checkTime();
  const reached: Reached = new Map();
  results.set(call, reached);
  const unchanged = (ids: string[]): string[] => ids.filter((id) => !reached.has(id));
  const postpone = (): void => unchanged(call.ids).forEach((id) => job.postponed.add(id));
  if (job.failureTracker.isOutage()) return postpone();
  try {
    const refused = await job.halve(call.ids, (ids) => {
      job.checkTime();
      return job.source.applyChange(job, { ...call, ids }, reached);
    });
    for (const [why, alike] of groupBy(refused, ({ error }) => error.message))
      reportRefusal(job, call, unchanged(alike.flatMap(({ items }) => items)), why);
    return job.failureTracker.succeeded();
  } catch (error) {
    const cause = error instanceof UnknownOutcome ? error.cause : error;
    // Even a failed read leaves the outcome unknown: it can follow a write that the source holds for approval.
    if (!wasRefused(error)) withUnknownOutcome.add(call);
    if (countsAsFailure(cause)) addFailure(job, call.ids);
    const isKnownToFail = call.ids.every((id) => failsAlone(job.failures.get(id)));
    if (!mayCarryOn(cause, isKnownToFail)) throw cause;
    if (isKnownToFail) reportRefusal(job, call, call.ids, `${cause.message} The next sweep tries again.`);
    job.failureTracker.failed(cause, isKnownToFail);
    return postpone();
  }
}

function reportRefusal(job: TriageJob, { change, tasks }: Call, ids: string[], why: string): void {
  const action = describeChange(change, job.policy.timeZone);
  const findings = ids.length === 1 ? `finding ${ids[0]}` : plural(ids.length, 'finding');
  job.problem('triage-refused', `Could not ${action} for ${findings} (rule "${tasks[0]?.rule}"). ${why}`);
}
