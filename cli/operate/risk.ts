/** What `explain` and `status` say of the feeds. */
import type { Ledger } from '../../functions/lib/ledger/ledger.ts';
import type { LastPass } from '../../functions/lib/ledger/passes.ts';
import type { Finding } from '../../functions/lib/model/finding.ts';
import { cvesOf } from '../../functions/lib/model/risk.ts';
import { feedsOf } from '../../functions/lib/policy/risk.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { FEED_NAMES, feedProblem } from '../../functions/lib/sources/feeds.ts';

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

/** What is wrong with the feeds that the last pass used. */
export async function readFeedProblems({ feeds }: Ledger, lastPass: LastPass | undefined): Promise<string[]> {
  if (!lastPass?.feeds) return [];
  const states = new Map((await feeds.getMany(lastPass.feeds)).map(({ key, value }) => [key, value]));
  return lastPass.feeds.flatMap(
    (feed) => feedProblem(feed, states.get(feed) ?? { url: '', triedAt: 0 }, lastPass.at) ?? [],
  );
}
