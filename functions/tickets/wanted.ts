import { assess, readHistories } from '../lib/assess.ts';
import { membersOf, orphanedFindings, ticketedFindings } from '../lib/ledger/tickets.ts';
import {
  type Batch,
  isParked,
  packTasks,
  replace,
  type Stamp,
  type TicketTask,
  type Waiting,
  waitingById,
} from '../lib/ledger/work.ts';
import { readById } from '../lib/polaris/findings.ts';
import type { TicketWish } from '../lib/policy/ticket.ts';
import { groupWishes } from '../lib/ticket/group.ts';
import { startOfTomorrow } from '../lib/time.ts';
import { openClaims } from './claims.ts';
import { createTickets } from './create.ts';
import type { Desk } from './desk.ts';
import { joinOpenTickets } from './join.ts';

function ticketed({ book }: Desk): Map<string, string> {
  return ticketedFindings(book.entries().map(([, record]) => record));
}

/** Asks Polaris and the policy again: the work may have waited through an outage. */
async function currentWishes(desk: Desk, waiting: Map<string, Waiting>): Promise<TicketWish[]> {
  const onTickets = ticketed(desk);
  const claimed = new Set(openClaims(desk).flatMap(({ claim }) => membersOf(claim)));
  const orphaned = orphanedFindings(desk.book.entries().map(([, record]) => record));
  const ids = [...waiting.keys(), ...orphaned.keys()].filter((id) => !onTickets.has(id) && !claimed.has(id));
  // The ledger before Polaris: a deadline that triage sets in between is then either still wanted or already visible.
  const histories = await readHistories(desk, desk.project, ids);
  const { findings } = await readById(desk.polaris, desk.project, ids, { withText: true });
  const assessed = await assess(desk, findings.values(), {
    histories,
    waiting,
    ticketed: onTickets,
    orphaned,
  });
  return assessed.flatMap(({ decision }) => decision.ticket ?? []);
}

function batchesOf(tasks: TicketTask[], keep: (id: string) => boolean, stamp: Stamp): Batch[] {
  const kept = tasks.map((task) => ({ ...task, findings: task.findings.filter(({ id }) => keep(id)) }));
  return packTasks(kept).map((some) => ({ kind: 'tickets', ...stamp, tasks: some }));
}

/** Gives a ticket to each finding that waits for one or has lost its own. What gets none keeps waiting, for evaluate to decide again. */
export async function openWanted(desk: Desk): Promise<void> {
  const { policyHash, own } = desk;
  const stored = (await own.work.list()).filter(
    ({ value }) => value.kind === 'tickets' && value.policyHash === policyHash && !isParked(value, desk.now()),
  );
  const batches = stored.map(({ value }) => value);

  const wishes = await currentWishes(desk, waitingById(batches));
  const overLimit = await createTickets(desk, await joinOpenTickets(desk, groupWishes(wishes)));

  const done = ticketed(desk);
  const held = new Set(overLimit.flatMap((placed) => placed.wishes.map(({ finding }) => finding.id)));
  const tasks = batches.flatMap((batch) => (batch.kind === 'tickets' ? batch.tasks : []));
  const stamp = { policyHash, decidedAt: desk.now() };
  const parked = { why: 'ticket-limit', until: startOfTomorrow(desk.now(), desk.policy.timeZone) } as const;
  await replace(own.work, stored, [
    ...batchesOf(tasks, (id) => held.has(id), { ...stamp, parked }),
    ...batchesOf(tasks, (id) => !held.has(id) && !done.has(id), stamp),
  ]);
}
