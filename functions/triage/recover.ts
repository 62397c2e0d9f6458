/**
 * Finds out what a call did whose response was never recorded, as after a crash or a timeout, so that its change is
 * neither repeated nor forgotten. The evidence is the finding's current triage and, failing that, its triage history.
 */

import { type CallRecord, narrowTasks } from '../lib/ledger/work.ts';
import type { Change } from '../lib/model/change.ts';
import type { Finding, TriageWrite } from '../lib/model/finding.ts';
import { sourceKindOf } from '../lib/model/source-kind.ts';
import { type Reached, readAgain } from '../lib/model/source.ts';
import type { Stored } from '../lib/model/store.ts';
import { isSameDeadline, shows } from '../lib/policy/effect.ts';
import { CLOCK_SLACK_MS, hasUndatedStatus, mayHaveApprover } from '../lib/policy/ownership.ts';
import { refundDismissals } from '../lib/runtime/dismissal-hold.ts';
import type { Job } from '../lib/runtime/job.ts';
import { mapConcurrently } from '../lib/util/lists.ts';
import { mayConcernOneItem, RetryLater } from '../lib/util/errors.ts';
import { failsAlone } from '../lib/util/failures.ts';
import { capitalize } from '../lib/util/text.ts';
import { SECOND_MS } from '../lib/util/time.ts';
import { type Call, callsFor, historiesFor, notYetApplied, recordResults, type TriageJob } from './calls.ts';

/** The source may still be working on a call that a proxy or a timeout gave up on. */
const LANDING_MS = 45 * SECOND_MS;
const MAX_FAILED_HISTORY_READS = 5;

interface Recovered {
  reached: Reached;
  /** The findings for which the outcome cannot be told yet. */
  unknownIds: string[];
}

/** Records the outcome of the attempts that earlier invocations left. Findings whose outcome is still unknown are postponed. */
export async function recoverAttempts(job: TriageJob, records: Stored<CallRecord>[]): Promise<void> {
  const { source, projectLedger } = job;
  for (const { key, value: attempt } of records) {
    if (attempt.kind !== 'attempt') continue;
    const { sentAt, tasks } = attempt;
    const histories = await historiesFor(job, tasks);
    const calls = callsFor(notYetApplied(tasks, histories), job.earlierFailures);
    const recovered = await mapConcurrently(calls, source.concurrency, async (call) => ({
      call,
      ...(await recoverOrWait(job, call, sentAt)),
    }));
    for (const { call, reached } of recovered) await source.keepRecovered?.(job, call, reached, sentAt);
    await recordResults(job, new Map(recovered.map(({ call, reached }) => [call, reached])), histories, sentAt);

    const unknown = new Set(recovered.flatMap(({ unknownIds }) => unknownIds));
    const notApplied = notYetApplied(tasks, histories);
    for (const id of unknown) job.postponed.add(id);
    if (unknown.size === 0) await projectLedger.attempts.delete([key]);
    else await projectLedger.attempts.put(key, { ...attempt, tasks: narrowTasks(notApplied, (id) => unknown.has(id)) });
    await refundDismissals(
      job,
      narrowTasks(notApplied, (id) => !unknown.has(id)),
      sentAt,
    );
  }
}

/** A call that cannot be recovered yet holds up only its own findings. */
async function recoverOrWait(job: TriageJob, call: Call, sentAt: number): Promise<Recovered> {
  try {
    return await recoverCall(job, call, sentAt);
  } catch (error) {
    if (!(error instanceof RetryLater) && !mayConcernOneItem(error)) throw error;
    if (!call.ids.every((id) => failsAlone(job.earlierFailures.get(id)))) job.failureTracker.retryLater(error);
    else
      job.problem(
        'triage-refused',
        `${capitalize(sourceKindOf(job.project).name)} keeps failing to triage finding ${call.ids[0]}. ${error.message}`,
      );
    return { reached: new Map(), unknownIds: call.ids };
  }
}

async function recoverCall(job: Job, call: Call, sentAt: number): Promise<Recovered> {
  const { source, project } = job;
  const { change } = call;
  const recovered: Recovered = { reached: new Map(), unknownIds: [] };
  const { reached, unknownIds } = recovered;

  // First the findings that show the change.
  const current = await readAgain(source, project, call);
  const setsStatus = change.kind === 'status' || change.kind === 'dismiss';
  const showing = current.filter(({ triage }) => shows(change, triage));
  await mapConcurrently(showing, source.concurrency, async (finding) => {
    const isContested = setsStatus && !(await isOwnStatus(job, change, finding, sentAt));
    reached.set(finding.id, isContested ? { contested: true } : {});
  });

  // Then the histories of the others. A finding that a scan has removed may come back, so its history counts too.
  const present = new Set(current.map(({ id }) => id));
  const branch = project.branches.find(({ id }) => id === call.branchId);
  const gone = call.ids.filter((id) => !present.has(id)).map((id) => ({ id, project, branch }));
  const others = [...current.filter(({ id }) => !reached.has(id)), ...gone];
  const search = (finding: FindingRef): Promise<boolean> => searchHistory(job, change, finding, sentAt, recovered);
  // One readable history shows whether the call landed. If a few in a row cannot be read, the rest wait for the next try.
  for (let sample = others.shift(); sample && !(await search(sample)); sample = others.shift())
    if (unknownIds.length === MAX_FAILED_HISTORY_READS)
      return { reached, unknownIds: [...unknownIds, ...others.map(({ id }) => id)] };
  if (reached.size > 0) await mapConcurrently(others, source.concurrency, search);

  // If no finding has a trace of the call, the call has not landed so far.
  const waitMs = sentAt + LANDING_MS - job.now();
  if (reached.size === 0 && waitMs > 0)
    throw new RetryLater('A triage call went unanswered and may still take effect.', waitMs);
  return recovered;
}

/** A status that a person set looks the same as ours. Only its comment or its time tells the two apart. */
async function isOwnStatus(job: Job, { comment }: Change, finding: Finding, sentAt: number): Promise<boolean> {
  const { triage } = finding;
  const isOurs = (write: Partial<TriageWrite> = {}): boolean =>
    comment === undefined ? Math.abs((write.at ?? 0) - sentAt) <= 2 * LANDING_MS : write.comment === comment;
  if (isOurs({ at: triage.statusSetAt, comment: triage.comment })) return true;
  return (
    hasUndatedStatus(triage) && isOurs((await job.source.readTriageHistory(finding)).findLast(({ status }) => status))
  );
}

type FindingRef = Pick<Finding, 'id' | 'project' | 'branch'>;

function isWriteOf(change: Change, write: TriageWrite): boolean {
  if (change.kind === 'status') return write.status === 'to-be-fixed';
  if (change.kind === 'dismiss') return write.dismissalReason === change.reason;
  if (change.kind === 'fixBy') return isSameDeadline(write.fixBy, change.fixBy);
  return change.kind === 'owner' ? write.owner === change.owner : write.comment === change.comment;
}

/**
 * Looks for a change that the finding does not show: it may await approval, or have been reversed or commented over.
 * Adds the outcome to `recovered`, and returns whether the triage history could be read.
 */
async function searchHistory(
  job: Job,
  change: Change,
  finding: FindingRef,
  sentAt: number,
  { reached, unknownIds }: Recovered,
): Promise<boolean> {
  try {
    const writes = (await job.source.readTriageHistory(finding)).filter(({ at }) => at >= sentAt - CLOCK_SLACK_MS);
    const index = writes.findIndex((write) => isWriteOf(change, write));
    if (index < 0) return true;
    const isReversed = writes.slice(index + 1).some(({ status = 'dismissed' }) => status !== 'dismissed');
    const isPending = change.kind === 'dismiss' && !isReversed && mayHaveApprover(finding);
    reached.set(finding.id, isPending ? { pending: true } : {});
    return true;
  } catch (error) {
    if (!mayConcernOneItem(error)) throw error;
    // Polaris has no history for a finding that the branch never held.
    if (error.status === 404) return false;
    unknownIds.push(finding.id);
    job.problem(
      'triage-refused',
      `Whether a ${change.kind} change reached finding ${finding.id} cannot be told, so it is not sent again yet. ${error.message}`,
    );
    return false;
  }
}
