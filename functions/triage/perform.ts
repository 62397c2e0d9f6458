import { randomUUID } from 'node:crypto';
import { readHistories } from '../lib/assess.ts';
import { mapConcurrently } from '../lib/concurrent.ts';
import { isPermanent } from '../lib/errors.ts';
import type { Event } from '../lib/events.ts';
import type { Job } from '../lib/job.ts';
import { idsOf, type TriageTask } from '../lib/ledger/work.ts';
import { unique } from '../lib/lists.ts';
import { alreadyMade, describeChange, type Made } from '../lib/policy/change.ts';
import { historyAfter } from '../lib/policy/undo.ts';
import { plural } from '../lib/text.ts';
import { apply, Unsent } from './apply.ts';
import { type Call, callsFor, type Reached } from './call.ts';
import { payForDismissals, refundDismissals } from './dismissal-budget.ts';
import { notOvertaken } from './recheck.ts';
import { recover } from './recover.ts';

type Results = Map<Call, Reached>;
type Histories = Map<string, Made[]>;

async function historiesFor(job: Job, tasks: TriageTask[]): Promise<Histories> {
  return new Map(await readHistories(job, job.project, idsOf(tasks)));
}

function notYetMade(tasks: TriageTask[], histories: Histories): TriageTask[] {
  return tasks
    .map((task) => ({
      ...task,
      findings: task.findings.filter(({ id }) => !alreadyMade(histories.get(id) ?? [], task)),
    }))
    .filter((task) => task.findings.length > 0);
}

async function record(job: Job, results: Results, histories: Histories, at: number): Promise<void> {
  const changed = new Set<string>();
  const events: Event[] = [];
  for (const [call, reached] of results) {
    for (const { findings, change, rule, reason, silences } of call.tasks) {
      const done: string[] = [];
      for (const { id, isNew } of findings) {
        const history = histories.get(id) ?? [];
        if (!reached.has(id) || alreadyMade(history, { change, rule, reason })) continue;
        histories.set(
          id,
          historyAfter(history, { change, rule, reason, silences, at, wasNew: isNew, ...reached.get(id) }),
        );
        changed.add(id);
        done.push(id);
      }
      for (const pending of [false, true]) {
        const ids = done.filter((id) => Boolean(reached.get(id)?.pending) === pending);
        if (ids.length > 0)
          events.push({
            type: 'triaged',
            project: job.name,
            change: change.kind,
            rule,
            reason,
            findings: ids,
            pending,
          });
      }
    }
  }
  await job.own.history.putMany([...changed].map((id) => [id, histories.get(id) ?? []]));
  for (const event of events) job.report(event);
}

/** Records the outcome of calls that an earlier invocation sent and did not live to record. */
export async function settleAttempts(job: Job): Promise<void> {
  for (const { key, value } of await job.own.attempts.list()) {
    const histories = await historiesFor(job, value.tasks);
    const calls = callsFor(job, notYetMade(value.tasks, histories));
    const recovered = await mapConcurrently(
      calls,
      job.policy.polaris.concurrency,
      async (call) => [call, await recover(job, call, value.sentAt)] as const,
    );
    await record(job, new Map(recovered), histories, value.sentAt);
    await job.own.attempts.delete([key]);
    await refundDismissals(job, notYetMade(value.tasks, histories), value.sentAt);
  }
}

async function makeCall(job: Job, call: Call, results: Results, unknown: Set<Call>): Promise<void> {
  job.checkTime();
  const reached: Reached = new Map();
  results.set(call, reached);
  try {
    await apply(job, call, reached);
  } catch (error) {
    // A failed read-back follows a write that did happen.
    if (!(error instanceof Unsent)) unknown.add(call);
    const cause = error instanceof Unsent ? error.cause : error;
    if (unknown.has(call) || !isPermanent(cause)) throw cause;
    const action = describeChange(call.change, job.policy.timeZone);
    job.problem(
      'triage-refused',
      `Could not ${action} for ${plural(call.ids.length, 'finding')} (rule "${call.tasks[0]?.rule}"). ${cause.message}`,
    );
  }
}

/** Makes the changes that have not been made, and returns the tasks that are still not done. */
export async function perform(
  job: Job,
  { tasks: wanted, decidedAt }: { tasks: TriageTask[]; decidedAt: number },
  dismissalsToCome = 0,
): Promise<TriageTask[]> {
  const histories = await historiesFor(job, wanted);
  const tasks = await notOvertaken(job, notYetMade(wanted, histories), histories, decidedAt);
  if (tasks.length === 0 || !(await payForDismissals(job, tasks, dismissalsToCome)))
    return notYetMade(wanted, histories);

  // Noted before any call is sent, and removed only once every outcome is recorded.
  const attempt = randomUUID();
  const sentAt = job.now();
  await job.own.attempts.put(attempt, { sentAt, tasks });
  const results: Results = new Map();
  const unknown = new Set<Call>();
  const calls = callsFor(job, tasks);
  try {
    // A status can be set only once an expired dismissal is out of its way.
    for (const withdrawals of [true, false]) {
      const step = calls.filter(({ change }) => (change.kind === 'withdraw') === withdrawals);
      await mapConcurrently(step, job.policy.polaris.concurrency, (call) => makeCall(job, call, results, unknown));
    }
  } finally {
    await record(job, results, histories, job.now());
    const inDoubt = unique([...unknown].flatMap((call) => call.tasks));
    if (inDoubt.length > 0)
      await job.own.attempts.put(attempt, { sentAt: job.now(), tasks: notYetMade(inDoubt, histories) });
    else await job.own.attempts.delete([attempt]);
    await refundDismissals(
      job,
      notYetMade(
        tasks.filter((task) => !inDoubt.includes(task)),
        histories,
      ),
      sentAt,
    );
  }
  return notYetMade(wanted, histories);
}
