import { downloadFeed } from '../../functions/lib/sources/feeds/download.ts';
import { FEED_NAMES } from '../../functions/lib/sources/feeds/health.ts';
import type { Feed } from '../../functions/lib/model/risk.ts';
import { epssThresholds } from '../../functions/lib/policy/risk.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { formatCount, plural } from '../../functions/lib/util/text.ts';
import { addressOf } from '../../functions/poll/feed-copies.ts';
import { type Check, ok, warning } from './check.ts';

export async function* checkFeed(policy: Policy, feed: Feed): AsyncGenerator<Check> {
  const url = addressOf(policy, feed);
  const values = [...(await downloadFeed(feed, url)).values()];
  yield ok(`Read ${FEED_NAMES[feed]} from ${url}: ${plural(values.length, 'CVE')}.`);
  for (const threshold of feed === 'epss' ? epssThresholds(policy) : []) {
    const count = values.filter((score) => score >= threshold).length;
    yield count > 0
      ? ok(`"minEpss: ${threshold}" holds for ${formatCount(count)} of them.`)
      : warning(`No CVE reaches "minEpss: ${threshold}". Lower it.`);
  }
}
