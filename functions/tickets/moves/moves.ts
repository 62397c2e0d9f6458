/** Performs the moves that `nextMove` picks for one ticket, until the ticket is in line with its findings. */

import { getIssue, withOwnStatusNames } from '../../lib/jira/issues.ts';
import { movedAt, type Issue } from '../../lib/model/issue.ts';
import { closureOf, waitOf } from '../../lib/model/ticket.ts';
import { nameOf, namesResolutions, needsAuthor, wasDeclined } from '../../lib/tickets/closure.ts';
import { concernAbout } from '../../lib/tickets/concerns.ts';
import { nextMove, type JiraMove, type Move } from '../../lib/tickets/next-move.ts';
import { MAX_MOVES } from '../../lib/tickets/planner.ts';
import { lacksMembers } from '../../lib/tickets/situation.ts';
import { unfollowed, withCoverage, type TicketEvent } from '../../lib/tickets/state.ts';
import { overdueComment, UNFOLLOWED_BECAUSE, unfollowedComment } from '../../lib/tickets/text/comments.ts';
import { labelsOf, placeholdersOf } from '../../lib/tickets/text/summary.ts';
import { isPermanent, ServiceError } from '../../lib/util/errors.ts';
import { blockIfLasting } from './blocked.ts';
import { close, reopen, wouldReopen } from './close-reopen.ts';
import { announce, detach } from './joining.ts';
import { refreshTicket, wouldRefresh } from './refresh.ts';
import { commentOnce, edit, emitChange, hasComment, saveEvent, saveContents, type TicketSync } from './ticket-sync.ts';

type MoveOf<Kind extends Move['kind']> = Extract<Move, { kind: Kind }>;

/** These marks depend only on the event, so a new ledger makes the same marks. `stranded` is the stored word for unfollowed. */
function markOf(move: MoveOf<'escalate' | 'unfollow'>): string {
  return move.kind === 'escalate' ? `overdue-${move.dueDate}` : `stranded-${move.why}`;
}

async function escalate(sync: TicketSync, move: MoveOf<'escalate'>): Promise<void> {
  const { context, ticket } = sync;
  const { findings, dueDate } = move;
  const { labels, priority } = context.policy.lifecycle.onOverdue;
  if (!(await hasComment(sync, markOf(move)))) {
    const addLabels = labelsOf(labels, placeholdersOf(findings, ticket.findingBatches[0]?.rule ?? ''));
    await edit(sync, { addLabels, raisePriority: priority ? { to: priority } : undefined });
    // The comment goes last, so that it proves that the edit was made.
    await commentOnce(sync, markOf(move), overdueComment(dueDate, findings, context.project), { isFresh: true });
    emitChange(sync, 'escalated', `escalated: overdue since ${dueDate}`);
  }
  await saveContents(sync, { escalated: true });
}

async function unfollow(sync: TicketSync, move: MoveOf<'unfollow'>): Promise<void> {
  const { project, policy, now } = sync.context;
  const comment = unfollowedComment(move.why, sync.members, project, policy.timeZone);
  const isPosted = await commentOnce(sync, markOf(move), comment);
  await saveEvent(sync, unfollowed(sync.ticket, move.why, now()));
  if (isPosted) emitChange(sync, 'stranded', `can no longer be followed: ${UNFOLLOWED_BECAUSE[move.why]}`);
}

/** Records what was seen, and reports it if that is a person's decline. */
async function saveSeen(sync: TicketSync, event: TicketEvent): Promise<void> {
  const { lifecycle } = sync.context.policy;
  const wasDeclinedBefore = wasDeclined(lifecycle, sync.ticket);
  await saveEvent(sync, event);
  const closure = closureOf(sync.ticket);
  if (closure && !wasDeclinedBefore && wasDeclined(lifecycle, sync.ticket))
    emitChange(sync, 'declined', `was closed by a person as ${nameOf(closure)}, and stays closed`);
}

/** Returns false if the workflow stood in the way. */
function perform(sync: TicketSync, move: Move): Promise<boolean | void> {
  switch (move.kind) {
    case 'record':
      return saveSeen(sync, move.event);
    case 'close':
      return close(sync);
    case 'reopen':
      return reopen(sync, move.members);
    case 'announce':
      return announce(sync, move.findingBatches);
    case 'detach':
      return detach(sync, move);
    case 'refresh':
      return refreshTicket(sync, move);
    case 'escalate':
      return escalate(sync, move);
    case 'unfollow':
      return unfollow(sync, move);
    default:
      return move satisfies never;
  }
}

/** For `plan`: false if Jira shows the move's result already, so that the move would change only the ledger. */
export async function wouldWrite(sync: TicketSync, move: JiraMove): Promise<boolean> {
  if (move.kind === 'refresh') return wouldRefresh(sync, move);
  if (move.kind === 'reopen') return wouldReopen(sync);
  return move.kind === 'escalate' || move.kind === 'unfollow' ? !(await hasComment(sync, markOf(move))) : true;
}

/** Reads the issue by itself if the move depends on something that a bulk read lacks. Undefined if the issue has just vanished. */
async function completeIssue(
  { context: { jira, policy }, ticket, issue }: TicketSync,
  move: Move,
): Promise<Issue | undefined> {
  const seen = move.kind === 'record' && move.event.type === 'seen-closed' ? move.event.closure : undefined;
  // Only a single read says who closed a ticket, and perhaps when.
  const needsChanges =
    issue.done &&
    (movedAt(issue) === undefined || move.kind === 'detach' || (seen && needsAuthor(policy.lifecycle, ticket, seen)));
  // Data Center's bulk read comes from an index that trails, and lacks the ticket's list of findings.
  const current =
    issue.changes === undefined && (!jira.isCloud || needsChanges) ? await getIssue(jira, issue.id) : issue;
  const needsOwnNames = (seen !== undefined || move.kind === 'detach') && namesResolutions(policy.lifecycle);
  return current?.done && needsOwnNames ? withOwnStatusNames(jira, current) : current;
}

/** Reads what the ticket's first move depends on. Returns false if no move can be made now. It writes nothing to Jira. */
export async function prepareMoves(sync: TicketSync): Promise<boolean> {
  const { context } = sync;
  if (lacksMembers(sync)) return false;
  const first = nextMove(context.policy, sync, context.now());
  if (!first) return true;
  context.checkTime();
  const issue = await completeIssue(sync, first);
  if (!issue) return false;
  sync.issue = issue;
  const { findingBatches } = withCoverage(sync.ticket, issue);
  if (findingBatches !== sync.ticket.findingBatches) await saveContents(sync, { findingBatches });
  return !lacksMembers(sync);
}

/** Returns whether every move was made. */
async function performAll(sync: TicketSync): Promise<boolean> {
  const { policy, now } = sync.context;
  for (let count = 0; count < MAX_MOVES; count++) {
    const move = nextMove(policy, sync, now());
    if (!move) return true;
    try {
      if ((await perform(sync, move)) === false) return false;
    } catch (error) {
      if (error instanceof ServiceError) await blockIfLasting(sync, move, error);
      if (!isPermanent(error)) throw error;
      return false;
    }
  }
  throw new Error(
    `${sync.ticket.key} still differs from its findings after ${MAX_MOVES} moves. This is a fault in polaris-triage.`,
  );
}

export async function makeMoves(sync: TicketSync): Promise<void> {
  const { context } = sync;
  const isDone = (await prepareMoves(sync)) && (await performAll(sync));
  if (isDone && waitOf(sync.ticket, 'blocked')) await saveEvent(sync, { type: 'unblocked' });
  if (sync.ticket.failure) await saveContents(sync, { failure: undefined });
  const unclear = waitOf(sync.ticket, 'unclear-closure');
  if (unclear) context.problem('held', concernAbout(sync.ticket, context.project, unclear).message);
}
