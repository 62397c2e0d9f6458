/** One call that opens tickets: their claims before it, and their records after it. */
import { mapConcurrently } from '../lib/concurrent.ts';
import { ServiceError, wasRefused } from '../lib/errors.ts';
import {
  afterFailure,
  countsAsFailure,
  type Failure,
  failsAlone,
  type FailureWatch,
  mayCarryOn,
} from '../lib/isolation/failures.ts';
import type { Halver } from '../lib/isolation/halve.ts';
import { createIssues } from '../lib/jira/create.ts';
import { writeFields } from '../lib/jira/edit.ts';
import type { Claim } from '../lib/ledger/tickets.ts';
import { groupBy } from '../lib/lists.ts';
import { contention } from './book.ts';
import { refundTickets } from './budget.ts';
import { type Claimed, recordOpened, voidClaims } from './claims.ts';
import { type Desk, LEDGER_CONCURRENCY } from './desk.ts';
import { type Draft, plainer } from './draft.ts';
import type { Placed } from './placement.ts';

/** What all the calls that open one project's tickets share. */
export interface Opening {
  desk: Desk;
  halve: Halver;
  watch: FailureWatch;
  refuse: (summary: string | undefined, why: string) => void;
}

export function failureOf({ book }: Desk, { identity }: Placed): Failure | undefined {
  return book.get(identity)?.failure;
}

/** Sets the fields that a bare ticket was opened without, each by itself, since one of them may be what Jira fails on. */
async function fillIn(desk: Desk, { id, later }: Draft & { id: string }): Promise<void> {
  for (const [field, value] of Object.entries(later)) {
    await writeFields(desk.jira, id, { [field]: value }).catch((error: unknown) => {
      if (!(error instanceof ServiceError)) throw error;
      desk.warnOnce(`Tickets are made without "${field}": Jira answered ${error.status ?? 'nothing'} to it.`);
    });
  }
}

async function claimAll(desk: Desk, drafts: Draft[]): Promise<(Draft & Claimed)[]> {
  const claimedAt = desk.now();
  const attempts = await mapConcurrently(drafts, LEDGER_CONCURRENCY, async (one) => {
    const claim: Claim = { state: 'claimed', claimedAt, ...one.record, failure: failureOf(desk, one) };
    return (await desk.book.trySave(one.identity, claim)) ? [{ ...one, claim }] : [];
  });
  const ours = attempts.flat();
  await refundTickets(desk, drafts.length - ours.length, claimedAt);
  return ours;
}

/** A claim stays for as long as its ticket may exist. Its failure is noted, so that the next try is in a smaller call. */
async function recordFailed(
  opening: Opening,
  failed: (Draft & Claimed & { error: unknown; callSize: number })[],
): Promise<void> {
  const { desk, watch } = opening;
  const noted = failed.map(({ claim, ...one }) => {
    const failure = countsAsFailure(one.error) ? afterFailure(claim.failure, one.callSize) : claim.failure;
    return { ...one, claim: { ...claim, failure } };
  });
  await voidClaims(
    desk,
    noted.filter(({ error }) => wasRefused(error)),
  );
  // The search lag runs from the last moment at which Jira may have acted.
  await mapConcurrently(
    noted.filter(({ error }) => !wasRefused(error)),
    LEDGER_CONCURRENCY,
    ({ identity, claim }) => desk.book.save(identity, { ...claim, claimedAt: desk.now() }),
  );
  for (const [error, [{ summary, claim }]] of groupBy(noted, (one) => one.error)) {
    if (!mayCarryOn(error, failsAlone(claim.failure))) throw error;
    if (failsAlone(claim.failure)) opening.refuse(summary, error.message);
    watch.failed(error, failsAlone(claim.failure));
  }
}

/** Opens some tickets, and returns those to try again at once in a plainer form. */
export async function claimAndCreate(opening: Opening, drafts: Draft[]): Promise<Placed[]> {
  const { desk } = opening;
  const ours = await claimAll(desk, drafts);
  const results = ours.length > 0 ? await createIssues(desk.jira, ours, opening.halve) : [];
  const created = results.filter((result) => result.outcome === 'created');
  const refused = results.filter((result) => result.outcome === 'refused');
  await recordOpened(desk, created);
  await voidClaims(desk, [...refused, ...results.filter((result) => result.outcome === 'not-sent')]);
  if (created.length > 0) opening.watch.succeeded();

  const again = refused.flatMap((one) => {
    const next = plainer(one, one.error, one.isAlone);
    if (!next) opening.refuse(one.summary, one.error.message);
    if (next?.warning) desk.warnOnce(next.warning);
    return next?.placed ?? [];
  });
  await recordFailed(
    opening,
    results.filter((result) => result.outcome === 'failed'),
  );
  await mapConcurrently(created, desk.jira.policy.concurrency, (one) => fillIn(desk, one));
  if (ours.length < drafts.length) throw contention();
  return again;
}
