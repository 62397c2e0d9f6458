/** Makes one ticket's moves until it is true to its findings. */
import type { Jira } from '../../lib/jira/api.ts';
import { getIssue, withOwnStatusNames } from '../../lib/jira/issues.ts';
import { isDeclined, namesResolutions } from '../../lib/tickets/closure.ts';
import { askedConcern, blockOf } from '../../lib/tickets/concerns.ts';
import { nextMove } from '../../lib/tickets/next-move.ts';
import { hasUnreadFindings, type Move, type Situation } from '../../lib/tickets/situation.ts';
import { type Issue, movedAt } from '../../lib/model/issue.ts';
import type { Closure } from '../../lib/model/ticket.ts';
import { releaseCommand } from '../../lib/runtime/job.ts';
import type { Policy } from '../../lib/policy/schema.ts';
import { isPermanent, ServiceError } from '../../lib/util/errors.ts';
import { withCoverage } from '../locate.ts';
import { wasDeclined } from '../vanished.ts';
import { noteFailedMove } from './blocked.ts';
import { close, reopen } from './close-reopen.ts';
import { refresh } from './refresh.ts';
import { emitChange, save, type TicketSync } from './ticket-sync.ts';
import { announce, disown, escalate, strand } from './upkeep.ts';

/** More than the longest run of moves: note a closing, reopen, announce, refresh, escalate and their notes. */
const MAX_MOVES = 14;

/** Returns whether there may be more to do. */
async function make(sync: TicketSync, move: Move): Promise<boolean> {
  if (move.kind === 'close') return close(sync);
  if (move.kind === 'reopen') return reopen(sync, move.members);
  if (move.kind === 'announce') await announce(sync, move.findingBatches);
  if (move.kind === 'disown') await disown(sync, move.findingBatches);
  if (move.kind === 'refresh') await refresh(sync, move);
  if (move.kind === 'escalate') await escalate(sync, move.members);
  if (move.kind === 'strand') await strand(sync, move.why);
  if (move.kind !== 'note') return true;
  const isCounted = wasDeclined(sync.context, sync.ticket);
  await save(sync, move.changes);
  const { closed } = move.changes;
  if (closed && !isCounted && wasDeclined(sync.context, sync.ticket))
    emitChange(sync, 'declined', `was closed by a person as ${closed.resolution ?? closed.status}, and stays closed`);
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
async function makeMoves(sync: TicketSync): Promise<boolean> {
  const { context } = sync;
  const next = (): Move | undefined => nextMove(context.policy, sync, context.now());
  if (hasUnreadFindings(sync)) return false;
  const first = next();
  if (!first) return true;
  context.checkTime();
  const issue = await completeIssue(context.jira, context.policy, sync, first);
  if (!issue) return false;
  sync.issue = issue;
  // Data Center lists a ticket's findings only in that single read.
  const covered = withCoverage(sync.ticket, issue);
  if (covered !== sync.ticket) await save(sync, covered);
  if (hasUnreadFindings(sync)) return false;
  for (let moves = 0, move = next(); move && moves < MAX_MOVES; moves++, move = next()) {
    try {
      if (!(await make(sync, move))) return false;
    } catch (error) {
      if (error instanceof ServiceError) await noteFailedMove(sync, move, error);
      if (!isPermanent(error)) throw error;
      return false;
    }
  }
  return true;
}

export async function syncWithFindings(sync: TicketSync): Promise<void> {
  const isDone = await makeMoves(sync);
  const { context, ticket } = sync;
  const unblocked = isDone &&
    blockOf(ticket) && { blocked: undefined, step: ticket.step && { ...ticket.step, stuck: undefined } };
  if (ticket.failure || unblocked) await save(sync, { failure: undefined, ...unblocked });
  if (ticket.closed?.askedSince !== undefined)
    context.problem('held', askedConcern(ticket, ticket.closed, releaseCommand(context)).message);
}
