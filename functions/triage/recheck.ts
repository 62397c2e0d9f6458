import type { Finding } from '../lib/finding.ts';
import type { Job } from '../lib/job.ts';
import { idsOf, type TriageTask } from '../lib/ledger/work.ts';
import { readById } from '../lib/polaris/findings.ts';
import { type Change, lastMade, type Made } from '../lib/policy/change.ts';
import { isUnset, ownDeadline, statusIsFree, statusStillFrom } from '../lib/policy/ownership.ts';
import { stillStands } from '../lib/policy/undo.ts';
import { SECOND_MS } from '../lib/time.ts';

/** A guard sees a finding's value, but not that a person has set it and then set it back. That takes longer than this. */
const TRUSTED_MS = 30 * SECOND_MS;

function stillFree(change: Change, { triage }: Finding, history: Made[], decidedAt: number): boolean {
  if (change.kind === 'undo') {
    const made = lastMade(history, change.of);
    return made !== undefined && stillStands(made, triage);
  }
  if (triage.status === 'dismissed') {
    // Only a dismissal that is about to be withdrawn leaves anything to do, and not if it has been made anew.
    const dismissal = lastMade(history, 'dismiss');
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
  histories: ReadonlyMap<string, Made[]>,
  decidedAt: number,
): Promise<TriageTask[]> {
  const ids = idsOf(tasks.filter(({ change }) => change.kind !== 'link'));
  if (ids.length === 0 || job.now() - decidedAt <= TRUSTED_MS) return tasks;
  const { findings } = await readById(job.polaris, job.project, ids);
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
