/**
 * Creates tickets without ever doubling one. A ticket is claimed in the ledger before Jira is asked to create it. If the
 * response is lost, the claim stays until a search shows whether the ticket exists.
 */

import { browseUrl, proveSignedIn } from '../../lib/jira/api.ts';
import { createIssues } from '../../lib/jira/create.ts';
import { writeFields } from '../../lib/jira/edit.ts';
import { byIdentity, findByLabels } from '../../lib/jira/issues.ts';
import { identityLabel } from '../../lib/jira/marks.ts';
import type { Issue } from '../../lib/model/issue.ts';
import { type Claim, membersOf } from '../../lib/model/ticket.ts';
import { createdTicket } from '../../lib/tickets/state.ts';
import { ServiceError, wasRefused } from '../../lib/util/errors.ts';
import type { Failure, FailureWatch, Halver } from '../../lib/util/failures.ts';
import { afterFailure, countsAsFailure, failsAlone, mayCarryOn } from '../../lib/util/failures.ts';
import { groupBy, mapConcurrently } from '../../lib/util/lists.ts';
import { contention, indexIssues, LEDGER_CONCURRENCY, type TicketContext } from '../context.ts';
import { linkBack } from '../link-back.ts';
import type { Assign } from './assign.ts';
import { refundTickets } from './budget.ts';
import { type Draft, type PendingTicket, plainer } from './draft.ts';

interface Claimed {
  identity: string;
  claim: Claim;
}

interface Opened extends Claimed {
  id: string;
  key: string;
  summary: string;
}

export function unsettledClaims({ records }: TicketContext): Claimed[] {
  return [...records].flatMap(([identity, claim]) => (claim.state === 'claimed' ? [{ identity, claim }] : []));
}

/** Turns claims into tickets. The link back is queued first: a crash in between leaves the claim, which brings us here again. */
async function recordOpened(context: TicketContext, opened: Opened[]): Promise<void> {
  await linkBack(
    context,
    opened.map(({ id, key, claim }) => ({ id, key, findingBatches: claim.findingBatches })),
    Math.min(...opened.map(({ claim }) => claim.claimedAt)),
  );
  await indexIssues(context, opened);
  await context.saveClaimed(opened.map((one) => [one.identity, createdTicket(one.claim, one)]));
  for (const { claim, key, summary } of opened) {
    const url = browseUrl(context.jira, key);
    const caused = { rule: claim.findingBatches[0]?.rule ?? '', reason: claim.reason, findings: membersOf(claim) };
    context.emit({ type: 'ticket-opened', key, url, summary, project: context.name, ...caused });
  }
}

/** Gives up claims that are known to have created nothing. */
async function voidClaims(context: TicketContext, claims: Claimed[]): Promise<void> {
  await mapConcurrently(claims, LEDGER_CONCURRENCY, ({ identity, claim: { failure } }) =>
    context.save(identity, { state: 'void', failure }),
  );
  for (const [claimedAt, some] of groupBy(claims, ({ claim }) => claim.claimedAt))
    await refundTickets(context, some.length, claimedAt);
}

/** A restored ledger can hold a claim that created nothing, and whose identity a later ticket took for other findings. */
function asOpened(claim: Claim, { coverage }: Issue): Claim {
  if (!coverage) return claim;
  const covered = new Set(coverage.findings);
  const batches = claim.findingBatches.map((batch) => ({ ...batch, ids: batch.ids.filter((id) => covered.has(id)) }));
  return { ...claim, findingBatches: batches.filter(({ ids }) => ids.length > 0) };
}

/** Looks for the tickets of creates whose outcome is unknown. Not finding one means something only after the search lag. */
export async function settleClaims(context: TicketContext): Promise<void> {
  const claims = unsettledClaims(context);
  if (claims.length === 0) return;
  const searchedAt = context.now();
  const labels = claims.map(({ identity }) => identityLabel(identity));
  const found = byIdentity(await findByLabels(context.jira, labels));
  const opened = claims.flatMap(({ identity, claim }) => {
    const issue = found.get(identity);
    return issue ? [{ ...issue, identity, claim: asOpened(claim, issue) }] : [];
  });
  await recordOpened(context, opened);
  const lapsed = claims.filter(
    ({ identity, claim }) => !found.has(identity) && searchedAt >= claim.claimedAt + context.jira.policy.searchLag,
  );
  for (const { identity, claim } of unsettledClaims(context))
    if (failsAlone(claim.failure) && !lapsed.some((one) => one.identity === identity))
      context.problem(
        'ticket-refused',
        `Jira keeps failing to open the ticket of finding ${membersOf(claim)[0]}; the next sweep tries again.`,
      );
  if (lapsed.length === 0) return;
  await proveSignedIn(context.jira);
  await voidClaims(context, lapsed);
}

/** What all the calls that open one project's tickets share. */
export interface Opening {
  context: TicketContext;
  assign: Assign;
  halve: Halver;
  failureTracker: FailureWatch;
  refuse: (summary: string | undefined, why: string) => void;
}

export function failureOf({ records }: TicketContext, { identity }: PendingTicket): Failure | undefined {
  return records.get(identity)?.failure;
}

/** Sets the fields that a bare ticket was opened without, each by itself, since one of them may be what Jira fails on. */
async function fillIn(context: TicketContext, { id, later }: Draft & { id: string }): Promise<void> {
  for (const [field, value] of Object.entries(later)) {
    await writeFields(context.jira, id, { [field]: value }).catch((error: unknown) => {
      if (!(error instanceof ServiceError)) throw error;
      context.warnOnce(`Tickets are made without "${field}": Jira answered ${error.status ?? 'nothing'} to it.`);
    });
  }
}

async function claimAll(context: TicketContext, drafts: Draft[]): Promise<(Draft & Claimed)[]> {
  const claimedAt = context.now();
  const attempts = await mapConcurrently(drafts, LEDGER_CONCURRENCY, async (one) => {
    const claim: Claim = { state: 'claimed', claimedAt, ...one.contents, failure: failureOf(context, one) };
    return (await context.trySave(one.identity, claim)) ? [{ ...one, claim }] : [];
  });
  const ours = attempts.flat();
  await refundTickets(context, drafts.length - ours.length, claimedAt);
  return ours;
}

/** A claim stays for as long as its ticket may exist. The failure is recorded, so that the next try is in a smaller call. */
async function recordFailed(
  opening: Opening,
  failed: (Draft & Claimed & { error: unknown; callSize: number })[],
): Promise<void> {
  const { context, failureTracker } = opening;
  const counted = failed.map(({ claim, ...one }) => {
    const failure = countsAsFailure(one.error) ? afterFailure(claim.failure, one.callSize) : claim.failure;
    return { ...one, claim: { ...claim, failure } };
  });
  const refused = counted.filter(({ error }) => wasRefused(error));
  const unanswered = counted.filter(({ error }) => !wasRefused(error));
  await voidClaims(context, refused);
  // The search lag runs from the last moment at which Jira may have acted.
  await mapConcurrently(unanswered, LEDGER_CONCURRENCY, ({ identity, claim }) =>
    context.save(identity, { ...claim, claimedAt: context.now() }),
  );
  for (const [error, [{ summary, claim }]] of groupBy(counted, (one) => one.error)) {
    if (!mayCarryOn(error, failsAlone(claim.failure))) throw error;
    if (failsAlone(claim.failure)) opening.refuse(summary, error.message);
    failureTracker.failed(error, failsAlone(claim.failure));
  }
}

/** Opens some tickets, and returns those to try again at once in a plainer form. */
export async function claimAndCreate(opening: Opening, drafts: Draft[]): Promise<PendingTicket[]> {
  const { context } = opening;
  const ours = await claimAll(context, drafts);
  const results = ours.length > 0 ? await createIssues(context.jira, ours, opening.halve) : [];
  const created = results.filter((result) => result.outcome === 'created');
  const refused = results.filter((result) => result.outcome === 'refused');
  const failed = results.filter((result) => result.outcome === 'failed');
  await recordOpened(context, created);
  await voidClaims(context, [...refused, ...results.filter((result) => result.outcome === 'not-sent')]);
  if (created.length > 0) opening.failureTracker.succeeded();

  const again = refused.flatMap((one) => {
    const next = plainer(one, one.error, one.isAlone);
    if (!next) opening.refuse(one.summary, one.error.message);
    if (next?.warning) context.warnOnce(next.warning);
    return next?.pending ?? [];
  });
  await recordFailed(opening, failed);
  await mapConcurrently(created, context.jira.policy.concurrency, (one) => fillIn(context, one));
  if (ours.length < drafts.length) throw contention();
  return again;
}
