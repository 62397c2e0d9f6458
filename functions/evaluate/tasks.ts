import type { Assessed } from '../lib/assess.ts';
import type { Batch, TicketTask, TriageTask, Waiting } from '../lib/ledger/work.ts';
import { unique } from '../lib/lists.ts';

export interface Tasks {
  triage: TriageTask[];
  tickets: TicketTask[];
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
    changing: unique([...subject.changing, ...changing]),
    ...(earned.length > 0 && { earned }),
  };
}

function keysOf(kind: string, findings: Waiting[]): string[] {
  return findings.map(({ id, isNew }) => `${kind} ${id} ${isNew}`);
}

function keysIn(batch: Batch): string[] {
  if (batch.kind === 'triage') return batch.tasks.flatMap((task) => keysOf(task.change.kind, task.findings));
  return batch.tasks.flatMap((task) => keysOf(batch.kind, task.findings));
}

/** One task for each thing wanted for each finding, less what already waits in the batches that are kept. */
export function tasksOf(assessed: Assessed[], kept: Batch[]): Tasks {
  const waiting = new Set(kept.flatMap(keysIn));
  const tasks: Tasks = { triage: [], tickets: [], rechecks: [] };
  for (const entry of assessed) {
    const { intents, ticket, inDoubt } = entry.decision;
    const findings = [waitingOf(entry)];
    const isFresh = (kind: string): boolean => !keysOf(kind, findings).some((key) => waiting.has(key));
    const branchId = entry.subject.sightings[0].branch?.id;
    for (const intent of intents) if (isFresh(intent.change.kind)) tasks.triage.push({ ...intent, branchId, findings });
    if (ticket && isFresh('tickets')) tasks.tickets.push({ rule: ticket.rule, reason: ticket.reason, findings });
    if (inDoubt && isFresh('recheck')) tasks.rechecks.push({ findings });
  }
  return tasks;
}
