/** The sources of the fault test, the histories that a seed draws for each, and what must happen in those histories. */
import assert from 'node:assert/strict';
import * as fc from 'fast-check';
import { historiesOf } from './histories.ts';
import { run } from './run.ts';
import { coveritySource } from './sources/coverity.ts';
import { importSource } from './sources/import.ts';
import { polarisSource } from './sources/polaris.ts';
import { squoreSource } from './sources/squore.ts';

export const SOURCES = [polarisSource, coveritySource, squoreSource, importSource];

/** Histories in which nothing happens would pass too. */
const MUST_HAPPEN = [
  'crashes',
  'faulted answers',
  'switches between invocations',
  'findings new on a release branch',
  'restoreLedger',
  'tickets',
  'closed',
  'reopened',
  'escalated',
  'updated',
  ...['fixBy', 'dismiss', 'ticket', 'refresh', 'escalate', 'close'].map((kind) => `planned: ${kind}`),
];

/** A shorter run may lack something by chance in one source, so it is enough that any source has had it. */
const RUNS_FOR_EVERYTHING = 100;

/** What should have happened in a source's histories and has not. `tallies` are by the source's name. */
export function missingFrom(tallies, source) {
  const own = tallies[source.name];
  const counted = own.histories < RUNS_FOR_EVERYTHING ? Object.values(tallies) : [own];
  return [...MUST_HAPPEN, ...source.mustHappen].filter(
    (name) => !counted.some((tally) => tally[name]) && !source.lacks?.includes(name),
  );
}

/** A longer run starts with the histories of a shorter one. */
export const drawHistories = (source, seed, count) =>
  fc.sample(fc.noBias(historiesOf(source)), { seed, numRuns: count });

/** The promises that a history breaks. An error counts as a broken promise. */
export const brokenBy = (source, history, options) => run(source, history, options).catch((error) => [error.stack]);

/** The smallest history that fast-check can make of a failing one, and that still fails. */
export async function shrink(source, seed, index) {
  let smallest;
  const holds = fc.property(fc.noBias(historiesOf(source)), async (history) => {
    const isBroken = (await brokenBy(source, history)).length > 0;
    if (isBroken) smallest = history;
    return !isBroken;
  });
  await assert.rejects(
    fc.assert(holds, { seed, path: String(index), numRuns: 1 }),
    /Property failed/,
    'Only a failing history shrinks.',
  );
  return smallest;
}
