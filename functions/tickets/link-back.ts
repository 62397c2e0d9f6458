import { browseUrl } from '../lib/jira/api.ts';
import type { Cohort } from '../lib/ledger/tickets.ts';
import { packTasks, replace, type TriageTask } from '../lib/ledger/work.ts';
import { LINK_PREFIX } from '../lib/policy/change.ts';
import { prompt } from '../lib/queues.ts';
import type { Desk } from './desk.ts';

export interface Link {
  id: string;
  key: string;
  cohorts: Cohort[];
}

/** Hands triage to the function that makes it. Repeating this is harmless: each change is made once. */
export async function sendNotes(desk: Desk, tasks: TriageTask[]): Promise<void> {
  if (tasks.length === 0) return;
  await replace(
    desk.own.notes,
    [],
    packTasks(tasks).map((some) => ({ decidedAt: desk.now(), tasks: some })),
  );
  await desk.queues.send('triage', [prompt(desk.project.id)]);
}

/** Has each ticket's address written to its findings in Polaris. */
export async function linkBack(desk: Desk, links: Link[]): Promise<void> {
  if (!desk.jira.policy.linkBack) return;
  const tasks = links.flatMap(({ id, key, cohorts }) =>
    cohorts.map(({ ids, rule, branchId }): TriageTask => ({
      change: { kind: 'link', ticketId: id, comment: `${LINK_PREFIX}${key}: ${browseUrl(desk.jira, key)}` },
      rule,
      reason: `it is on ticket ${key}`,
      branchId,
      findings: ids.map((findingId) => ({ id: findingId, isNew: false, changing: [] })),
    })),
  );
  await sendNotes(desk, tasks);
}
