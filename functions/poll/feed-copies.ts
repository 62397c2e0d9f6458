/** Keeps the ledger's copy of one feed current. */
import { downloadFeed, PUBLIC_FEEDS } from '../lib/sources/feeds.ts';
import { partKeys, partsOf } from '../lib/ledger/feeds.ts';
import type { Feed, FeedState } from '../lib/model/risk.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import type { Policy } from '../lib/policy/schema.ts';
import { messageOf } from '../lib/util/errors.ts';
import { pack } from '../lib/util/lists.ts';
import { formatCount, shortHash } from '../lib/util/text.ts';
import { HOUR_MS, SECOND_MS } from '../lib/util/time.ts';

type Copy = NonNullable<FeedState['copy']>;
export type FeedRuntime = Pick<Runtime, 'policy' | 'ledger' | 'now' | 'sleep'>;

/** Under a day, so that a new entry is acted on within one, and the full pass that follows stands in for the daily one. */
const REFRESH_MS = 23 * HOUR_MS;
const RETRY_MS = HOUR_MS;
/** Both feeds grow, and lose only single entries. */
const MIN_SHARE_KEPT = 0.9;
/** A DynamoDB partition takes 1,000 KB a second. */
const BYTES_PER_SECOND = 700_000;

export function addressOf({ feeds }: Policy, feed: Feed): string {
  return feeds?.[feed] ?? PUBLIC_FEEDS[feed];
}

export function isDue({ policy, now }: FeedRuntime, feed: Feed, state: FeedState | undefined): boolean {
  if (!state?.copy || state.url !== addressOf(policy, feed)) return true;
  return now() - state.triedAt >= (state.failure === undefined ? REFRESH_MS : RETRY_MS);
}

async function newCopy({ ledger, now, sleep }: FeedRuntime, feed: Feed, url: string, old?: Copy): Promise<Copy> {
  const entries = await downloadFeed(feed, url);
  if (old?.url === url && entries.size < old.entries * MIN_SHARE_KEPT)
    throw new Error(
      `The file at ${url} has shrunk from ${formatCount(old.entries)} entries to ${formatCount(entries.size)}. If that is right, give feeds.${feed} another address for it.`,
    );
  const parts = partsOf(feed, entries);
  const hash = shortHash(parts.flat(), 16);
  // An unchanged copy is written too, which mends a part that was lost or that an interrupted download replaced.
  for (const [index, some] of pack(parts, Infinity, BYTES_PER_SECOND).entries()) {
    if (index > 0) await sleep(SECOND_MS);
    await ledger.feedParts.putMany(some);
  }
  const changedAt = hash === old?.hash ? old.changedAt : now();
  return { url, readAt: now(), changedAt, hash, entries: entries.size, parts: parts.length };
}

/** Downloads a feed and returns its new state. After a failure, that still names the last good copy. */
export async function refreshCopy(runtime: FeedRuntime, feed: Feed, old: Copy | undefined): Promise<FeedState> {
  const { ledger, policy, now } = runtime;
  const attempt = { url: addressOf(policy, feed), triedAt: now() };
  // Should the invocation be ended on the way, the next ones do not all try again.
  await ledger.feeds.put(feed, { ...attempt, copy: old, failure: 'The last download did not finish.' });
  const state: FeedState = await newCopy(runtime, feed, attempt.url, old).then(
    (copy) => ({ ...attempt, copy }),
    (error: unknown) => ({ ...attempt, copy: old, failure: messageOf(error) }),
  );
  await ledger.feeds.put(feed, state);
  if (old && old.parts !== state.copy?.parts) await ledger.feedParts.delete(partKeys(feed, old.parts));
  return state;
}
