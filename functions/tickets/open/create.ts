/** Takes new tickets to Jira in rounds: picks assignees, writes drafts, reserves room under the limits, and creates. */

import { BULK_SIZE } from '../../lib/jira/create.ts';
import type { Finding } from '../../lib/model/finding.ts';
import { firstInTurn } from '../../lib/tickets/urgency.ts';
import { mayConcernOneItem } from '../../lib/util/errors.ts';
import { afterFailure, createHalver, failsAlone, splitIntoCalls, watchFailures } from '../../lib/util/failures.ts';
import { groupBy, mapConcurrently } from '../../lib/util/lists.ts';
import { plural } from '../../lib/util/text.ts';
import { MINUTE_MS } from '../../lib/util/time.ts';
import type { TicketContext } from '../context.ts';
import { adoptByIdentity } from '../reconcile.ts';
import { createAssigner, NotSynced } from './assign.ts';
import { declareDemand, refundTickets, reserveTickets } from './budget.ts';
import { claimAndCreate, failureOf, unsettledClaims, type Opening } from './claims.ts';
import { bare, completeDrafts, draft, type Draft, type PendingTicket } from './draft.ts';

/** The tickets of one label search. */
const ROUND_SIZE = 2 * BULK_SIZE;

/** The least time that a round leaves for reading extras. */
const EXTRAS_MS = 2 * MINUTE_MS;

/** Enough to single out every ticket of one call. */
const MAX_REFUSALS_IN_A_ROW = 2 * BULK_SIZE;

/** A look-up that fails holds up only the tickets that need it. */
async function assignAll({ context, assign, refuse }: Opening, round: PendingTicket[]): Promise<PendingTicket[]> {
  const assigned: PendingTicket[] = [];
  for (const pending of round) {
    try {
      const result = await assign(pending);
      if ('refused' in result) refuse(undefined, result.refused);
      else assigned.push(result);
    } catch (error) {
      if (!(error instanceof NotSynced) && !mayConcernOneItem(error)) throw error;
      context.failureTracker.retryLater(error);
    }
  }
  return assigned;
}

/** A create screen that cannot be read holds up only the tickets that go there. */
async function draftAll({ context, refuse }: Opening, round: PendingTicket[]): Promise<Draft[]> {
  const drafts: Draft[] = [];
  const unreadable = new Set<string>();
  for (const pending of round) {
    const { project, issueType } = pending.requests[0].settings;
    if (unreadable.has(`${project} ${issueType}`)) continue;
    try {
      // A custom field can make Jira fail every time.
      const written = await draft(context, (failureOf(context, pending)?.times ?? 0) > 1 ? bare(pending) : pending);
      if ('refused' in written) refuse(undefined, written.refused);
      else drafts.push(written);
    } catch (error) {
      if (!mayConcernOneItem(error)) throw error;
      unreadable.add(`${project} ${issueType}`);
      context.failureTracker.retryLater(error);
    }
  }
  return drafts;
}

/**
 * Skips a call during an outage. The outage may be one bad ticket's doing, so tickets that have failed once in a shared call
 * count as failing again. They then go last and in smaller calls, behind the tickets that have never failed.
 */
async function skipCall({ context }: Opening, drafts: Draft[]): Promise<PendingTicket[]> {
  await refundTickets(context, drafts.length, context.now());
  for (const one of drafts) {
    const failure = failureOf(context, one);
    if (failure?.times === 1 && failure.callSize > 1)
      await context.save(one.identity, { state: 'void', failure: afterFailure(failure, failure.callSize) });
  }
  return [];
}

function leadOf({ requests }: PendingTicket): Finding {
  return firstInTurn(requests);
}

/** The drafts that have no ticket in Jira yet, with their extras. Nothing is claimed yet, so a failure here leaves nothing to wait for. */
async function readyToCreate(context: TicketContext, reserved: Draft[]): Promise<Draft[]> {
  let free: Draft[] = [];
  try {
    const identities = reserved.map(({ identity }) => identity);
    await adoptByIdentity(context, identities);
    const notInJira = reserved.filter(({ identity }) => context.records.get(identity)?.state !== 'created');
    free = await completeDrafts(context, notInJira);
    return free;
  } finally {
    await refundTickets(context, reserved.length - free.length, context.now());
  }
}

async function createInRounds(opening: Opening, wanted: PendingTicket[]): Promise<PendingTicket[]> {
  const { context, failureTracker } = opening;
  // Tickets that keep failing must not use up the day's limit before the others.
  const isLast = (pending: PendingTicket): number => Number(failsAlone(failureOf(context, pending)));
  const queue = wanted.toSorted((a, b) => isLast(a) - isLast(b));
  while (queue.length > 0 && !failureTracker.isOutage()) {
    const wantsExtras = queue.some(({ requests }) => requests.some(({ settings }) => settings.include?.length));
    context.checkTime(wantsExtras ? EXTRAS_MS : 0);
    const round = await draftAll(opening, await assignAll(opening, queue.splice(0, ROUND_SIZE)));
    if (round.length === 0) continue;
    const { count, isPortfolioFull } = await reserveTickets(context, round.map(leadOf));
    queue.unshift(...round.slice(count));
    if (count === 0) {
      await declareDemand(context, isPortfolioFull ? queue.map(leadOf) : []);
      // A failed claim may give its room back, so while there is one, the other tickets stay ready instead of waiting a day.
      return unsettledClaims(context).some(({ claim }) => claim.failure) ? [] : queue;
    }
    const ready = await readyToCreate(context, round.slice(0, count));
    const calls = splitIntoCalls(ready, BULK_SIZE, (one) => failureOf(context, one));
    const again = await mapConcurrently(calls, 2, (some) =>
      (failureTracker.isOutage() ? skipCall : claimAndCreate)(opening, some),
    );
    queue.unshift(...again.flat());
  }
  await declareDemand(context, []);
  return [];
}

/** Opens tickets, given most urgent first, and returns those that a daily limit holds back. */
export async function createTickets(context: TicketContext, wanted: PendingTicket[]): Promise<PendingTicket[]> {
  if (wanted.length === 0) return [];
  const refusals: { summary?: string; why: string }[] = [];
  const opening: Opening = {
    context,
    assign: createAssigner(context),
    halve: createHalver((error) => error.permanent, MAX_REFUSALS_IN_A_ROW),
    failureTracker: watchFailures(context.failureTracker),
    refuse: (summary, why) => void refusals.push({ summary, why }),
  };
  try {
    return await createInRounds(opening, wanted);
  } finally {
    for (const [why, [{ summary }, ...others]] of groupBy(refusals, (refusal) => refusal.why)) {
      const what = summary
        ? `"${summary}"${others.length > 0 ? ` and ${others.length} more` : ''}`
        : plural(others.length + 1, 'ticket');
      context.problem('ticket-refused', `Could not open ${what}; the next sweep tries again. ${why}`);
    }
  }
}
