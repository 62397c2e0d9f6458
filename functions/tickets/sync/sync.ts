import type { TriageTask } from '../../lib/ledger/work.ts';
import { concernOf } from '../../lib/tickets/concerns.ts';
import { type Evidence, openOf } from '../../lib/tickets/members.ts';
import { nextMove } from '../../lib/tickets/next-move.ts';
import { hasUnreadFindings, type Situation, situationOf } from '../../lib/tickets/situation.ts';
import type { Departure } from '../../lib/model/project.ts';
import { lastUpgrade } from '../../lib/model/progress.ts';
import { isLive, liveTickets } from '../../lib/model/ticket.ts';
import { mapConcurrently } from '../../lib/util/concurrent.ts';
import { afterFailure, countsAsFailure, failsAlone, mayCarryOn, watchFailures } from '../../lib/util/failures.ts';
import type { TicketContext } from '../context.ts';
import { sendNotes } from '../link-back.ts';
import { findIssues, keepTrack, type Located } from '../locate.ts';
import { holdVanished, wasDeclined } from '../vanished.ts';
import { gatherEvidence } from './evidence.ts';
import { syncWithFindings } from './moves.ts';
import { heldByNewBranches } from './new-branches.ts';
import { dismissalsFor } from './resolutions.ts';

type Entry = Omit<Situation, 'issue'>;

/** Whether somebody would miss the ticket: it is open, or a finding may yet need it. */
export function isNeeded(context: Pick<TicketContext, 'policy'>, { ticket, members }: Entry): boolean {
  return !ticket.closed || (openOf(members).length > 0 && !wasDeclined(context, ticket));
}

/** A ticket that was closed with its findings resolved is not read again, unless a move on it was begun and not finished. */
function mayNeedMove({ ticket, members }: Entry): boolean {
  return !ticket.closed?.resolved || openOf(members).length > 0 || Boolean(ticket.step ?? concernOf(ticket, {}, ''));
}

/** Returns the dismissals that the ticket's closing asks for. */
async function syncOne(context: TicketContext, entry: Entry, { issues, errors }: Located): Promise<TriageTask[]> {
  const { identity, ticket } = entry;
  const [issue, error] = [issues.get(identity), errors.get(identity)];
  if (error) throw error;
  if (issue) {
    const sync = { ...entry, ticket: await keepTrack(context, entry, issue), context, issue };
    await syncWithFindings(sync);
    if (hasUnreadFindings(sync)) return [];
    const dismissals = dismissalsFor(sync);
    const isLeftAsItIs = sync.ticket.blocked?.isReleased === true;
    if (dismissals.length === 0 && (isLeftAsItIs || !nextMove(context.policy, sync, context.now())))
      context.unsettled.delete(identity);
    return dismissals;
  }
  // One that is missed is reported as a problem.
  context.unsettled.delete(identity);
  if (entry.departure) return [];
  if (isNeeded(context, entry)) await holdVanished(context, identity, ticket);
  else if (ticket.missingSince !== undefined)
    await context.ticketStore.save(identity, { ...ticket, missingSince: undefined });
  return [];
}

/** A ticket that Jira fails on holds up no other. The queue tries it again once; after that, each sweep does. */
async function syncEach(context: TicketContext, entries: Entry[]): Promise<TriageTask[]> {
  const located = await findIssues(context.jira, entries);
  for (const { identity } of entries) context.unsettled.add(identity);
  const watch = watchFailures(context.watch);
  const ordered = entries.toSorted((a, b) => (a.ticket.failure?.times ?? 0) - (b.ticket.failure?.times ?? 0));
  const dismissals = await mapConcurrently(ordered, context.jira.policy.concurrency, async (entry) => {
    const { identity, ticket } = entry;
    if (watch.isOutage()) return [];
    try {
      const tasks = await syncOne(context, entry, located);
      if (context.ticketStore.get(identity) !== ticket) watch.succeeded();
      return tasks;
    } catch (error) {
      const current = context.ticketStore.get(identity);
      const failure = afterFailure(ticket.failure, 1);
      if (countsAsFailure(error) && isLive(current)) await context.ticketStore.save(identity, { ...current, failure });
      if (!mayCarryOn(error, failsAlone(failure))) throw error;
      if (failsAlone(failure) && isLive(current) && !current.blocked)
        context.problem(
          'ticket-refused',
          `Could not update ${ticket.key}; the next sweep tries again. ${error.message}`,
        );
      watch.failed(error, failsAlone(failure));
      return [];
    }
  });
  return dismissals.flat();
}

/** Brings the given tickets in line with their findings, and the findings in line with how the tickets were closed. */
export async function syncTickets(context: TicketContext, identities: string[]): Promise<void> {
  const all = liveTickets(identities.map((identity) => [identity, context.ticketStore.get(identity)]));
  if (all.length === 0) return;
  const evidence = await gatherEvidence(
    context,
    all.map(({ ticket }) => ticket),
  );
  const entries = all.map((entry) => situationOf(entry, evidence, context.release)).filter(mayNeedMove);
  const held = new Set(await heldByNewBranches(context, entries));
  for (const identity of held) context.unsettled.add(identity);
  const ready = entries.filter(({ identity }) => !held.has(identity));
  await sendNotes(context, await syncEach(context, ready));
}

/** Follows the open tickets of a project that has left, until people have closed them. Its findings cannot be read. */
export async function syncDeparted(context: TicketContext, departure: Departure): Promise<void> {
  const upgradedAt = lastUpgrade((await context.ledger.progress.get(context.project.id))?.value);
  const nothing: Evidence = {
    assessed: new Map(),
    unreadable: new Set(),
    absences: new Map(),
    latestScans: [],
    returned: {},
    upgradedAt,
  };
  const open = liveTickets(context.ticketStore.entries()).filter(({ ticket }) => !ticket.closed);
  await syncEach(
    context,
    open.map((entry) => ({ ...situationOf(entry, nothing, context.release), departure })),
  );
}
