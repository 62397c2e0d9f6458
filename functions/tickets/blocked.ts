import { isDeepStrictEqual } from 'node:util';
import { isServerError, type ServiceError } from '../lib/errors.ts';
import { afterFailure, failsAlone } from '../lib/isolation/failures.ts';
import { getIssue } from '../lib/jira/issues.ts';
import { releaseCommand } from '../lib/job.ts';
import type { Block } from '../lib/ledger/tickets.ts';
import { blockedConcern, blockOf } from '../lib/lifecycle/concerns.ts';
import { openOf } from '../lib/lifecycle/members.ts';
import { isTicketReleased, type Move } from '../lib/lifecycle/situation.ts';
import { truncate } from '../lib/text.ts';
import { byUrgency } from '../lib/ticket/group.ts';
import { save, tell, type Tending } from './tending.ts';
import { disown } from './upkeep.ts';
import { retired } from './vanished.ts';

const MAX_WHY_LENGTH = 600;

/** Whether a person has released the ticket's block, and that has not been acted on. */
export function isJustReleased(tending: Tending): boolean {
  const block = blockOf(tending.ticket);
  return block !== undefined && !block.isReleased && isTicketReleased(tending, block.since);
}

/**
 * Notes that Jira will not let a move be made, so that `status` names the ticket. After a release, a ticket that cannot
 * be reopened is replaced, and any other is left as it is, without the findings that it could not be told of.
 */
export async function noteBlocked(
  tending: Tending,
  move: Block['move'],
  reason: string,
  { isKnown = false, purpose }: { isKnown?: boolean; purpose?: string } = {},
): Promise<void> {
  const { desk, ticket } = tending;
  const earlier = blockOf(ticket);
  const before = earlier?.move === move && earlier.purpose === purpose ? earlier : undefined;
  const isReleased = before !== undefined && (before.isReleased === true || isJustReleased(tending));
  if (isReleased && move === 'reopen') {
    await save(tending, retired(ticket, true));
    return tell(tending, 'deleted', 'cannot be reopened, and is replaced');
  }
  // A later try goes less far than the first, and so says less.
  const why = isKnown && ticket.blocked ? ticket.blocked.why : truncate(reason.replace(/\.$/, ''), MAX_WHY_LENGTH);
  const since = before?.since ?? desk.now();
  const blocked = { move, why, since, ...(purpose && { purpose }), ...(isReleased && { isReleased }) };
  if (!isDeepStrictEqual(blocked, ticket.blocked)) await save(tending, { blocked });
  const joining = ticket.cohorts.filter(({ announcement }) => announcement);
  if (isReleased && joining.length > 0) await disown(tending, joining);
  // A finding without an open ticket is named at every pass. A ticket that only stays open is left to `status`.
  if (!isReleased && !(isKnown && move === 'close'))
    desk.problem(
      move === 'reopen' ? 'held' : 'ticket-refused',
      blockedConcern(ticket, blocked, releaseCommand(desk)).message,
    );
  return undefined;
}

/** Blocks the ticket if Jira has refused a move, or keeps failing on it. */
export async function noteFailedMove(tending: Tending, move: Move, error: ServiceError): Promise<void> {
  const { desk, ticket, members } = tending;
  if (!error.permanent) {
    if (!isServerError(error) || !failsAlone(afterFailure(ticket.failure, 1))) return;
    // A reopening that failed may have happened, and then the ticket must not be replaced.
    if (move.kind === 'reopen') tending.issue = (await getIssue(desk.jira, ticket.id)) ?? tending.issue;
  }
  if (move.kind === 'reopen' && tending.issue.done) return noteBlocked(tending, 'reopen', error.message);
  const [worst] = openOf(members)
    .map(({ finding }) => finding)
    .toSorted(byUrgency);
  const joining = move.kind === 'announce' ? move.cohorts[0]?.announcement?.mark : undefined;
  const purpose = [move.kind, joining ?? worst?.severity].join(' ');
  return noteBlocked(tending, 'update', error.message, { purpose });
}
