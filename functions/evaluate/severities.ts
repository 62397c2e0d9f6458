/** Compares each finding's ratings with those that it had when the policy last decided on it. */
import { pagesOf, type Ranks, ranksIn, type SeverityPage } from '../lib/ledger/severities.ts';
import { replace } from '../lib/ledger/work.ts';
import type { Sightings } from '../lib/model/finding.ts';
import type { Stored } from '../lib/model/store.ts';
import type { Job } from '../lib/runtime/job.ts';
import type { Rater } from './ratings.ts';

/** With more pages than this, they are merged. */
const MAX_PAGES = 30;

/** What to write once the decisions are recorded. */
export interface SeverityUpdate {
  ranks: Ranks;
  replaces: Stored<SeverityPage>[];
}

export interface KnownSeverities {
  pages: Stored<SeverityPage>[];
  ranks: Ranks;
}

export async function readSeverities({ projectLedger }: Job): Promise<KnownSeverities> {
  const pages = await projectLedger.severities.list();
  return { pages, ranks: ranksIn(pages.map(({ value }) => value)) };
}

export function worsenedAmong(
  rater: Rater,
  findings: Iterable<Sightings>,
  known: KnownSeverities | undefined,
): Set<string> {
  const isWorse = (sightings: Sightings): boolean =>
    known !== undefined &&
    rater.rate(sightings).some(({ key, rank, isMissing }) => !isMissing && rank < (known.ranks.get(key) ?? -1));
  return new Set([...findings].filter(isWorse).map(([{ id }]) => id));
}

/** Where the known severities were not read, only those of new findings can be added without hiding a rise. */
export function addSeverities(rater: Rater, fresh: Sightings[]): SeverityUpdate {
  return {
    ranks: new Map(fresh.flatMap((sightings) => rater.rate(sightings)).map(({ key, rank }) => [key, rank])),
    replaces: [],
  };
}

/** `keptIds` are the absent findings to remember. Without it, all are. */
export function updateSeverities(
  rater: Rater,
  findings: Iterable<Sightings>,
  known: KnownSeverities,
  keptIds: string[] | undefined,
): SeverityUpdate {
  const current: Ranks = new Map();
  for (const sightings of findings)
    for (const { key, rank, isMissing } of rater.rate(sightings))
      current.set(key, (isMissing ? known.ranks.get(key) : undefined) ?? rank);
  const keptKeys = keptIds && new Set(keptIds.flatMap((id) => rater.keysOf(id)));
  const kept = [...known.ranks].filter(([key]) => current.has(key) || (keptKeys?.has(key) ?? true));
  const isOutdated = kept.some(([key, rank]) => (current.get(key) ?? rank) !== rank);
  if (isOutdated || kept.length < known.ranks.size || known.pages.length > MAX_PAGES)
    return { ranks: new Map([...kept, ...current]), replaces: known.pages };
  return { ranks: new Map([...current].filter(([key]) => !known.ranks.has(key))), replaces: [] };
}

export function recordSeverities({ projectLedger, now }: Job, { ranks, replaces }: SeverityUpdate): Promise<void> {
  return replace(projectLedger.severities, replaces, pagesOf(ranks, now()));
}
