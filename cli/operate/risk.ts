/** What `explain` and `status` say of the feeds. */
import { FEED_NAMES, feedWarning } from '../../functions/lib/sources/feeds.ts';
import type { Ledger } from '../../functions/lib/ledger/ledger.ts';
import type { Finding } from '../../functions/lib/model/finding.ts';
import { cvesOf, FEEDS } from '../../functions/lib/model/risk.ts';
import { feedsOf } from '../../functions/lib/policy/risk.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { DAY_MS } from '../../functions/lib/util/time.ts';

/** What the feeds that the policy uses say of each of a finding's CVEs. */
export function riskInWords(policy: Policy, finding: Finding): string[] {
  if (feedsOf(policy).length === 0) return [];
  const cves = cvesOf(finding);
  if (cves.length === 0) return ['It has no CVE, so the feeds say nothing of it'];
  const { exploited, scores, unanswered = [] } = finding.risk ?? {};
  return cves.map((cve, index) => {
    const facts = [
      exploited && `${exploited.includes(cve) ? '' : 'not '}known to be exploited`,
      scores && (scores[index] === null ? 'no EPSS score' : `EPSS score ${scores[index]}`),
      ...unanswered.map((feed) => `there is no copy of ${FEED_NAMES[feed]}, and what depends on one waits`),
    ];
    return `${cve}: ${facts.filter(Boolean).join('; ')}`;
  });
}

/** A feed that the passes no longer download is one that the policy no longer uses. */
export async function readFeedWarnings({ feeds }: Ledger, lastPassAt: number): Promise<string[]> {
  const states = await feeds.list();
  return FEEDS.flatMap((feed) => {
    const state = states.find(({ key }) => key === feed)?.value;
    return (state && lastPassAt - state.triedAt < DAY_MS && feedWarning(feed, state, lastPassAt)) || [];
  });
}
