import { approvalBatches, idsOf, replace, type TriageTask } from '../lib/ledger/work.ts';
import { type AppliedChange, isAlreadyApplied } from '../lib/model/change.ts';
import type { Event } from '../lib/model/events.ts';
import type { Reached } from '../lib/model/source.ts';
import { readHistories } from '../lib/runtime/assess.ts';
import type { Job } from '../lib/runtime/job.ts';
import { historyAfter } from '../lib/policy/undo.ts';
import type { Call } from './call.ts';
import { forgetFailure, type TriageJob } from './triage-job.ts';

export type Results = Map<Call, Reached>;
type Histories = Map<string, AppliedChange[]>;

export async function historiesFor(job: Job, tasks: TriageTask[]): Promise<Histories> {
  return new Map(await readHistories(job, job.project, idsOf(tasks)));
}

export function notYetApplied(tasks: TriageTask[], histories: Histories): TriageTask[] {
  return tasks
    .map((task) => ({
      ...task,
      findings: task.findings.filter(({ id }) => !isAlreadyApplied(histories.get(id) ?? [], task)),
    }))
    .filter((task) => task.findings.length > 0);
}

/** Writes the changes that calls have made to the findings' histories, and reports them. */
export async function record(job: TriageJob, results: Results, histories: Histories, at: number): Promise<void> {
  const changed = new Set<string>();
  const events: Event[] = [];
  const held: TriageTask[] = [];
  for (const [call, reached] of results) {
    for (const { findings, change, rule, reason, silences } of call.tasks) {
      const done: string[] = [];
      for (const { id, isNew } of findings) {
        const history = histories.get(id) ?? [];
        if (!reached.has(id) || isAlreadyApplied(history, { change, rule, reason })) continue;
        histories.set(
          id,
          historyAfter(history, { change, rule, reason, silences, at, wasNew: isNew, ...reached.get(id) }),
        );
        changed.add(id);
        done.push(id);
        forgetFailure(job, id);
        if (reached.get(id)?.pending)
          held.push({ change, rule, reason, findings: [{ id, isNew: false, fieldsBeingSet: [] }] });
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
  await job.projectLedger.history.putMany([...changed].map((id) => [id, histories.get(id) ?? []]));
  await replace(job.projectLedger.work, [], approvalBatches('approval', held, job.policyHash, at));
  for (const event of events) job.emit(event);
}
