import { lookUp } from '../ledger/feeds.ts';
import type { Sightings } from '../model/finding.ts';
import { cvesOf, type Risk } from '../model/risk.ts';
import { feedsOf } from '../policy/risk.ts';
import { mapNonEmpty } from '../util/lists.ts';
import type { Runtime } from './runtime.ts';

/** Adds what the ledger's copies of the feeds say to each finding that names an advisory. It never asks a feed itself. */
export async function withRisk({ policy, ledger }: Runtime, findings: Iterable<Sightings>): Promise<Sightings[]> {
  const all = [...findings];
  const feeds = feedsOf(policy);
  const asked = new Set(all.flat().filter(({ risk, vulnerabilities }) => !risk && vulnerabilities.length > 0));
  if (feeds.length === 0 || asked.size === 0) return all;
  const wanted = [...asked].flatMap(cvesOf);
  const copies = await Promise.all(feeds.map(async (feed) => [feed, await lookUp(ledger, feed, wanted)] as const));

  function riskOf(cves: string[]): Risk {
    const risk: Risk = {};
    for (const [feed, entries] of cves.length > 0 ? copies : []) {
      if (!entries) (risk.unanswered ??= []).push(feed);
      else if (feed === 'kev') risk.exploited = cves.filter((cve) => entries.has(cve));
      else risk.scores = cves.map((cve) => entries.get(cve) ?? null);
    }
    return risk;
  }
  return all.map((sightings) =>
    mapNonEmpty(sightings, (one) => (asked.has(one) ? { ...one, risk: riskOf(cvesOf(one)) } : one)),
  );
}
