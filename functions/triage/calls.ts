/**
 * Groups tasks into calls to the source, and records what the calls did. A source answers for a whole call, so one bad
 * finding can fail 499 others. Failures are therefore stored by finding, and the next try uses smaller calls.
 */
import { isDeepStrictEqual } from 'node:util';
import type { CallRecord, TriageTask } from '../lib/ledger/work.ts';
import { findingById, FINDINGS_PER_TASK, idsOf, narrowTasks, storeAwaitingApproval } from '../lib/ledger/work.ts';
import { isAlreadyApplied, type AppliedChange } from '../lib/model/change.ts';
import type { Event } from '../lib/model/events.ts';
import type { Reached, TriageCall } from '../lib/model/source.ts';
import type { Stored } from '../lib/model/store.ts';
import { historyAfter } from '../lib/policy/effect.ts';
import { readOwnChanges } from '../lib/runtime/assess.ts';
import type { Job } from '../lib/runtime/job.ts';
import type { Failure, FailureWatch, Halver } from '../lib/util/failures.ts';
import { afterFailure, createHalver, splitIntoCalls, watchFailures } from '../lib/util/failures.ts';
import { groupBy, unique } from '../lib/util/lists.ts';
import { DAY_MS } from '../lib/util/time.ts';

const FAILURES_KEY = 'failures';
/** Failures that are older are ignored. A finding that keeps failing is tried at each sweep, which renews them. */
const FAILURES_VALID_MS = 2 * DAY_MS;
/** Keeps the item under DynamoDB's 400 KB. */
const MAX_FAILURES = 5000;
const MAX_REFUSALS_IN_A_ROW = 40;

/** A job, with what this invocation knows of calls that went wrong. */
export interface TriageJob extends Job {
  /** By finding id: the failures as they were when the invocation began, and as they are now. */
  earlierFailures: ReadonlyMap<string, Failure>;
  failures: Map<string, Failure>;
  hasStoredFailures: boolean;
  /** Findings whose changes wait for the next try, because a call was not made or its outcome is unknown. */
  postponed: Set<string>;
  failureTracker: FailureWatch;
  halve: Halver;
}

export function triageJob(job: Job, records: Stored<CallRecord>[]): TriageJob {
  const stored = records.map(({ value }) => value).find((record) => record.kind === 'failures');
  const isValid = stored && job.now() - stored.savedAt < FAILURES_VALID_MS;
  const earlierFailures = new Map(Object.entries(isValid ? stored.failures : {}));
  return {
    ...job,
    earlierFailures,
    failures: new Map(earlierFailures),
    hasStoredFailures: stored !== undefined,
    postponed: new Set(),
    failureTracker: watchFailures(),
    halve: createHalver((error) => error.permanent, MAX_REFUSALS_IN_A_ROW),
  };
}

export function addFailure(job: TriageJob, ids: string[]): void {
  for (const id of ids) job.failures.set(id, afterFailure(job.earlierFailures.get(id), ids.length));
}

/** After a call that worked. If another call for the finding has failed in this invocation, that failure stays. */
function clearFailure(job: TriageJob, id: string): void {
  if (job.failures.get(id) === job.earlierFailures.get(id)) job.failures.delete(id);
}

export async function saveFailures(job: TriageJob): Promise<void> {
  const { attempts } = job.projectLedger;
  if (job.failures.size === 0) return attempts.delete(job.hasStoredFailures ? [FAILURES_KEY] : []);
  if (isDeepStrictEqual(job.failures, job.earlierFailures)) return undefined;
  const failures = Object.fromEntries([...job.failures].slice(-MAX_FAILURES));
  return attempts.put(FAILURES_KEY, { kind: 'failures', savedAt: job.now(), failures });
}

export interface Call extends TriageCall {
  /** The tasks that the call serves: two rules can want the same change. */
  tasks: TriageTask[];
}

/** Findings with the same change and branch share a call. Those that have failed before go last, in smaller calls. */
export function callsFor(tasks: TriageTask[], failures: ReadonlyMap<string, Failure>): Call[] {
  const groups = groupBy(tasks, ({ change, branchId }) => JSON.stringify([change, branchId]));
  const calls = [...groups.values()].flatMap((alike) => {
    const [{ change, branchId }] = alike;
    const idLists = splitIntoCalls(unique(idsOf(alike)), FINDINGS_PER_TASK, (id) => failures.get(id));
    return idLists.map((ids) => ({ change, branchId, ids, tasks: alike }));
  });
  const timesFailed = ({ ids: [id = ''] }: Call): number => failures.get(id)?.times ?? 0;
  return calls.toSorted((a, b) => timesFailed(a) - timesFailed(b));
}

/** By finding id: the changes that the ledger has recorded. */
type Histories = Map<string, AppliedChange[]>;

export async function historiesFor(job: Job, tasks: TriageTask[]): Promise<Histories> {
  return new Map(await readOwnChanges(job, job.project, idsOf(tasks)));
}

export function notYetApplied(tasks: TriageTask[], histories: Histories): TriageTask[] {
  return narrowTasks(tasks, (id, task) => !isAlreadyApplied(histories.get(id) ?? [], task));
}

export type CallResults = Map<Call, Reached>;

/** Adds the changes that calls have made to `histories` and to the ledger, and then logs them. */
export async function recordResults(
  job: TriageJob,
  results: CallResults,
  histories: Histories,
  at: number,
): Promise<void> {
  const changed = new Set<string>();
  const events: Event[] = [];
  const awaitingApproval: TriageTask[] = [];
  for (const [call, reached] of results) {
    for (const { findings, change, rule, reason, silences } of call.tasks) {
      const intent = { change, rule, reason };
      const inEffect: string[] = [];
      const pending: string[] = [];
      for (const { id, isNew } of findings) {
        const history = histories.get(id) ?? [];
        const result = reached.get(id);
        if (!result || isAlreadyApplied(history, intent)) continue;
        histories.set(id, historyAfter(history, { ...intent, silences, at, wasNew: isNew, ...result }));
        changed.add(id);
        clearFailure(job, id);
        (result.pending ? pending : inEffect).push(id);
      }
      const event = { type: 'triaged', project: job.name, change: change.kind, rule, reason } as const;
      if (inEffect.length > 0) events.push({ ...event, findings: inEffect, pending: false });
      if (pending.length > 0) events.push({ ...event, findings: pending, pending: true });
      awaitingApproval.push({ ...intent, findings: pending.map(findingById) });
    }
  }
  await job.projectLedger.history.putMany([...changed].map((id) => [id, histories.get(id) ?? []]));
  await storeAwaitingApproval(job, awaitingApproval, at);
  for (const event of events) job.emit(event);
}
