import type { Finding } from '../lib/finding.ts';
import type { Job } from '../lib/job.ts';
import { FINDINGS_PER_TASK, idsOf, type TriageTask } from '../lib/ledger/work.ts';
import { chunk, groupBy, unique } from '../lib/lists.ts';
import { readById } from '../lib/polaris/findings.ts';
import type { Scope } from '../lib/polaris/triage.ts';
import type { Change, Made } from '../lib/policy/change.ts';

/** One change for the findings of one branch. */
export interface Call {
  change: Change;
  scope: Scope;
  ids: string[];
  /** The tasks that it serves: two rules can want the same change. */
  tasks: TriageTask[];
}

/** The findings that a call changed. */
export type Reached = Map<string, Pick<Made, 'pending' | 'contested'>>;

export function callsFor({ project }: Job, tasks: TriageTask[]): Call[] {
  return [...groupBy(tasks, ({ change, branchId }) => JSON.stringify([change, branchId])).values()].flatMap((alike) => {
    const [{ change, branchId }] = alike;
    const ids = unique(idsOf(alike));
    return chunk(ids, FINDINGS_PER_TASK).map((some) => ({
      change,
      scope: { projectId: project.id, branchId },
      ids: some,
      tasks: alike,
    }));
  });
}

/** Those of the findings that the call's branch still holds, or any watched branch if that one is gone. */
export async function readAgain({ polaris, project }: Job, { scope }: Call, ids: string[]): Promise<Finding[]> {
  const branch = project.branches.find(({ id }) => id === scope.branchId);
  const { findings } = await readById(polaris, branch ? { ...project, branches: [branch] } : project, ids);
  return [...findings.values()].map(([finding]) => finding);
}
