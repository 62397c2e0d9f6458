import { isActionable, isDismissal, waitingById, type WorkBatch } from '../../lib/ledger/work.ts';
import { type Evidence, isFixed } from '../../lib/tickets/members.ts';
import { lastUpgrade } from '../../lib/model/progress.ts';
import { membersOf, type Ticket, ticketedFindings } from '../../lib/model/ticket.ts';
import { assess, readHistories } from '../../lib/runtime/assess.ts';
import { isPresent } from '../../lib/util/lists.ts';
import type { TicketContext } from '../context.ts';
import { noteFindingStates } from '../last-sync.ts';

const TRIAGE_WAIT = { attempts: 20, intervalMs: 250 };

/**
 * Gives triage a few seconds to make the dismissals that would close these tickets. It cannot send this function a message
 * afterwards, as that would make a cycle of the queues, so a slower one is left to the next pass.
 */
async function workAfterDismissals(context: TicketContext, members: ReadonlyMap<string, string>): Promise<WorkBatch[]> {
  for (let attempt = 1; ; attempt++) {
    const batches = (await context.projectLedger.work.list()).map(({ value }) => value);
    const tasks = batches.flatMap((batch) =>
      batch.kind === 'triage' && isActionable(batch, context) ? batch.tasks : [],
    );
    const isBusy = tasks.some((task) => isDismissal(task) && task.findings.some(({ id }) => members.has(id)));
    if (!isBusy || attempt === TRIAGE_WAIT.attempts) return batches;
    await context.sleep(TRIAGE_WAIT.intervalMs);
  }
}

/** Reads where the findings of some tickets stand now. */
export async function gatherEvidence(context: TicketContext, tickets: Ticket[]): Promise<Evidence> {
  const { ledger, projectLedger, source, project } = context;
  // The ledger before Polaris, so that what is read there is never older than what is known here.
  const ticketed = ticketedFindings(tickets);
  const work = await workAfterDismissals(context, ticketed);
  const [progress, stored] = await Promise.all([ledger.progress.get(project.id), projectLedger.absences.list()]);
  const absences = new Map(stored.map(({ key, value }) => [key, value]));
  // A fix is checked once more before it closes a ticket. After that, evaluate notices a return.
  const ids = tickets.flatMap((ticket) =>
    membersOf(ticket).filter((id) => !ticket.closed?.resolved || !isFixed(absences.get(id))),
  );
  const histories = await readHistories(context, project, ids);
  const { findings, unreadable } = await source.readById(project, ids, { withText: true });
  const known = {
    histories,
    waiting: waitingById(work),
    ticketed,
  };
  const assessed = await assess(context, findings.values(), known);
  noteFindingStates(context, assessed);
  for (const { id = '' } of unreadable) context.unsettled.add(id);
  return {
    assessed: new Map(assessed.map((entry) => [entry.input.sightings[0].id, entry])),
    unreadable: new Set(unreadable.map(({ id }) => id).filter(isPresent)),
    absences,
    latestScans: Object.values(progress?.value.latest ?? {}),
    returned: progress?.value.returned ?? {},
    upgradedAt: lastUpgrade(progress?.value),
  };
}
