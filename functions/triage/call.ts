import { FINDINGS_PER_TASK, idsOf, type TriageTask } from '../lib/ledger/work.ts';
import type { TriageCall } from '../lib/model/source.ts';
import { type Failure, splitIntoCalls } from '../lib/util/failures.ts';
import { groupBy, unique } from '../lib/util/lists.ts';

export interface Call extends TriageCall {
  /** The tasks that it serves: two rules can want the same change. */
  tasks: TriageTask[];
}

/** Those parts of some tasks that are about certain findings. */
export function tasksAbout(tasks: TriageTask[], isWanted: (id: string) => boolean): TriageTask[] {
  return tasks
    .map((task) => ({ ...task, findings: task.findings.filter(({ id }) => isWanted(id)) }))
    .filter((task) => task.findings.length > 0);
}

/** Findings whose calls have failed before go in smaller ones, and last. */
export function callsFor(tasks: TriageTask[], failures?: ReadonlyMap<string, Failure>): Call[] {
  const calls = [...groupBy(tasks, ({ change, branchId }) => JSON.stringify([change, branchId])).values()].flatMap(
    (alike) => {
      const [{ change, branchId }] = alike;
      const ids = unique(idsOf(alike));
      return splitIntoCalls(ids, FINDINGS_PER_TASK, (id) => failures?.get(id)).map((some) => ({
        change,
        branchId,
        ids: some,
        tasks: alike,
      }));
    },
  );
  const timesFailed = ({ ids: [id = ''] }: Call): number => failures?.get(id)?.times ?? 0;
  return calls.toSorted((a, b) => timesFailed(a) - timesFailed(b));
}
