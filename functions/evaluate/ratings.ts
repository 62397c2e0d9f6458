/**
 * Tells whether a finding has worsened, by comparing its ratings with those that it had when the policy last decided on
 * it. A finding has one rating for its severity, and one for each condition of the policy on the KEV and EPSS feeds.
 * The ledger stores each rating as a rank, under `severities`.
 */
import { pagesOf, ranksIn, severityKey, type Ranks, type SeverityPage } from '../lib/ledger/severities.ts';
import { replace } from '../lib/ledger/work.ts';
import { severityRank, type Finding, type FindingPerBranch } from '../lib/model/finding.ts';
import { isExploited, type Feed } from '../lib/model/risk.ts';
import type { Stored } from '../lib/model/store.ts';
import { epssThresholds, feedsOf, reachesEpss } from '../lib/policy/questions.ts';
import type { Policy } from '../lib/policy/schema.ts';
import type { Job } from '../lib/runtime/job.ts';

/** With more pages than this, they are merged. */
const MAX_PAGES = 30;

export interface StoredRatings {
  ranks: Ranks;
  pages: Stored<SeverityPage>[];
}

export async function readRatings({ projectLedger }: Job): Promise<StoredRatings> {
  const pages = await projectLedger.severities.list();
  return { pages, ranks: ranksIn(pages.map(({ value }) => value)) };
}

interface Rating {
  key: string;
  /** A lower rank is worse. */
  rank: number;
  /** The source or the feed gave no value this time, so a stored rank stands. */
  isUnknown: boolean;
}

interface FeedCondition {
  name: string;
  feed: Feed;
  isMet: (finding: Finding) => boolean;
}

function feedConditions(policy: Policy): FeedCondition[] {
  const conditions = epssThresholds(policy).map((threshold): FeedCondition => ({
    name: `epss ${threshold}`,
    feed: 'epss',
    isMet: ({ risk }) => reachesEpss(risk, threshold) === true,
  }));
  if (feedsOf(policy).includes('kev')) conditions.push({ name: 'kev', feed: 'kev', isMet: isExploited });
  return conditions;
}

/** Each condition has its own key, so a condition that is new to the policy has no stored rank and worsens nothing. */
function keyOf(id: string, { name }: FeedCondition): string {
  return severityKey(`${id} ${name}`);
}

function ratingsOf(perBranch: FindingPerBranch, conditions: FeedCondition[]): Rating[] {
  const [{ id, severity }] = perBranch;
  const ofFeeds = (perBranch.some(({ risk }) => risk) ? conditions : []).map((condition) => {
    const isUnknown = perBranch.some(({ risk }) => risk?.unanswered?.includes(condition.feed));
    // An unknown value gets the worst rank, so that the feed's first value cannot count as a rise.
    return { key: keyOf(id, condition), rank: isUnknown || perBranch.some(condition.isMet) ? 0 : 1, isUnknown };
  });
  return [{ key: severityKey(id), rank: severityRank(severity), isUnknown: !severity }, ...ofFeeds];
}

export function worsenedIds(policy: Policy, findings: FindingPerBranch[], { ranks }: StoredRatings): Set<string> {
  const conditions = feedConditions(policy);
  const isWorse = ({ key, rank, isUnknown }: Rating): boolean => !isUnknown && rank < (ranks.get(key) ?? -1);
  return new Set(findings.filter((finding) => ratingsOf(finding, conditions).some(isWorse)).map(([{ id }]) => id));
}

/** Ranks to store, in place of some pages. */
export interface RatingsUpdate {
  ranks: Ranks;
  replaces: Stored<SeverityPage>[];
}

/** The stored ratings of findings that are not among `findings` stay, or only those of `absentIdsToKeep` if that is given. */
export function updateRatings(
  policy: Policy,
  findings: FindingPerBranch[],
  stored: StoredRatings = { ranks: new Map(), pages: [] },
  absentIdsToKeep?: string[],
): RatingsUpdate {
  const conditions = feedConditions(policy);
  const current: Ranks = new Map();
  for (const perBranch of findings)
    for (const { key, rank, isUnknown } of ratingsOf(perBranch, conditions))
      current.set(key, (isUnknown ? stored.ranks.get(key) : undefined) ?? rank);
  const keysOf = (id: string): string[] => [severityKey(id), ...conditions.map((condition) => keyOf(id, condition))];
  const keysToKeep = absentIdsToKeep && new Set(absentIdsToKeep.flatMap(keysOf));
  const remaining = [...stored.ranks].filter(([key]) => current.has(key) || (keysToKeep?.has(key) ?? true));
  const isOutdated = remaining.some(([key, rank]) => (current.get(key) ?? rank) !== rank);
  if (isOutdated || remaining.length < stored.ranks.size || stored.pages.length > MAX_PAGES)
    return { ranks: new Map([...remaining, ...current]), replaces: stored.pages };
  return { ranks: new Map([...current].filter(([key]) => !stored.ranks.has(key))), replaces: [] };
}

export function recordRatings({ projectLedger, now }: Job, { ranks, replaces }: RatingsUpdate): Promise<void> {
  return replace(projectLedger.severities, replaces, pagesOf(ranks, now()));
}
