/** Keeps the ledger's record of the last sync, by which a sweep tells that a project's tickets need no look. */

import type { Ledger } from '../lib/ledger/ledger.ts';
import type { LastSync, Progress } from '../lib/model/progress.ts';
import { liveTickets, membersOf, type Ticket } from '../lib/model/ticket.ts';
import type { Assessed } from '../lib/policy/decision.ts';
import { findingState, scansHash, stateHash } from '../lib/tickets/state-hash.ts';
import { unique } from '../lib/util/lists.ts';
import type { TicketContext } from './context.ts';
import { openClaims } from './open/claims.ts';

/** The record must fit one item. A project with more has its tickets read at every sweep. */
const MAX_WATCHED = 9000;
/** A withdrawn dismissal reopens a ticket. Sweeps watch for that on the last tickets to close; the daily read, on all. */
const MAX_WATCHED_ON_CLOSED = 30;

export function noteFindingStates({ findingStates, policy, now }: TicketContext, assessed: Assessed[]): void {
  for (const { input, decision } of assessed)
    findingStates.set(input.sightings[0].id, findingState(input.sightings, decision.fixBy, policy.timeZone, now()));
}

/** Has the next sweep look at a project's tickets. */
export async function unsettle({ lastSyncs }: Ledger, projectId: string, last: LastSync | undefined): Promise<void> {
  if (last?.trueTo) await lastSyncs.put(projectId, { ...last, trueTo: undefined });
}

function watchedIds({ ticketStore, findingStates }: TicketContext): string[] {
  const tickets = liveTickets(ticketStore.entries()).map(({ ticket }) => ticket);
  const presentOn = (some: Ticket[]): string[] => some.flatMap(membersOf).filter((id) => findingStates.has(id));
  const lastClosedFirst = tickets
    .filter(({ closed }) => closed)
    .toSorted((a, b) => (b.closed?.at ?? 0) - (a.closed?.at ?? 0));
  return unique([
    ...presentOn(tickets.filter(({ closed }) => !closed)),
    ...presentOn(lastClosedFirst).slice(0, MAX_WATCHED_ON_CLOSED),
  ]);
}

/** `progress` is as it was before any finding was read. */
export async function recordSync(
  context: TicketContext,
  sync: Omit<LastSync, 'trueTo'>,
  progress: Progress | undefined,
): Promise<void> {
  const { ledger, project, findingStates, unsettled } = context;
  const findingIds = watchedIds(context);
  const isSettled = unsettled.size + openClaims(context).length === 0 && !context.hasProblem();
  const state = stateHash(findingIds.map((id) => findingStates.get(id) ?? ''));
  const trueTo =
    progress && isSettled && findingIds.length <= MAX_WATCHED
      ? { findingIds, state, scans: scansHash(progress) }
      : undefined;
  await ledger.lastSyncs.put(project.id, { ...sync, trueTo });
}
