/**
 * A scan that would close many tickets is held until a later one agrees. All analysers of a branch share one series here, so
 * it must be made sure that the later scan is not merely another analyser's.
 */
import type { Runs } from '../../ledger/sources.ts';
import { MASS_CLOSE_TICKETS } from '../../model/scan.ts';
import { DAY_MS } from '../../util/time.ts';

/** After this, an analyser that finds nothing is taken to be retired. */
const AWAITED_MS = 30 * DAY_MS;

export interface Seen {
  runCount: number;
  /** Those of the latest runs that were recorded before, and those that were not. */
  knownRuns: Runs['latest'];
  newRuns: Runs['latest'];
  /** The run that found each issue, where Coverity says. */
  findingRunIds: Set<string | undefined>;
  lostCount: number;
}

/** What to store of the runs, and whether they can confirm what an earlier scan lost. */
export function judgeRuns(seen: Seen, before: Runs | undefined, now: number): { runs: Runs; isEvidence: boolean } {
  const { knownRuns, newRuns, findingRunIds } = seen;
  const lostMany = seen.lostCount > MASS_CLOSE_TICKETS || undefined;
  const awaitedUntil = lostMany ? now + AWAITED_MS : (before?.awaitedUntil ?? 0);
  const isOneSilent = before !== undefined && findingRunIds.size < before.analysers && now < awaitedUntil;
  const hasFoundAny = findingRunIds.has(undefined) || newRuns.some(({ id }) => findingRunIds.has(id));
  return {
    runs: {
      latest: [...knownRuns, ...newRuns.map(({ id, revisionId }) => ({ id, revisionId, lostMany }))],
      count: seen.runCount,
      ...(isOneSilent ? { analysers: before.analysers, awaitedUntil } : { analysers: findingRunIds.size }),
    },
    isEvidence: hasFoundAny && !isOneSilent && !knownRuns.some((run) => run.lostMany),
  };
}
