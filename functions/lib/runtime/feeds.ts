/** Keeps the ledger's copies of the feeds current. The poll function does this, so the feeds need no schedule of their own. */
import { partKeys, partsOf } from '../ledger/feeds.ts';
import type { Feed, FeedState } from '../model/risk.ts';
import { feedsOf } from '../policy/questions.ts';
import type { Policy } from '../policy/schema.ts';
import { downloadFeed, FEED_NAMES, feedProblem, PUBLIC_FEEDS } from '../sources/feeds.ts';
import { messageOf } from '../util/errors.ts';
import { pack } from '../util/lists.ts';
import { formatCount, shortHash } from '../util/text.ts';
import { HOUR_MS, SECOND_MS } from '../util/time.ts';
import type { Runtime } from './runtime.ts';

type Copy = NonNullable<FeedState['copy']>;

/** Under a day, so that a new entry is acted on within a day, and the full pass that follows replaces the daily full read. */
const REFRESH_MS = 23 * HOUR_MS;
const RETRY_MS = HOUR_MS;
/** Both feeds grow, and lose only single entries. */
const MIN_SHARE_KEPT = 0.9;
/** A DynamoDB partition takes 1,000 KB a second. */
const BYTES_PER_SECOND = 700_000;

export function addressOf({ feeds }: Policy, feed: Feed): string {
  return feeds?.[feed] ?? PUBLIC_FEEDS[feed];
}

function isDue({ policy, now }: Runtime, feed: Feed, state: FeedState | undefined): boolean {
  if (!state?.copy || state.url !== addressOf(policy, feed)) return true;
  return now() - state.triedAt >= (state.failure === undefined ? REFRESH_MS : RETRY_MS);
}

async function newCopy({ ledger, now, sleep }: Runtime, feed: Feed, url: string, old?: Copy): Promise<Copy> {
  const entries = await downloadFeed(feed, url);
  if (old?.url === url && entries.size < old.entries * MIN_SHARE_KEPT)
    throw new Error(
      `The file at ${url} has shrunk from ${formatCount(old.entries)} entries to ${formatCount(entries.size)}. If that is right, give feeds.${feed} another address for it.`,
    );
  const parts = partsOf(feed, entries);
  const hash = shortHash(parts.flat(), 16);
  // An unchanged copy is written too, which repairs a part that was lost or that an interrupted download replaced.
  for (const [index, some] of pack(parts, Infinity, BYTES_PER_SECOND).entries()) {
    if (index > 0) await sleep(SECOND_MS);
    await ledger.feedParts.putMany(some);
  }
  const changedAt = hash === old?.hash ? old.changedAt : now();
  return { url, readAt: now(), changedAt, hash, entries: entries.size, parts: parts.length };
}

/** Downloads a feed and returns its new state. After a failure, the state still names the last good copy. */
async function refreshCopy(runtime: Runtime, feed: Feed, old: Copy | undefined): Promise<FeedState> {
  const { ledger, policy, now } = runtime;
  const attempt = { url: addressOf(policy, feed), triedAt: now() };
  // Recorded first, so that a download which kills the invocation is not repeated by every poll.
  await ledger.feeds.put(feed, { ...attempt, copy: old, failure: 'The last download did not finish.' });
  const state: FeedState = await newCopy(runtime, feed, attempt.url, old).then(
    (copy) => ({ ...attempt, copy }),
    (error: unknown) => ({ ...attempt, copy: old, failure: messageOf(error) }),
  );
  await ledger.feeds.put(feed, state);
  if (old && old.parts !== state.copy?.parts) await ledger.feedParts.delete(partKeys(feed, old.parts));
  return state;
}

interface FeedCheck {
  feed: Feed;
  state?: FeedState;
  wasTried?: boolean;
}

/** Downloads a feed if `when` says so. An error is reported as a problem, and not thrown. */
async function check(runtime: Runtime, feed: Feed, when: 'untried' | 'due'): Promise<FeedCheck> {
  try {
    const state = (await runtime.ledger.feeds.get(feed))?.value;
    if (when === 'untried' ? state : !isDue(runtime, feed, state)) return { feed, state };
    return { feed, state: await refreshCopy(runtime, feed, state?.copy), wasTried: true };
  } catch (error) {
    const message = `A copy of ${FEED_NAMES[feed]} cannot be kept. ${messageOf(error)}`;
    runtime.emit({ type: 'problem', kind: 'stale-feed', message });
    return { feed, wasTried: true };
  }
}

/** Checks each feed that the policy uses. */
export function checkFeeds(runtime: Runtime, when: 'untried' | 'due'): Promise<FeedCheck[]> {
  return Promise.all(feedsOf(runtime.policy).map((feed) => check(runtime, feed, when)));
}

/** Reads the ledger again only if an earlier check found the feed due and did not download it. */
export async function refreshIfDue(runtime: Runtime, earlier: FeedCheck): Promise<FeedCheck> {
  const { feed, state, wasTried } = earlier;
  return wasTried || !isDue(runtime, feed, state) ? earlier : check(runtime, feed, 'due');
}

/** A feed that is missing or stale is reported by every pass, which keeps its alarm on. */
export function reportFeeds({ emit, now }: Runtime, checks: FeedCheck[]): void {
  for (const { feed, state } of checks) {
    const message = state && feedProblem(feed, state, now());
    if (message) emit({ type: 'problem', kind: 'stale-feed', message });
  }
}
