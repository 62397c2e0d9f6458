/** How one more scan changes a series of scans that we compare ourselves. `match.ts` tells which finding each result is. */

import type { ScanChanges, Series, Snapshot, StoredScan } from '../../ledger/sources.ts';
import type { IdentifiedResult, Result, Rules } from '../../model/result.ts';
import { unique } from '../../util/lists.ts';
import { DAY_MS } from '../../util/time.ts';
import { matchResults, type Match, type MatchInput } from './match.ts';
import { goneFindingOf } from './traits.ts';

/** Moves the findings that an incomplete scan carries over to the new path of those that it saw in the same file. */
function withRenames(entries: IdentifiedResult[], previous: IdentifiedResult[]): IdentifiedResult[] {
  const oldPaths = new Map(previous.map(({ id, result }) => [id, result.path]));
  const newPaths = new Map(
    entries.flatMap(({ id, result: { path } }) => {
      const old = oldPaths.get(id);
      return old && path && old !== path ? [[old, path] as const] : [];
    }),
  );
  return entries.map(({ id, result }) => {
    const path = newPaths.get(result.path ?? '');
    return { id, result: path ? { ...result, path } : result };
  });
}

/**
 * The previous entries, with the carried ones at the paths where these results show them. Matching alone misses such a
 * rename if the incomplete scan had another finding under the new path.
 */
function withCarriedMoved(
  previous: (IdentifiedResult & { isCarried?: true })[],
  results: Result[],
): IdentifiedResult[] {
  const paths = new Set(results.map(({ path }) => path));
  const strays = previous.filter(({ isCarried, result }) => isCarried && !paths.has(result.path));
  if (strays.length === 0) return previous;
  const match = (known: IdentifiedResult[], found: Result[]): Match =>
    matchResults({ previous: known, results: found, gone: [], elsewhere: [], isComplete: true, seed: '' });
  const first = match(previous, results);
  const [newIds, goneIds] = [new Set(first.newIds), new Set(first.goneIds)];
  const second = match(
    strays.filter(({ id }) => goneIds.has(id)),
    first.entries.filter(({ id }) => newIds.has(id)).map(({ result }) => result),
  );
  const newPaths = new Map(second.entries.map(({ id, result }) => [id, result.path]));
  return previous.map((entry) =>
    newPaths.has(entry.id) ? { ...entry, result: { ...entry.result, path: newPaths.get(entry.id) } } : entry,
  );
}

// A scanner may leave suppressed results out of its list. Nothing is fixed without a scan, so a result that is missing
// when the same scan is read again has been suppressed. It stays in the snapshot, as hidden, until it is listed again.

const isHidden = ({ result }: IdentifiedResult): boolean => result.suppression?.isHidden === true;

function matchWithHidden(input: MatchInput, isReread: boolean): Match {
  const { previous, elsewhere } = input;
  // The lines of hidden results are out of date, so they are matched only with what no listed finding accounts for.
  const match = matchResults({
    ...input,
    previous: previous.filter((entry) => !isHidden(entry)),
    elsewhere: [previous.filter(isHidden), ...elsewhere],
  });
  const listed = new Set(match.entries.map(({ id }) => id));
  const hidden = previous
    .filter((entry) => !listed.has(entry.id) && (isReread || isHidden(entry)))
    .map(({ id, result }): IdentifiedResult => ({ id, result: { ...result, suppression: { isHidden: true } } }));
  return { entries: [...match.entries, ...hidden], newIds: match.newIds, goneIds: isReread ? [] : match.goneIds };
}

/** How many scans of a series are stored. If more arrive between two passes, the oldest scans' findings do not count as new. */
export const MAX_SCANS = 50;
const MAX_GONE = 25_000;
const MAX_DAILY_COUNTS = 200;

export interface Incoming extends Pick<StoredScan, 'ranAt' | 'commit' | 'digest'> {
  results: Result[];
  rules: Rules;
  isComplete: boolean;
  /** The latest scan of the series, read once more. It shows what people have changed since, and never a fix. */
  isReread?: boolean;
  /** In place of `results`, from a source that has ids of its own and knows what its scan shows. */
  identified?: {
    /** An earlier entry that is not among them is fixed. */
    entries: IdentifiedResult[];
    isEvidence: boolean;
    /** Whether an added finding existed before we began to record, and so is not new. */
    isBacklog: (id: string) => boolean;
  };
}

function matchByIds(previous: IdentifiedResult[], { entries, isBacklog }: NonNullable<Incoming['identified']>): Match {
  const [before, after] = [new Set(previous.map(({ id }) => id)), new Set(entries.map(({ id }) => id))];
  return {
    entries,
    newIds: [...after].filter((id) => !before.has(id) && !isBacklog(id)),
    goneIds: [...before].filter((id) => !after.has(id)),
  };
}

/** Why a scan is not the next of its series, if that can be known. */
export function reasonToSkip(
  { ranAt, commit, digest }: Incoming,
  earlier: StoredScan[],
): 'repeat' | 'older' | undefined {
  const latest = earlier.at(-1);
  if (!latest) return undefined;
  if (digest === latest.digest && commit === latest.commit) return 'repeat';
  const isEarlierCommit =
    commit !== undefined &&
    latest.commit !== undefined &&
    commit !== latest.commit &&
    earlier.some((scan) => scan.commit === commit);
  // The digest covers the time. Without one, an equal digest may be that of a change which was reverted.
  const isEarlierRun =
    ranAt !== undefined &&
    earlier.some((scan) => ranAt < (scan.ranAt ?? 0) || (scan.digest === digest && scan.commit === commit));
  return isEarlierCommit || isEarlierRun ? 'older' : undefined;
}

export interface Comparison {
  snapshot: Snapshot;
  changes: ScanChanges;
}

/** `elsewhere` are the snapshots of the same series on other branches, and `later` the changes of their later scans. */
export function compare(
  { results, rules, isComplete, isReread = false, identified }: Incoming,
  { before, elsewhere, later }: { before: Snapshot | undefined; elsewhere: Snapshot[]; later: ScanChanges[] },
  seed: string,
  now: number,
): Comparison {
  const { entries: previous = [], gone = [], rules: earlierRules } = before ?? {};
  const onOtherBranches = elsewhere.map(({ entries }) => entries);
  const goneAnywhere = [...gone, ...elsewhere.flatMap((other) => other.gone)];
  const lostIds = new Set(later.flatMap(({ resolved }) => resolved));
  const lostSince = goneAnywhere.filter(({ id }) => lostIds.has(id));
  const known = { gone: goneAnywhere, elsewhere: onOtherBranches, lostSince, results, isComplete, seed };
  const match = identified
    ? matchByIds(previous, identified)
    : matchWithHidden({ ...known, previous: withCarriedMoved(previous, results) }, isReread);
  const dated = [...goneAnywhere, ...onOtherBranches.flat(), ...gone, ...previous];
  const dates = new Map(dated.map(({ id, firstDetectedAt }) => [id, firstDetectedAt]));
  const current = isComplete ? match.entries : withRenames(match.entries, previous);
  const seen = new Set(results);
  const carried = new Set(
    isComplete ? [] : match.entries.filter(({ result }) => !seen.has(result)).map(({ id }) => id),
  );
  const entries = current.map(({ id, result }) => ({
    id,
    result,
    firstDetectedAt: dates.get(id) ?? now,
    ...(carried.has(id) && { isCarried: true as const }),
  }));
  const [newIds, goneIds] = [new Set(match.newIds), new Set(match.goneIds)];
  const wasSuppressed = new Set(previous.filter(({ result }) => result.suppression).map(({ id }) => id));
  // No rule has seen a finding while it was suppressed.
  const unsuppressed = entries.filter(({ id, result }) => wasSuppressed.has(id) && !result.suppression);
  const lost = previous
    .filter(({ id }) => goneIds.has(id))
    .map((entry) => ({ ...goneFindingOf(entry), firstDetectedAt: entry.firstDetectedAt }));
  const inUse = new Set(entries.map(({ result }) => result.rule));
  return {
    snapshot: {
      entries,
      rules: Object.fromEntries(Object.entries({ ...earlierRules, ...rules }).filter(([key]) => inUse.has(key))),
      gone: [...lost, ...gone.filter(({ id }) => !newIds.has(id))].slice(0, MAX_GONE),
    },
    changes: { new: unique([...match.newIds, ...unsuppressed.map(({ id }) => id)]), resolved: match.goneIds },
  };
}

/** The scans and the counts of a series with one more scan. */
export function withScan(
  { scans = [], counts = [] }: Partial<Series>,
  { ranAt, commit, digest, isComplete, isReread, identified }: Incoming,
  { id, changes, count }: Pick<StoredScan, 'id' | 'changes'> & { count: number },
  now: number,
): Pick<Series, 'scans' | 'counts'> {
  const latest = scans.at(-1);
  const endedAt = Math.max(now, (latest?.endedAt ?? 0) + 1);
  // A scanner whose clock is ahead must not make every later scan look older.
  const ran = ranAt === undefined ? undefined : Math.min(ranAt, endedAt);
  // An incomplete scan carries over findings that it did not report, so it keeps the start time of the scan before it.
  const startedAt = (!isComplete || isReread) && latest ? latest.startedAt : (ran ?? endedAt);
  const isEvidence = identified?.isEvidence ?? (isComplete && !isReread && count > 0);
  const scan = { id, startedAt, endedAt, ranAt: ran, commit, digest, isEvidence, changes };
  const isEarlierDay = ({ at }: { at: number }): boolean => Math.floor(at / DAY_MS) < Math.floor(endedAt / DAY_MS);
  return {
    scans: [...scans, scan].slice(-MAX_SCANS),
    counts: [...counts.filter(isEarlierDay), { at: endedAt, count }].slice(-MAX_DAILY_COUNTS),
  };
}
