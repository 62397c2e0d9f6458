import type { Feed, FeedState } from '../../model/risk.ts';
import { DAY_MS } from '../../util/time.ts';

export const FEED_NAMES: Record<Feed, string> = {
  kev: "CISA's catalogue of exploited vulnerabilities",
  epss: 'the EPSS scores',
};

const STALE_MS = 2 * DAY_MS;
/** Both feeds change every few days at the least. */
const FROZEN_MS = 30 * DAY_MS;

/** What an operator should know of a feed's copy, if anything. */
export function feedWarning(feed: Feed, { copy, failure = '' }: FeedState, now: number): string | undefined {
  const name = FEED_NAMES[feed];
  const daysSince = (at: number): number => Math.floor((now - at) / DAY_MS);
  if (!copy) return `There is no copy of ${name}, so what depends on one waits. ${failure}`.trim();
  if (now - copy.readAt >= STALE_MS)
    return `The copy of ${name} is ${daysSince(copy.readAt)} days old, and stays in use. ${failure}`.trim();
  if (now - copy.changedAt >= FROZEN_MS)
    return `The file at ${copy.url} has not changed for ${daysSince(copy.changedAt)} days. Check that feeds.${feed} is kept current.`;
  return undefined;
}
