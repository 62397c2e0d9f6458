/** What happens to a ticket when Jira will not let a move be made. */

import { isDeepStrictEqual } from 'node:util';
import { getIssue } from '../../lib/jira/issues.ts';
import { joiningBatches, waitOf, type Wait, type WaitOf } from '../../lib/model/ticket.ts';
import { concernAbout } from '../../lib/tickets/concerns.ts';
import { stableName, type Move } from '../../lib/tickets/next-move.ts';
import { isWaitReleased, openMembers } from '../../lib/tickets/situation.ts';
import { byUrgency } from '../../lib/tickets/urgency.ts';
import { isServerError, ServiceError } from '../../lib/util/errors.ts';
import { afterFailure, failsAlone } from '../../lib/util/failures.ts';
import { truncate } from '../../lib/util/text.ts';
import { detach } from './joining.ts';
import { emitChange, saveEvent, type TicketSync } from './ticket-sync.ts';

const MAX_WHY_LENGTH = 600;

/** Whether a person has released the ticket's block, and the ticket has not been tried since. */
export function isJustReleased(sync: TicketSync): boolean {
  const blocked = waitOf(sync.ticket, 'blocked');
  return blocked !== undefined && !blocked.isReleased && isWaitReleased(sync, blocked);
}

/**
 * Records the block, so that `status` names the ticket. After a release, a ticket that cannot be reopened is replaced.
 * Any other is left as it is, and findings that could not join it get another. `isKnown`: an earlier walk met this dead end.
 */
export async function block(
  sync: TicketSync,
  move: WaitOf<'blocked'>['move'],
  reason: string,
  { isKnown = false, purpose }: { isKnown?: boolean; purpose?: string } = {},
): Promise<void> {
  const { context, ticket } = sync;
  const earlier = waitOf(ticket, 'blocked');
  const same = earlier?.move === move && earlier.purpose === purpose ? earlier : undefined;
  const isReleased = same !== undefined && (same.isReleased === true || isJustReleased(sync));
  if (isReleased && move === 'reopen') {
    await saveEvent(sync, { type: 'retired', isReplaced: true });
    return emitChange(sync, 'deleted', 'cannot be reopened, and is replaced');
  }
  // The first reason is kept: later tries skip the transitions that Jira refused, so they have less to report.
  const why = isKnown && earlier ? earlier.why : truncate(reason.replace(/\.$/, ''), MAX_WHY_LENGTH);
  const since = same?.since ?? context.now();
  const wait: Wait = { kind: 'blocked', move, why, since, ...(purpose && { purpose }) };
  if (isReleased) wait.isReleased = true;
  if (!isDeepStrictEqual(wait, earlier)) await saveEvent(sync, { type: 'wait-begun', wait });
  if (isReleased && joiningBatches(ticket).length > 0)
    await detach(sync, { findingBatches: joiningBatches(sync.ticket) });
  // A finding without an open ticket is named at every pass. A ticket that only stays open is left to `status`.
  if (!isReleased && !(isKnown && move === 'close'))
    context.problem(move === 'reopen' ? 'held' : 'ticket-refused', concernAbout(ticket, context.project, wait).message);
  return undefined;
}

/** Blocks the ticket if Jira has refused a move, or keeps failing on it. */
export async function blockIfLasting(sync: TicketSync, move: Move, error: ServiceError): Promise<void> {
  const { context, ticket, members } = sync;
  if (!error.permanent) {
    if (!isServerError(error) || !failsAlone(afterFailure(ticket.failure, 1))) return;
    // A reopening that failed may have happened, and then the ticket must not be replaced.
    if (move.kind === 'reopen') sync.issue = (await getIssue(context.jira, ticket.id)) ?? sync.issue;
  }
  if (move.kind === 'reopen' && sync.issue.done) return block(sync, 'reopen', error.message);
  const [worst] = openMembers(members)
    .map(({ finding }) => finding)
    .toSorted(byUrgency);
  const joining = move.kind === 'announce' ? move.findingBatches[0]?.announcement?.mark : undefined;
  const purpose = [stableName(move.kind), joining ?? worst?.severity].join(' ');
  return block(sync, 'update', error.message, { purpose });
}
