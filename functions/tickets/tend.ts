/** Makes one ticket's moves until it is true to its findings. */
import { isPermanent, ServiceError } from '../lib/errors.ts';
import type { Jira } from '../lib/jira/api.ts';
import { type Issue, movedAt } from '../lib/jira/issue.ts';
import { getIssue, withOwnStatusNames } from '../lib/jira/issues.ts';
import { releaseCommand } from '../lib/job.ts';
import type { Closure } from '../lib/ledger/tickets.ts';
import { isDeclined, namesResolutions } from '../lib/lifecycle/closure.ts';
import { askedConcern, blockOf } from '../lib/lifecycle/concerns.ts';
import { nextMove } from '../lib/lifecycle/next-move.ts';
import type { Move, Situation } from '../lib/lifecycle/situation.ts';
import type { Policy } from '../lib/policy/schema.ts';
import { noteFailedMove } from './blocked.ts';
import { close, reopen } from './close-reopen.ts';
import { refresh } from './refresh.ts';
import { save, tell, type Tending } from './tending.ts';
import { announce, disown, escalate, strand } from './upkeep.ts';
import { wasDeclined } from './vanished.ts';

/** More than the longest run of moves: note a closing, reopen, announce, refresh, escalate and their notes. */
const MAX_MOVES = 14;

/** Returns whether there may be more to do. */
async function make(tending: Tending, move: Move): Promise<boolean> {
  if (move.kind === 'close') return close(tending);
  if (move.kind === 'reopen') return reopen(tending, move.members);
  if (move.kind === 'announce') await announce(tending, move.cohorts);
  if (move.kind === 'disown') await disown(tending, move.cohorts);
  if (move.kind === 'refresh') await refresh(tending, move);
  if (move.kind === 'escalate') await escalate(tending, move.members);
  if (move.kind === 'strand') await strand(tending, move.why);
  if (move.kind !== 'note') return true;
  const isCounted = wasDeclined(tending.desk, tending.ticket);
  await save(tending, move.changes);
  const { closed } = move.changes;
  if (closed && !isCounted && wasDeclined(tending.desk, tending.ticket))
    tell(tending, 'declined', `was closed by a person as ${closed.resolution ?? closed.status}, and stays closed`);
  return true;
}

/** Whether it matters who gave the ticket this status and resolution. A closing that an earlier release noted stands. */
function needsAuthor({ lifecycle }: Policy, before: Closure | undefined, noted: Closure): boolean {
  if (before && !before.shown && before.at === noted.at) return false;
  return before?.by === 'policy' || [before, noted].some((closed) => closed && isDeclined(lifecycle, closed));
}

/** The issue with all that the next move depends on, which a bulk read can lack. Undefined if it has just vanished. */
export async function completeIssue(
  jira: Jira,
  policy: Policy,
  situation: Situation,
  move: Move,
): Promise<Issue | undefined> {
  const { ticket, issue } = situation;
  const noted = issue.done && move.kind === 'note' ? move.changes.closed : undefined;
  const notesClosing = noted !== undefined && noted.shown !== ticket.closed?.shown;
  // Data Center's batch comes from an index that trails. Only a single read says who closed a ticket, and perhaps when.
  const needsChanges =
    issue.done &&
    (movedAt(issue) === undefined ||
      move.kind === 'disown' ||
      (notesClosing && needsAuthor(policy, ticket.closed, noted)));
  const current =
    issue.changes === undefined && (!jira.isCloud || needsChanges) ? await getIssue(jira, issue.id) : issue;
  const mayNoteClosing = notesClosing || move.kind === 'disown';
  return current?.done && mayNoteClosing && namesResolutions(policy.lifecycle)
    ? withOwnStatusNames(jira, current)
    : current;
}

/** Returns whether every move was made. */
async function makeMoves(tending: Tending): Promise<boolean> {
  const { desk } = tending;
  const next = (): Move | undefined => nextMove(desk.policy, tending, desk.now());
  const first = next();
  if (!first) return true;
  desk.checkTime();
  const issue = await completeIssue(desk.jira, desk.policy, tending, first);
  if (!issue) return false;
  tending.issue = issue;
  for (let moves = 0, move = next(); move && moves < MAX_MOVES; moves++, move = next()) {
    try {
      if (!(await make(tending, move))) return false;
    } catch (error) {
      if (error instanceof ServiceError) await noteFailedMove(tending, move, error);
      if (!isPermanent(error)) throw error;
      return false;
    }
  }
  return true;
}

export async function tend(tending: Tending): Promise<void> {
  const isDone = await makeMoves(tending);
  const { desk, ticket } = tending;
  const unblocked = isDone &&
    blockOf(ticket) && { blocked: undefined, step: ticket.step && { ...ticket.step, stuck: undefined } };
  if (ticket.failure || unblocked) await save(tending, { failure: undefined, ...unblocked });
  if (ticket.closed?.askedSince !== undefined)
    desk.problem('held', askedConcern(ticket, ticket.closed, releaseCommand(desk)).message);
}
