import { groupRequests } from '../../lib/tickets/text/group.ts';
import {
  isParked,
  packTasks,
  replace,
  type Stamp,
  type TicketTask,
  type Waiting,
  waitingById,
  type WorkBatch,
} from '../../lib/ledger/work.ts';
import type { Stored } from '../../lib/model/store.ts';
import { membersOf, orphanedFindings, ticketedFindings } from '../../lib/model/ticket.ts';
import { assess, readHistories } from '../../lib/runtime/assess.ts';
import type { TicketRequest } from '../../lib/policy/ticket.ts';
import type { NonEmpty } from '../../lib/util/lists.ts';
import { startOfTomorrow } from '../../lib/util/time.ts';
import type { TicketContext } from '../context.ts';
import { noteFindingStates } from '../last-sync.ts';
import { openClaims } from './claims.ts';
import { createTickets } from './create.ts';
import { joinOpenTickets } from './join.ts';

function ticketed({ ticketStore }: TicketContext): Map<string, string> {
  return ticketedFindings(ticketStore.entries().map(([, record]) => record));
}

/** Asks Polaris and the policy again: the work may have waited through an outage. */
async function currentRequests(context: TicketContext, waiting: Map<string, Waiting>): Promise<TicketRequest[]> {
  const onTickets = ticketed(context);
  const claimed = new Set(openClaims(context).flatMap(({ claim }) => membersOf(claim)));
  const orphaned = orphanedFindings(context.ticketStore.entries().map(([, record]) => record));
  const ids = [...waiting.keys(), ...orphaned.keys()].filter((id) => !onTickets.has(id) && !claimed.has(id));
  // The ledger before Polaris: a deadline that triage sets in between is then either still wanted or already visible.
  const histories = await readHistories(context, context.project, ids);
  const { findings } = await context.source.readById(context.project, ids, { withText: true });
  const assessed = await assess(context, findings.values(), {
    histories,
    waiting,
    ticketed: onTickets,
    orphaned,
  });
  noteFindingStates(context, assessed);
  return assessed.flatMap(({ decision }) => decision.ticket ?? []);
}

function batchesOf(tasks: TicketTask[], keep: (id: string) => boolean, stamp: Stamp): WorkBatch[] {
  const kept = tasks.map((task) => ({ ...task, findings: task.findings.filter(({ id }) => keep(id)) }));
  return packTasks(kept).map((some) => ({ kind: 'tickets', ...stamp, tasks: some }));
}

/** The work that waits for tickets, and what the policy now wants for it, by group. */
export interface Wanted {
  stored: Stored<WorkBatch>[];
  groups: NonEmpty<TicketRequest>[];
}

export async function readWanted(context: TicketContext): Promise<Wanted> {
  const stored = (await context.projectLedger.work.list()).filter(
    ({ value }) =>
      value.kind === 'tickets' && value.policyHash === context.policyHash && !isParked(value, context.now()),
  );
  const requests = await currentRequests(context, waitingById(stored.map(({ value }) => value)));
  return { stored, groups: groupRequests(requests) };
}

/** Gives a ticket to each finding that waits for one or has lost its own. What gets none keeps waiting, for evaluate to decide again. */
export async function openWanted(context: TicketContext, wanted?: Wanted): Promise<void> {
  const { policyHash, projectLedger } = context;
  const { stored, groups } = wanted ?? (await readWanted(context));
  const batches = stored.map(({ value }) => value);
  const overLimit = await createTickets(context, await joinOpenTickets(context, groups));

  const done = ticketed(context);
  const held = new Set(overLimit.flatMap((placed) => placed.requests.map(({ finding }) => finding.id)));
  const tasks = batches.flatMap((batch) => (batch.kind === 'tickets' ? batch.tasks : []));
  const stamp = { policyHash, decidedAt: context.now() };
  const parked = { why: 'ticket-limit', until: startOfTomorrow(context.now(), context.policy.timeZone) } as const;
  await replace(projectLedger.work, stored, [
    ...batchesOf(tasks, (id) => held.has(id), { ...stamp, parked }),
    ...batchesOf(tasks, (id) => !held.has(id) && !done.has(id), stamp),
  ]);
}
