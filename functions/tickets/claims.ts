import { mapConcurrently } from '../lib/concurrent.ts';
import { failsAlone } from '../lib/isolation/failures.ts';
import { browseUrl, proveSignedIn } from '../lib/jira/api.ts';
import { byIdentity } from '../lib/jira/identify.ts';
import { findByLabels } from '../lib/jira/issues.ts';
import { identityLabel } from '../lib/jira/marks.ts';
import { type Claim, membersOf } from '../lib/ledger/tickets.ts';
import { groupBy } from '../lib/lists.ts';
import { refundTickets } from './budget.ts';
import { type Desk, indexIssues, LEDGER_CONCURRENCY } from './desk.ts';
import { linkBack } from './link-back.ts';

export interface Claimed {
  identity: string;
  claim: Claim;
}

export interface Opened extends Claimed {
  id: string;
  key: string;
  summary: string;
}

export function openClaims({ book }: Desk): Claimed[] {
  return book.entries().flatMap(([identity, claim]) => (claim.state === 'claimed' ? [{ identity, claim }] : []));
}

/** Turns claims into tickets. The link back is queued first: a crash in between leaves the claim, which brings us here again. */
export async function recordOpened(desk: Desk, opened: Opened[]): Promise<void> {
  await linkBack(
    desk,
    opened.map(({ id, key, claim }) => ({ id, key, cohorts: claim.cohorts })),
  );
  await indexIssues(
    desk,
    opened.map(({ id }) => id),
  );
  await desk.book.saveClaimed(
    opened.map(({ identity, claim: { claimedAt, ...contents }, id, key }) => [
      identity,
      { ...contents, state: 'created', id, key, createdAt: claimedAt, failure: undefined },
    ]),
  );
  for (const { claim, key, summary } of opened) {
    const caused = {
      project: desk.name,
      rule: claim.cohorts[0]?.rule ?? '',
      reason: claim.reason,
      findings: membersOf(claim),
    };
    desk.report({ type: 'ticket-opened', key, url: browseUrl(desk.jira, key), summary, ...caused });
  }
}

/** Gives up claims that are known to have created nothing. */
export async function voidClaims(desk: Desk, claims: Claimed[]): Promise<void> {
  await mapConcurrently(claims, LEDGER_CONCURRENCY, ({ identity, claim: { failure } }) =>
    desk.book.save(identity, { state: 'void', failure }),
  );
  for (const [claimedAt, some] of groupBy(claims, ({ claim }) => claim.claimedAt))
    await refundTickets(desk, some.length, claimedAt);
}

/** Looks for the tickets of creates whose outcome is unknown. Not finding one means something only after the search lag. */
export async function settleClaims(desk: Desk): Promise<void> {
  const claims = openClaims(desk);
  if (claims.length === 0) return;
  const searchedAt = desk.now();
  const found = byIdentity(
    await findByLabels(
      desk.jira,
      claims.map(({ identity }) => identityLabel(identity)),
    ),
  );
  await recordOpened(
    desk,
    claims.flatMap((claimed) => {
      const issue = found.get(claimed.identity);
      return issue ? [{ ...claimed, id: issue.id, key: issue.key, summary: issue.summary }] : [];
    }),
  );
  const lapsed = claims.filter(
    ({ identity, claim }) => !found.has(identity) && searchedAt >= claim.claimedAt + desk.jira.policy.searchLag,
  );
  for (const { claim } of openClaims(desk).filter((open) => !lapsed.some(({ identity }) => identity === open.identity)))
    if (failsAlone(claim.failure))
      desk.problem(
        'ticket-refused',
        `Jira keeps failing to open the ticket of finding ${membersOf(claim)[0]}; the next sweep tries again.`,
      );
  if (lapsed.length === 0) return;
  await proveSignedIn(desk.jira);
  await voidClaims(desk, lapsed);
}
