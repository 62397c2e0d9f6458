/** The feeds are downloaded by the poll function, so that they need no function or schedule of their own. */
import { FEED_NAMES, feedProblem } from '../lib/sources/feeds.ts';
import type { Pass } from '../lib/model/messages.ts';
import type { Feed, FeedState } from '../lib/model/risk.ts';
import type { SourceFailure } from '../lib/runtime/each-source.ts';
import type { Invocation } from '../lib/runtime/job.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { feedsOf } from '../lib/policy/risk.ts';
import { messageOf } from '../lib/util/errors.ts';
import { isDue, refreshCopy } from './feed-copies.ts';

export interface FeedCheck {
  feed: Feed;
  state?: FeedState;
  wasTried?: boolean;
}

/** Downloads a feed if `when` says so. It never fails. */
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

/** A feed that is missing or stale is reported by every pass, which keeps its alarm on. */
export function reportFeeds({ emit, now }: Runtime, checks: FeedCheck[]): void {
  for (const { feed, state } of checks) {
    const message = state && feedProblem(feed, state, now());
    if (message) emit({ type: 'problem', kind: 'stale-feed', message });
  }
}

/**
 * Starts a pass and then downloads what is due, so that no project waits for a feed. Only a feed's very first download
 * comes before. A copy that has changed since the last full pass starts another.
 */
export async function withFeeds(
  { runtime, sources }: Invocation,
  pass: Pass,
  start: (pass: Pass) => Promise<SourceFailure[]>,
): Promise<SourceFailure[]> {
  const before = await checkFeeds(runtime, 'untried');
  if (before.length === 0) return start(pass);
  const [started] = await Promise.allSettled([start(pass)]);
  const checks = await Promise.all(
    before.map(async (one) =>
      one.wasTried || !isDue(runtime, one.feed, one.state) ? one : check(runtime, one.feed, 'due'),
    ),
  );
  const isRoutinePoll = pass === 'poll' && !checks.some(({ wasTried }) => wasTried);
  reportFeeds(runtime, checks);
  if (started.status === 'rejected') throw started.reason;
  const failures = started.value;
  if (isRoutinePoll || failures.length === sources.all.length) return failures;
  const lastFullAt = (await runtime.ledger.passes.get('full'))?.value.at ?? 0;
  return checks.some(({ state }) => (state?.copy?.changedAt ?? 0) > lastFullAt)
    ? [...failures, ...(await start('full'))]
    : failures;
}
