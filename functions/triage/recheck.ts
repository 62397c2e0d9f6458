import { idsOf, type TriageTask } from '../lib/ledger/work.ts';
import { type AppliedChange, type Change, lastApplied } from '../lib/model/change.ts';
import type { Finding } from '../lib/model/finding.ts';
import type { Job } from '../lib/runtime/job.ts';
import { isUnset, ownDeadline, statusIsFree, statusStillFrom } from '../lib/policy/ownership.ts';
import { stillStands } from '../lib/policy/undo.ts';
import { SECOND_MS } from '../lib/util/time.ts';

/** A guard sees a finding's value, but not that a person has set it and then set it back. That takes longer than this. */
export const TRUSTED_MS = 30 * SECOND_MS;

function stillFree(change: Change, { triage }: Finding, history: AppliedChange[], decidedAt: number): boolean {
  if (change.kind === 'undo') {
    const applied = lastApplied(history, change.of);
    return applied !== undefined && stillStands(applied, triage);
  }
  if (triage.status === 'dismissed') {
    // Only a dismissal that is about to be withdrawn leaves anything to do, and not if it has been made anew.
    const dismissal = lastApplied(history, 'dismiss');
    return dismissal !== undefined && statusStillFrom({ ...dismissal, at: decidedAt }, triage);
  }
  if (change.kind === 'dismiss') return statusIsFree(triage, history);
  if (change.kind === 'fixBy' && change.from !== undefined) return ownDeadline(triage, history) === change.from;
  if (change.kind === 'status' || change.kind === 'owner' || change.kind === 'fixBy')
    return isUnset(change.kind, triage, history);
  return change.kind === 'comment';
}

/** Those parts of some tasks that no person has overtaken while they waited. */
export async function notOvertaken(
  job: Job,
  tasks: TriageTask[],
  histories: ReadonlyMap<string, AppliedChange[]>,
  decidedAt: number,
): Promise<TriageTask[]> {
  const ids = idsOf(tasks.filter(({ change }) => change.kind !== 'link'));
  if (ids.length === 0 || job.now() - decidedAt <= TRUSTED_MS) return tasks;
  const { findings } = await job.source.readById(job.project, ids);
  const isFree = (change: Change, id: string): boolean => {
    const finding = findings.get(id)?.[0];
    return (
      change.kind === 'link' ||
      (finding !== undefined && stillFree(change, finding, histories.get(id) ?? [], decidedAt))
    );
  };
  return tasks
    .map((task) => ({ ...task, findings: task.findings.filter(({ id }) => isFree(task.change, id)) }))
    .filter((task) => task.findings.length > 0);
}
