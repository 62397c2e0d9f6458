/** What one invocation knows of calls that went wrong, so that a bad finding holds up no other. */
import { isDeepStrictEqual } from 'node:util';
import type { Job } from '../lib/runtime/job.ts';
import { afterFailure, type Failure, type FailureWatch, watchFailures } from '../lib/util/failures.ts';
import { createHalver, type Halver } from '../lib/util/halve.ts';
import { DAY_MS } from '../lib/util/time.ts';

/** The item among the attempts that keeps the failures from one invocation to the next. */
export const FAILURES_KEY = 'failures';
/** A finding that keeps failing is tried at each sweep, which renews the item. */
const FAILURES_KEPT_MS = 2 * DAY_MS;
/** Keeps the item under DynamoDB's 400 KB. */
const MAX_FAILURES = 5000;
const MAX_REFUSALS_IN_A_ROW = 40;

export interface TriageJob extends Job {
  /** By finding id, as they were when the invocation began. */
  earlierFailures: ReadonlyMap<string, Failure>;
  failures: Map<string, Failure>;
  /** Findings whose changes are left as they are for the next try: a call's outcome is unknown, or it was not made. */
  postponed: Set<string>;
  watch: FailureWatch;
  halve: Halver;
}

export function triageJob(
  job: Job,
  stored: { sentAt: number; failures?: Record<string, Failure> } | undefined,
): TriageJob {
  const isCurrent = stored && job.now() - stored.sentAt < FAILURES_KEPT_MS;
  const earlierFailures = new Map(Object.entries((isCurrent && stored.failures) || {}));
  return {
    ...job,
    earlierFailures,
    failures: new Map(earlierFailures),
    postponed: new Set(),
    watch: watchFailures(),
    halve: createHalver((error) => error.permanent, MAX_REFUSALS_IN_A_ROW),
  };
}

export function noteFailure(job: TriageJob, ids: string[]): void {
  for (const id of ids) job.failures.set(id, afterFailure(job.earlierFailures.get(id), ids.length));
}

/** A finding that one call reached is still suspect if another call for it has just failed. */
export function forgetFailure(job: TriageJob, id: string): void {
  if (job.failures.get(id) === job.earlierFailures.get(id)) job.failures.delete(id);
}

export async function saveFailures(
  { projectLedger, now, failures, earlierFailures }: TriageJob,
  wasStored: boolean,
): Promise<void> {
  if (failures.size === 0) return projectLedger.attempts.delete(wasStored ? [FAILURES_KEY] : []);
  if (isDeepStrictEqual(failures, earlierFailures)) return undefined;
  const kept = Object.fromEntries([...failures].slice(-MAX_FAILURES));
  return projectLedger.attempts.put(FAILURES_KEY, { sentAt: now(), tasks: [], failures: kept });
}
