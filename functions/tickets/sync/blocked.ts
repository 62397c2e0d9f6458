import { isDeepStrictEqual } from 'node:util';
import { byUrgency } from '../../lib/tickets/text/group.ts';
import { getIssue } from '../../lib/jira/issues.ts';
import { blockedConcern, blockOf } from '../../lib/tickets/concerns.ts';
import { openOf } from '../../lib/tickets/members.ts';
import { isTicketReleased, type Move } from '../../lib/tickets/situation.ts';
import type { Block } from '../../lib/model/ticket.ts';
import { releaseCommand } from '../../lib/runtime/job.ts';
import { isServerError, type ServiceError } from '../../lib/util/errors.ts';
import { afterFailure, failsAlone } from '../../lib/util/failures.ts';
import { truncate } from '../../lib/util/text.ts';
import { retired } from '../vanished.ts';
import { emitChange, save, type TicketSync } from './ticket-sync.ts';
import { disown } from './upkeep.ts';

const MAX_WHY_LENGTH = 600;

/** Whether a person has released the ticket's block, and that has not been acted on. */
export function isJustReleased(sync: TicketSync): boolean {
  const block = blockOf(sync.ticket);
  return block !== undefined && !block.isReleased && isTicketReleased(sync, block.since);
}

/**
 * Notes that Jira will not let a move be made, so that `status` names the ticket. After a release, a ticket that cannot
 * be reopened is replaced, and any other is left as it is, without the findings that it could not be told of.
 */
export async function noteBlocked(
  sync: TicketSync,
  move: Block['move'],
  reason: string,
  { isKnown = false, purpose }: { isKnown?: boolean; purpose?: string } = {},
): Promise<void> {
  const { context, ticket } = sync;
  const earlier = blockOf(ticket);
  const before = earlier?.move === move && earlier.purpose === purpose ? earlier : undefined;
  const isReleased = before !== undefined && (before.isReleased === true || isJustReleased(sync));
  if (isReleased && move === 'reopen') {
    await save(sync, retired(ticket, true));
    return emitChange(sync, 'deleted', 'cannot be reopened, and is replaced');
  }
  // The first reason is kept: later tries skip the transitions that Jira refused, so they have less to report.
  const why = isKnown && ticket.blocked ? ticket.blocked.why : truncate(reason.replace(/\.$/, ''), MAX_WHY_LENGTH);
  const since = before?.since ?? context.now();
  const blocked = { move, why, since, ...(purpose && { purpose }), ...(isReleased && { isReleased }) };
  if (!isDeepStrictEqual(blocked, ticket.blocked)) await save(sync, { blocked });
  const joining = ticket.findingBatches.filter(({ announcement }) => announcement);
  if (isReleased && joining.length > 0) await disown(sync, joining);
  // A finding without an open ticket is named at every pass. A ticket that only stays open is left to `status`.
  if (!isReleased && !(isKnown && move === 'close'))
    context.problem(
      move === 'reopen' ? 'held' : 'ticket-refused',
      blockedConcern(ticket, blocked, releaseCommand(context)).message,
    );
  return undefined;
}

/** Blocks the ticket if Jira has refused a move, or keeps failing on it. */
export async function noteFailedMove(sync: TicketSync, move: Move, error: ServiceError): Promise<void> {
  const { context, ticket, members } = sync;
  if (!error.permanent) {
    if (!isServerError(error) || !failsAlone(afterFailure(ticket.failure, 1))) return;
    // A reopening that failed may have happened, and then the ticket must not be replaced.
    if (move.kind === 'reopen') sync.issue = (await getIssue(context.jira, ticket.id)) ?? sync.issue;
  }
  if (move.kind === 'reopen' && sync.issue.done) return noteBlocked(sync, 'reopen', error.message);
  const [worst] = openOf(members)
    .map(({ finding }) => finding)
    .toSorted(byUrgency);
  const joining = move.kind === 'announce' ? move.findingBatches[0]?.announcement?.mark : undefined;
  const purpose = [move.kind, joining ?? worst?.severity].join(' ');
  return noteBlocked(sync, 'update', error.message, { purpose });
}
