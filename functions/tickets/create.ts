import { mapConcurrently } from '../lib/concurrent.ts';
import { wasRefused } from '../lib/errors.ts';
import type { Severity } from '../lib/finding.ts';
import { BULK_SIZE, createIssues } from '../lib/jira/create.ts';
import { identityLabel } from '../lib/jira/marks.ts';
import type { Claim } from '../lib/ledger/tickets.ts';
import { chunk, groupBy } from '../lib/lists.ts';
import { plural } from '../lib/text.ts';
import { MINUTE_MS } from '../lib/time.ts';
import { adoptByLabels } from './adopt.ts';
import { contention } from './book.ts';
import { declareDemand, refundTickets, reserveTickets } from './budget.ts';
import { type Claimed, recordOpened, voidClaims } from './claims.ts';
import { type Desk, LEDGER_CONCURRENCY } from './desk.ts';
import { draft, type Draft, hasExtras, withExtras, withoutExtras } from './draft.ts';
import type { Placed } from './placement.ts';

/** The tickets of one label search. */
const ROUND_SIZE = 2 * BULK_SIZE;

/** The least time that a round leaves for reading extras. */
const EXTRAS_MS = 2 * MINUTE_MS;

type Refuse = (summary: string | undefined, why: string) => void;

/** Returns the tickets to try again without extras: a firewall in front of Jira may take code or a payload for an attack. */
async function claimAndCreate(desk: Desk, drafts: Draft[], refuse: Refuse): Promise<Placed[]> {
  const claimedAt = desk.now();
  const attempts = await mapConcurrently(drafts, LEDGER_CONCURRENCY, async (one): Promise<(Draft & Claimed)[]> => {
    const claim: Claim = { state: 'claimed', claimedAt, ...one.record };
    return (await desk.book.trySave(one.identity, claim)) ? [{ ...one, claim }] : [];
  });
  const ours = attempts.flat();
  await refundTickets(desk, drafts.length - ours.length, claimedAt);

  const creations = ours.length > 0 ? await createIssues(desk.jira, ours) : [];
  const results = creations.flatMap((creation, index) => (ours[index] ? [{ ...ours[index], ...creation }] : []));
  const failed = results.filter((result) => result.outcome === 'failed');
  const refused = results.filter((result) => result.outcome === 'refused');
  await recordOpened(
    desk,
    results.filter((result) => result.outcome === 'created'),
  );
  await voidClaims(desk, [...refused, ...failed.filter(({ error }) => wasRefused(error))]);
  const again = ours.some(hasExtras) ? refused : [];
  if (again[0]) desk.warnOnce(`Jira refused tickets with extras, so they are tried without them. ${again[0].why}`);
  else for (const { summary, why } of refused) refuse(summary, why);
  // The search lag runs from the last moment at which Jira may have acted.
  await mapConcurrently(
    failed.filter(({ error }) => !wasRefused(error)),
    LEDGER_CONCURRENCY,
    ({ identity, claim }) => desk.book.save(identity, { ...claim, claimedAt: desk.now() }),
  );
  if (failed[0]) throw failed[0].error;
  if (ours.length < drafts.length) throw contention();
  return again.map(withoutExtras);
}

async function draftAll(desk: Desk, round: Placed[], refuse: Refuse): Promise<Draft[]> {
  const drafts: Draft[] = [];
  for (const placed of round) {
    const written = await draft(desk, placed);
    if ('refused' in written) refuse(undefined, written.refused);
    else drafts.push(written);
  }
  return drafts;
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

async function createInRounds(desk: Desk, wanted: Placed[], refuse: Refuse): Promise<Placed[]> {
  const queue = [...wanted];
  while (queue.length > 0) {
    desk.checkTime(queue.some(({ wishes }) => wishes.some(({ settings }) => settings.include?.length)) ? EXTRAS_MS : 0);
    const round = await draftAll(desk, queue.splice(0, ROUND_SIZE), refuse);
    if (round.length === 0) continue;
    const { count, portfolioFull } = await reserveTickets(desk, round.map(severityOf));
    queue.unshift(...round.slice(count));
    if (count === 0) {
      await declareDemand(desk, portfolioFull ? queue.map(severityOf) : []);
      return queue;
    }
    const drafts = await readyToCreate(desk, round.slice(0, count));
    queue.unshift(
      ...(await mapConcurrently(chunk(drafts, BULK_SIZE), 2, (some) => claimAndCreate(desk, some, refuse))).flat(),
    );
  }
  await declareDemand(desk, []);
  return [];
}

/** Opens tickets, given most urgent first, and returns those that a daily limit holds back. */
export async function createTickets(desk: Desk, wanted: Placed[]): Promise<Placed[]> {
  if (wanted.length === 0) return [];
  const refusals: { summary?: string; why: string }[] = [];
  try {
    return await createInRounds(desk, wanted, (summary, why) => refusals.push({ summary, why }));
  } finally {
    for (const [why, [{ summary }, ...others]] of groupBy(refusals, (refusal) => refusal.why)) {
      const what = summary
        ? `"${summary}"${others.length > 0 ? ` and ${others.length} more` : ''}`
        : plural(others.length + 1, 'ticket');
      desk.problem('ticket-refused', `Could not open ${what}; the next sweep tries again. ${why}`);
    }
  }
}
