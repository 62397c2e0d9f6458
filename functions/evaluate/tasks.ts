import type { Assessed } from '../lib/assess.ts';
import { type Batch, findingsOf, type TicketTask, type TriageTask, type Waiting, wasSent } from '../lib/ledger/work.ts';
import { unique } from '../lib/lists.ts';
import type { Intent } from '../lib/policy/change.ts';
import { awaitingApproval, neverApproved } from '../lib/policy/ownership.ts';

export interface Tasks {
  triage: TriageTask[];
  tickets: TicketTask[];
  /** Changes that were sent and wait for an approver. */
  approvals: TriageTask[];
  unapproved: TriageTask[];
  /** Findings to decide again at the next pass. */
  rechecks: { findings: Waiting[] }[];
}

function waitingOf({ subject, decision }: Assessed): Waiting {
  const changing = decision.intents.flatMap(({ change: { kind } }) =>
    kind === 'status' || kind === 'fixBy' ? [kind] : [],
  );
  const earned = unique([...(subject.earned ?? []), ...decision.earned]);
  return {
    id: subject.sightings[0].id,
    isNew: subject.isNew,
    ...(subject.isWorsened && { isWorsened: true }),
    changing: unique([...subject.changing, ...changing]),
    ...(earned.length > 0 && { earned }),
  };
}

function keysOf(kind: string, findings: Waiting[]): string[] {
  return findings.map(({ id, isNew, isWorsened = false }) => `${kind} ${id} ${isNew} ${isWorsened}`);
}

function keysIn(batch: Batch): string[] {
  if (wasSent(batch)) return keysOf('approval', findingsOf(batch));
  if (batch.kind === 'triage') return batch.tasks.flatMap((task) => keysOf(task.change.kind, task.findings));
  return batch.tasks.flatMap((task) => keysOf(batch.kind, task.findings));
}

/** One task for each thing wanted for each finding, less what already waits in the batches that are kept. */
export function tasksOf(assessed: Assessed[], kept: Batch[], now: number): Tasks {
  const waiting = new Set(kept.flatMap(keysIn));
  const tasks: Tasks = { triage: [], tickets: [], approvals: [], unapproved: [], rechecks: [] };
  for (const entry of assessed) {
    const { intents, ticket, inDoubt } = entry.decision;
    const findings = [waitingOf(entry)];
    const isFresh = (kind: string): boolean => !keysOf(kind, findings).some((key) => waiting.has(key));
    const branchId = entry.subject.sightings[0].branch?.id;
    for (const intent of intents) if (isFresh(intent.change.kind)) tasks.triage.push({ ...intent, branchId, findings });
    if (ticket && isFresh('tickets')) tasks.tickets.push({ rule: ticket.rule, reason: ticket.reason, findings });
    if (inDoubt && isFresh('recheck')) tasks.rechecks.push({ findings });

    const [{ id, triage }] = entry.subject.sightings;
    const sent = [{ id, isNew: false, changing: [] }];
    if (keysOf('approval', sent).some((key) => waiting.has(key))) continue;
    const asTask = ({ change, rule, reason }: Intent): TriageTask => ({ change, rule, reason, findings: sent });
    tasks.approvals.push(...awaitingApproval(triage, entry.subject.history, now).map(asTask));
    tasks.unapproved.push(...neverApproved(triage, entry.subject.history, now).map(asTask));
  }
  return tasks;
}
