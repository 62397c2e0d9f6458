import { mapConcurrently } from '../lib/concurrent.ts';
import { mayConcernOneItem } from '../lib/errors.ts';
import type { Severity } from '../lib/finding.ts';
import { afterFailure, failsAlone, splitIntoCalls, watchFailures } from '../lib/isolation/failures.ts';
import { createHalver } from '../lib/isolation/halve.ts';
import { BULK_SIZE } from '../lib/jira/create.ts';
import { identityLabel } from '../lib/jira/marks.ts';
import { groupBy } from '../lib/lists.ts';
import { plural } from '../lib/text.ts';
import { MINUTE_MS } from '../lib/time.ts';
import { adoptByLabels } from './adopt.ts';
import { declareDemand, refundTickets, reserveTickets } from './budget.ts';
import { openClaims } from './claims.ts';
import { claimAndCreate, failureOf, type Opening } from './create-call.ts';
import type { Desk } from './desk.ts';
import { bare, draft, type Draft, withExtras } from './draft.ts';
import type { Placed } from './placement.ts';

/** The tickets of one label search. */
const ROUND_SIZE = 2 * BULK_SIZE;

/** The least time that a round leaves for reading extras. */
const EXTRAS_MS = 2 * MINUTE_MS;

/** Enough to single out every ticket of one call. */
const MAX_REFUSALS_IN_A_ROW = 2 * BULK_SIZE;

/** A create screen that cannot be read holds up only the tickets that go there. */
async function draftAll({ desk, refuse }: Opening, round: Placed[]): Promise<Draft[]> {
  const drafts: Draft[] = [];
  const unreadable = new Set<string>();
  for (const placed of round) {
    const { project, issueType } = placed.wishes[0].settings;
    if (unreadable.has(`${project} ${issueType}`)) continue;
    try {
      // A custom field can make Jira fail every time.
      const written = await draft(desk, (failureOf(desk, placed)?.times ?? 0) > 1 ? bare(placed) : placed);
      if ('refused' in written) refuse(undefined, written.refused);
      else drafts.push(written);
    } catch (error) {
      if (!mayConcernOneItem(error)) throw error;
      unreadable.add(`${project} ${issueType}`);
      desk.watch.retryLater(error);
    }
  }
  return drafts;
}

/** Gives up a call because those before it failed. That counts against its tickets too, unless they are tried alone. */
async function skipCall({ desk }: Opening, drafts: Draft[]): Promise<Placed[]> {
  await refundTickets(desk, drafts.length, desk.now());
  for (const one of drafts) {
    const failure = failureOf(desk, one);
    if (failure?.times === 1 && failure.callSize > 1)
      await desk.book.save(one.identity, { state: 'void', failure: afterFailure(failure, failure.callSize) });
  }
  return [];
}

function severityOf({ wishes }: Placed): Severity | undefined {
  return wishes[0].finding.severity;
}

/** The drafts that Jira lacks, in full. Nothing is claimed yet, so a failure here leaves nothing to wait for. */
async function readyToCreate(desk: Desk, reserved: Draft[]): Promise<Draft[]> {
  let free: Draft[] = [];
  try {
    await adoptByLabels(
      desk,
      reserved.map(({ identity }) => identityLabel(identity)),
    );
    free = await withExtras(
      desk,
      reserved.filter(({ identity }) => desk.book.get(identity)?.state !== 'created'),
    );
    return free;
  } finally {
    await refundTickets(desk, reserved.length - free.length, desk.now());
  }
}

async function createInRounds(opening: Opening, wanted: Placed[]): Promise<Placed[]> {
  const { desk, watch } = opening;
  // Tickets that keep failing must not use up the day's limit before the others.
  const isLast = (placed: Placed): number => Number(failsAlone(failureOf(desk, placed)));
  const queue = wanted.toSorted((a, b) => isLast(a) - isLast(b));
  while (queue.length > 0 && !watch.isOutage()) {
    desk.checkTime(queue.some(({ wishes }) => wishes.some(({ settings }) => settings.include?.length)) ? EXTRAS_MS : 0);
    const round = await draftAll(opening, queue.splice(0, ROUND_SIZE));
    if (round.length === 0) continue;
    const { count, portfolioFull } = await reserveTickets(desk, round.map(severityOf));
    queue.unshift(...round.slice(count));
    if (count === 0) {
      await declareDemand(desk, portfolioFull ? queue.map(severityOf) : []);
      // Claims that turn out to have created nothing give their part of the limit back, so the rest is not put off yet.
      return openClaims(desk).some(({ claim }) => claim.failure) ? [] : queue;
    }
    const calls = splitIntoCalls(await readyToCreate(desk, round.slice(0, count)), BULK_SIZE, (one) =>
      failureOf(desk, one),
    );
    const again = await mapConcurrently(calls, 2, (some) =>
      (watch.isOutage() ? skipCall : claimAndCreate)(opening, some),
    );
    queue.unshift(...again.flat());
  }
  await declareDemand(desk, []);
  return [];
}

/** Opens tickets, given most urgent first, and returns those that a daily limit holds back. */
export async function createTickets(desk: Desk, wanted: Placed[]): Promise<Placed[]> {
  if (wanted.length === 0) return [];
  const refusals: { summary?: string; why: string }[] = [];
  const opening: Opening = {
    desk,
    halve: createHalver((error) => error.permanent, MAX_REFUSALS_IN_A_ROW),
    watch: watchFailures(desk.watch),
    refuse: (summary, why) => void refusals.push({ summary, why }),
  };
  try {
    return await createInRounds(opening, wanted);
  } finally {
    for (const [why, [{ summary }, ...others]] of groupBy(refusals, (refusal) => refusal.why)) {
      const what = summary
        ? `"${summary}"${others.length > 0 ? ` and ${others.length} more` : ''}`
        : plural(others.length + 1, 'ticket');
      desk.problem('ticket-refused', `Could not open ${what}; the next sweep tries again. ${why}`);
    }
  }
}
