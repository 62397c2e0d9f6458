import { isDeepStrictEqual } from 'node:util';
import { releaseCommand } from '../lib/job.ts';
import type { Block } from '../lib/ledger/tickets.ts';
import { blockedConcern, blockOf } from '../lib/lifecycle/concerns.ts';
import { isTicketReleased } from '../lib/lifecycle/situation.ts';
import { truncate } from '../lib/text.ts';
import { save, tell, type Tending } from './tending.ts';
import { retired } from './vanished.ts';

const MAX_WHY_LENGTH = 600;

/** Whether a person has released the ticket's block, and that has not been acted on. */
export function isJustReleased(tending: Tending): boolean {
  const block = blockOf(tending.ticket);
  return block !== undefined && !block.isReleased && isTicketReleased(tending, block.since);
}

/**
 * Notes that Jira will not let a move be made, so that `status` names the ticket. After a release, a ticket that cannot
 * be reopened is replaced, and any other is left as it is.
 */
export async function noteBlocked(
  tending: Tending,
  move: Block['move'],
  reason: string,
  isKnown = false,
): Promise<void> {
  const { desk, ticket } = tending;
  const earlier = blockOf(ticket);
  const before = earlier?.move === move ? earlier : undefined;
  const isReleased = before !== undefined && (before.isReleased === true || isJustReleased(tending));
  if (isReleased && move === 'reopen') {
    await save(tending, retired(ticket, true));
    return tell(tending, 'deleted', 'cannot be reopened, and is replaced');
  }
  // A later try goes less far than the first, and so says less.
  const why = isKnown && ticket.blocked ? ticket.blocked.why : truncate(reason.replace(/\.$/, ''), MAX_WHY_LENGTH);
  const blocked = { move, why, since: before?.since ?? desk.now(), ...(isReleased && { isReleased }) };
  if (!isDeepStrictEqual(blocked, ticket.blocked)) await save(tending, { blocked });
  // A finding without an open ticket is named at every pass. A ticket that only stays open is left to `status`.
  if (!isReleased && !(isKnown && move === 'close'))
    desk.problem(
      move === 'reopen' ? 'held' : 'ticket-refused',
      blockedConcern(ticket, blocked, releaseCommand(desk)).message,
    );
  return undefined;
}
