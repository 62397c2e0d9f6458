import { mapConcurrently } from '../lib/concurrent.ts';
import { afterFailure, countsAsFailure, failsAlone, mayCarryOn, watchFailures } from '../lib/isolation/failures.ts';
import type { Departure } from '../lib/ledger/projects.ts';
import { lastUpgrade } from '../lib/ledger/scans.ts';
import { isLive, liveTickets } from '../lib/ledger/tickets.ts';
import type { TriageTask } from '../lib/ledger/work.ts';
import { concernOf } from '../lib/lifecycle/concerns.ts';
import { type Evidence, openOf } from '../lib/lifecycle/members.ts';
import { type Situation, situationOf } from '../lib/lifecycle/situation.ts';
import type { Desk } from './desk.ts';
import { gatherEvidence } from './evidence.ts';
import { sendNotes } from './link-back.ts';
import { findIssues, keepTrack, type Located } from './locate.ts';
import { dismissalsFor } from './resolutions.ts';
import { tend } from './tend.ts';
import { holdVanished, wasDeclined } from './vanished.ts';

type Entry = Omit<Situation, 'issue'>;

/** Whether somebody would miss the ticket: it is open, or a finding may yet need it. */
export function isNeeded(desk: Pick<Desk, 'policy'>, { ticket, members }: Entry): boolean {
  return !ticket.closed || (openOf(members).length > 0 && !wasDeclined(desk, ticket));
}

/** Returns the dismissals that the ticket's closing asks for. */
async function syncOne(desk: Desk, entry: Entry, { issues, errors }: Located): Promise<TriageTask[]> {
  const { identity, ticket } = entry;
  const [issue, error] = [issues.get(identity), errors.get(identity)];
  if (error) throw error;
  if (issue) {
    const tending = { ...entry, ticket: await keepTrack(desk, entry, issue), desk, issue };
    await tend(tending);
    return dismissalsFor(tending);
  }
  if (entry.departure) return [];
  if (isNeeded(desk, entry)) await holdVanished(desk, identity, ticket);
  else if (ticket.missingSince !== undefined) await desk.book.save(identity, { ...ticket, missingSince: undefined });
  return [];
}

/** A ticket that Jira fails on holds up no other. The queue tries it again once; after that, each sweep does. */
async function syncEach(desk: Desk, entries: Entry[]): Promise<TriageTask[]> {
  const located = await findIssues(desk.jira, entries);
  const watch = watchFailures(desk.watch);
  const ordered = entries.toSorted((a, b) => (a.ticket.failure?.times ?? 0) - (b.ticket.failure?.times ?? 0));
  const dismissals = await mapConcurrently(ordered, desk.jira.policy.concurrency, async (entry) => {
    const { identity, ticket } = entry;
    if (watch.isOutage()) return [];
    try {
      const tasks = await syncOne(desk, entry, located);
      if (desk.book.get(identity) !== ticket) watch.succeeded();
      return tasks;
    } catch (error) {
      const current = desk.book.get(identity);
      const failure = afterFailure(ticket.failure, 1);
      if (countsAsFailure(error) && isLive(current)) await desk.book.save(identity, { ...current, failure });
      if (!mayCarryOn(error, failsAlone(failure))) throw error;
      if (failsAlone(failure) && isLive(current) && !current.blocked)
        desk.problem('ticket-refused', `Could not update ${ticket.key}; the next sweep tries again. ${error.message}`);
      watch.failed(error, failsAlone(failure));
      return [];
    }
  });
  return dismissals.flat();
}

/** Brings the given tickets in line with their findings, and the findings in line with how the tickets were closed. */
export async function syncTickets(desk: Desk, identities: string[]): Promise<void> {
  const all = liveTickets(identities.map((identity) => [identity, desk.book.get(identity)]));
  if (all.length === 0) return;
  const evidence = await gatherEvidence(
    desk,
    all.map(({ ticket }) => ticket),
  );
  const entries = all
    .map((entry) => situationOf(entry, evidence, desk.release))
    .filter(
      ({ ticket, members }) =>
        !ticket.closed?.resolved || openOf(members).length > 0 || concernOf(ticket, undefined, ''),
    );
  await sendNotes(desk, await syncEach(desk, entries));
}

/** Follows the open tickets of a project that has left, until people have closed them. Its findings cannot be read. */
export async function syncDeparted(desk: Desk, departure: Departure): Promise<void> {
  const upgradedAt = lastUpgrade((await desk.ledger.progress.get(desk.project.id))?.value);
  const nothing: Evidence = {
    assessed: new Map(),
    unreadable: new Set(),
    absences: new Map(),
    latestScans: [],
    returned: {},
    upgradedAt,
  };
  const open = liveTickets(desk.book.entries()).filter(({ ticket }) => !ticket.closed);
  await syncEach(
    desk,
    open.map((entry) => ({ ...situationOf(entry, nothing, desk.release), departure })),
  );
}
