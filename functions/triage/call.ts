import type { Finding } from '../lib/finding.ts';
import { type Failure, splitIntoCalls } from '../lib/isolation/failures.ts';
import type { Job } from '../lib/job.ts';
import { FINDINGS_PER_TASK, idsOf, type TriageTask } from '../lib/ledger/work.ts';
import { groupBy, unique } from '../lib/lists.ts';
import { readById } from '../lib/polaris/findings.ts';
import type { Guard } from '../lib/polaris/guards.ts';
import type { Scope } from '../lib/polaris/triage.ts';
import type { Change, Made } from '../lib/policy/change.ts';

/** One change for the findings of one branch. */
export interface Call {
  change: Change;
  scope: Scope;
  ids: string[];
  /** The tasks that it serves: two rules can want the same change. */
  tasks: TriageTask[];
  /** In place of the change's own. */
  guards?: Guard[];
}

/** Those parts of some tasks that are about certain findings. */
export function tasksAbout(tasks: TriageTask[], isWanted: (id: string) => boolean): TriageTask[] {
  return tasks
    .map((task) => ({ ...task, findings: task.findings.filter(({ id }) => isWanted(id)) }))
    .filter((task) => task.findings.length > 0);
}

/** The findings that a call changed. */
export type Reached = Map<string, Pick<Made, 'pending' | 'unconfirmed' | 'contested'>>;

/** Findings whose calls have failed before go in smaller ones, and last. */
export function callsFor({ project }: Job, tasks: TriageTask[], failures?: ReadonlyMap<string, Failure>): Call[] {
  const calls = [...groupBy(tasks, ({ change, branchId }) => JSON.stringify([change, branchId])).values()].flatMap(
    (alike) => {
      const [{ change, branchId }] = alike;
      const ids = unique(idsOf(alike));
      return splitIntoCalls(ids, FINDINGS_PER_TASK, (id) => failures?.get(id)).map((some) => ({
        change,
        scope: { projectId: project.id, branchId },
        ids: some,
        tasks: alike,
      }));
    },
  );
  const timesFailed = ({ ids: [id = ''] }: Call): number => failures?.get(id)?.times ?? 0;
  return calls.toSorted((a, b) => timesFailed(a) - timesFailed(b));
}

/** Those of the findings that the call's branch still holds, or any watched branch if that one is gone. */
export async function readAgain({ polaris, project }: Job, { scope }: Call, ids: string[]): Promise<Finding[]> {
  const branch = project.branches.find(({ id }) => id === scope.branchId);
  const { findings } = await readById(polaris, branch ? { ...project, branches: [branch] } : project, ids);
  return [...findings.values()].map(([finding]) => finding);
}
