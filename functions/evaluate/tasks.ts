import {
  findingsOf,
  wasSent,
  type TicketTask,
  type TriageTask,
  type Waiting,
  type WorkBatch,
} from '../lib/ledger/work.ts';
import type { Intent } from '../lib/model/change.ts';
import { intentsOf, ticketOf, type Assessed } from '../lib/policy/decision.ts';
import { awaitingApproval, neverApproved } from '../lib/policy/ownership.ts';
import { unique } from '../lib/util/lists.ts';

export interface Tasks {
  triage: TriageTask[];
  tickets: TicketTask[];
  /** Changes that were sent and wait for an approver. */
  approvals: TriageTask[];
  unapproved: TriageTask[];
  /** Findings to decide again at the next pass. */
  rechecks: { findings: Waiting[] }[];
}

function waitingOf({ input, decision }: Assessed): Waiting {
  const fieldsBeingSet = intentsOf(decision).flatMap(({ change: { kind } }) =>
    kind === 'status' || kind === 'fixBy' ? [kind] : [],
  );
  const keptMatches = unique([...(input.keptMatches ?? []), ...decision.keptMatches]);
  return {
    id: input.sightings[0].id,
    isNew: input.isNew,
    ...(input.isWorsened && { isWorsened: true }),
    fieldsBeingSet: unique([...input.fieldsBeingSet, ...fieldsBeingSet]),
    ...(keptMatches.length > 0 && { keptMatches }),
  };
}

function keysOf(kind: string, findings: Waiting[]): string[] {
  return findings.map(({ id, isNew, isWorsened = false }) => `${kind} ${id} ${isNew} ${isWorsened}`);
}

function keysIn(batch: WorkBatch): string[] {
  if (wasSent(batch)) return keysOf('approval', findingsOf(batch));
  if (batch.kind === 'triage') return batch.tasks.flatMap((task) => keysOf(task.change.kind, task.findings));
  return batch.tasks.flatMap((task) => keysOf(batch.kind, task.findings));
}

/** One task for each thing wanted for each finding, less what already waits in the batches that are kept. */
export function tasksOf(assessed: Assessed[], kept: WorkBatch[], now: number): Tasks {
  const waiting = new Set(kept.flatMap(keysIn));
  const tasks: Tasks = { triage: [], tickets: [], approvals: [], unapproved: [], rechecks: [] };
  for (const entry of assessed) {
    const { inDoubt } = entry.decision;
    const intents = intentsOf(entry.decision);
    const ticket = ticketOf(entry.decision);
    const findings = [waitingOf(entry)];
    const isFresh = (kind: string): boolean => !keysOf(kind, findings).some((key) => waiting.has(key));
    const branchId = entry.input.sightings[0].branch?.id;
    for (const intent of intents) if (isFresh(intent.change.kind)) tasks.triage.push({ ...intent, branchId, findings });
    if (ticket && isFresh('tickets')) tasks.tickets.push({ rule: ticket.rule, reason: ticket.reason, findings });
    if (inDoubt && isFresh('recheck')) tasks.rechecks.push({ findings });

    const [{ id, triage }] = entry.input.sightings;
    const sent = [{ id, isNew: false, fieldsBeingSet: [] }];
    if (keysOf('approval', sent).some((key) => waiting.has(key))) continue;
    const asTask = ({ change, rule, reason }: Intent): TriageTask => ({ change, rule, reason, findings: sent });
    tasks.approvals.push(...awaitingApproval(triage, entry.input.history, now).map(asTask));
    tasks.unapproved.push(...neverApproved(triage, entry.input.history, now).map(asTask));
  }
  return tasks;
}
