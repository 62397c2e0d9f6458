import { mapConcurrently } from '../lib/concurrent.ts';
import { isPermanent } from '../lib/errors.ts';
import { fetchIssues, getIssue } from '../lib/jira/issues.ts';
import { liveTickets, membersOf } from '../lib/ledger/tickets.ts';
import type { TriageTask } from '../lib/ledger/work.ts';
import { memberOf, openOf } from '../lib/lifecycle/members.ts';
import { type Move, nextMove } from '../lib/lifecycle/next-move.ts';
import { close, reopen } from './close-reopen.ts';
import type { Desk } from './desk.ts';
import { gatherEvidence } from './evidence.ts';
import { sendNotes } from './link-back.ts';
import { dismissalsFor } from './resolutions.ts';
import { save, tell, type Tending } from './tending.ts';
import { announce, disown, escalate, refresh } from './upkeep.ts';
import { holdVanished, wasDeclined } from './vanished.ts';

/** More than the longest run of moves: note a closing, reopen, announce, refresh, escalate and their notes. */
const MAX_MOVES = 10;

/** Returns whether there may be more to do. */
async function make(tending: Tending, move: Move): Promise<boolean> {
  if (move.kind === 'close') return close(tending);
  if (move.kind === 'reopen') return reopen(tending, move.members);
  if (move.kind === 'announce') await announce(tending, move.cohorts);
  if (move.kind === 'disown') await disown(tending, move.cohorts);
  if (move.kind === 'refresh') await refresh(tending, move);
  if (move.kind === 'escalate') await escalate(tending, move.members);
  if (move.kind !== 'note') return true;
  const isCounted = wasDeclined(tending.desk, tending.ticket);
  await save(tending, move.changes);
  const { closed } = move.changes;
  if (closed && !isCounted && wasDeclined(tending.desk, tending.ticket))
    tell(tending, 'declined', `was closed by a person as ${closed.resolution ?? closed.status}, and stays closed`);
  return true;
}

async function tend(tending: Tending): Promise<void> {
  const { desk, ticket } = tending;
  const next = (): Move | undefined => nextMove(desk.policy, tending, desk.now());
  if (ticket.key !== tending.issue.key || ticket.missingSince)
    await save(tending, { key: tending.issue.key, missingSince: undefined });
  if (!next()) return;
  desk.checkTime();
  // Data Center's batch comes from an index that trails, and nothing is done on its word alone.
  const current = desk.jira.isCloud ? tending.issue : await getIssue(desk.jira, ticket.id);
  if (!current) return;
  tending.issue = current;
  try {
    for (let moves = 0, move = next(); move && moves < MAX_MOVES; moves++, move = next()) {
      if (!(await make(tending, move))) return;
    }
  } catch (error) {
    if (!isPermanent(error)) throw error;
    desk.problem('ticket-refused', `Could not update ${current.key}; the next sweep tries again. ${error.message}`);
  }
}

/** Brings the given tickets in line with their findings, and the findings in line with how the tickets were closed. */
export async function syncTickets(desk: Desk, identities: string[]): Promise<void> {
  const all = liveTickets(identities.map((identity) => [identity, desk.book.get(identity)]));
  if (all.length === 0) return;
  const evidence = await gatherEvidence(
    desk,
    all.map(({ ticket }) => ticket),
  );
  const live = all
    .map((entry) => ({ ...entry, members: membersOf(entry.ticket).map((id) => memberOf(id, evidence)) }))
    .filter(({ ticket, members }) => !ticket.closed?.resolved || openOf(members).length > 0);
  const issues = await fetchIssues(
    desk.jira,
    live.map(({ ticket }) => ticket.id),
  );

  const dismissals = await mapConcurrently(live, desk.jira.policy.concurrency, async (entry): Promise<TriageTask[]> => {
    const issue = issues.get(entry.ticket.id);
    // An issue without our marks is not ours, as when the policy now names another site.
    if (issue?.identity !== entry.identity) {
      if (openOf(entry.members).length > 0 && !wasDeclined(desk, entry.ticket))
        await holdVanished(desk, entry.identity, entry.ticket);
      return [];
    }
    const tending = { ...entry, desk, issue };
    await tend(tending);
    return dismissalsFor(tending);
  });
  await sendNotes(desk, dismissals.flat());
}
