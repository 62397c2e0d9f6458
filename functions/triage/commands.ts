/** What `plan` uses of the triage function: its reads before a write. The job's ledger must write to memory. */

import { idsOf, taskFor } from '../lib/ledger/work.ts';
import { changeKey } from '../lib/model/change.ts';
import type { Assessed } from '../lib/policy/decision.ts';
import type { Job } from '../lib/runtime/job.ts';
import type { Action, TriageAction } from '../lib/tickets/planner.ts';
import { callsFor, historiesFor, notYetApplied, triageJob } from './calls.ts';
import { dueChanges } from './perform.ts';
import { recoverAttempts } from './recover.ts';
import { besidesDismissals } from './triage.ts';

/** Records what the calls did that earlier invocations sent and got no response to. */
export async function previewRecovery(job: Job): Promise<void> {
  const records = await job.projectLedger.attempts.list();
  await recoverAttempts(triageJob(job, records), records);
}

/** The actions that turn out to be made already, or that the source would leave out on a last look at their findings. */
async function leftAlone(job: Job, actions: TriageAction[]): Promise<TriageAction[]> {
  const wanted = actions.map((action) => taskFor(action.finding, action));
  const tasks = notYetApplied(wanted, await historiesFor(job, wanted));
  // A source cannot judge a change that is to follow a withdrawal, until the withdrawal is made.
  const withdrawn = new Set(idsOf(tasks.filter(({ change }) => change.kind === 'withdraw')));
  const written = new Set<string>();
  for (const call of callsFor(tasks, new Map())) {
    const ids = (await job.source.previewChange?.(job, call)) ?? call.ids;
    for (const id of [...ids, ...call.ids.filter((one) => withdrawn.has(one))]) written.add(changeKey(id, call.change));
  }
  return actions.filter(({ finding, change }) => !written.has(changeKey(finding.id, change)));
}

/** Plans without the changes that triage would drop. Dropping one can bring another into the plan, so this repeats. */
export async function planWithoutDropped(job: Job, plan: (dropped: TriageAction[]) => Action[]): Promise<Action[]> {
  const keyOf = ({ finding, change }: TriageAction): string => changeKey(finding.id, change);
  const asked = new Set<string>();
  for (let dropped: TriageAction[] = []; ;) {
    const actions = plan(dropped);
    const toAsk = actions.filter((action) => action.kind === 'triage').filter((action) => !asked.has(keyOf(action)));
    const more = await leftAlone(job, toAsk);
    if (more.length === 0) return actions;
    for (const action of toAsk) asked.add(keyOf(action));
    dropped = [...dropped, ...more];
  }
}

/** The requested links and undoings that are still to be made. Each sweep requests a closing's dismissal anew. */
export async function requestedActions(plainJob: Job, assessed: Assessed[]): Promise<TriageAction[]> {
  const job = triageJob(plainJob, []);
  const findings = new Map(assessed.map(({ input }) => [input.perBranch[0].id, input.perBranch[0]]));
  const due = new Map<string, TriageAction>();
  for (const request of await job.projectLedger.triageRequests.values())
    for (const task of (await dueChanges(job, await besidesDismissals(job, request))).tasks)
      for (const finding of task.findings.flatMap(({ id }) => findings.get(id) ?? []))
        due.set(changeKey(finding.id, task.change), { kind: 'triage', ...task, finding });
  const dropped = new Set(await leftAlone(job, [...due.values()]));
  return [...due.values()].filter((action) => !dropped.has(action));
}
