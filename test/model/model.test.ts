import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { historiesOf } from './histories.ts';
import { run } from './run.ts';
import { coveritySource } from './sources/coverity.ts';
import { importSource } from './sources/import.ts';
import { polarisSource } from './sources/polaris.ts';
import { squoreSource } from './sources/squore.ts';

const { MODEL_SOURCE, MODEL_RUNS, MODEL_SEED, MODEL_REPLAY, MODEL_SHRINK, MODEL_MUTATION } = process.env;
const seed = Number(MODEL_SEED ?? 1);
const sources = [polarisSource, coveritySource, squoreSource, importSource].filter(
  ({ name }) => !MODEL_SOURCE || name === MODEL_SOURCE,
);
if (sources.length === 0 || (MODEL_REPLAY && !MODEL_SOURCE))
  throw new Error('Set MODEL_SOURCE to the name of a source.');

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
];

const lineOf = (parts) => parts.map((part) => (typeof part === 'object' ? JSON.stringify(part) : part)).join(' ');

/** The smallest history that fast-check can make of a failing one, and that still fails. */
async function shrunk(source, histories, index) {
  let smallest;
  const holds = fc.property(histories, async (history) => {
    const isBroken = (await run(source, history)).length > 0;
    if (isBroken) smallest = history;
    return !isBroken;
  });
  await expect(fc.assert(holds, { seed, path: index, numRuns: 1 }), 'Only a failing history shrinks').rejects.toThrow(
    'Property failed',
  );
  return smallest;
}

describe.each(sources)('$name', (source) => {
  const numRuns = Number(MODEL_RUNS ?? source.runs ?? 14);
  const histories = fc.noBias(historiesOf(source));
  const first = (count) => fc.sample(histories, { seed, numRuns: count });

  test.skipIf(MODEL_REPLAY)(
    `${numRuns} random histories with faults break no promise (seed ${seed})`,
    { timeout: 120_000 + numRuns * 5000 },
    async () => {
      const tally = {};
      const failures = [];
      for (const [index, history] of (await first(numRuns)).entries()) {
        const broken = await run(source, history, { tally }).catch((error) => [error.stack]);
        if (broken.length > 0)
          failures.push(`MODEL_SOURCE=${source.name} MODEL_SEED=${seed} MODEL_REPLAY=${index}: ${broken.join('; ')}`);
        if (broken.length > 0 && MODEL_MUTATION) break;
      }
      if (MODEL_RUNS) console.log(source.name, tally);
      expect(failures).toEqual([]);
      expect(
        [...MUST_HAPPEN, ...source.mustHappen].filter((name) => !tally[name] && !source.lacks?.includes(name)),
      ).toEqual([]);
    },
  );

  test.skipIf(MODEL_REPLAY)('a history makes the same calls in the same order each time', async () => {
    const history = (await first(100)).find(({ setup, rounds }) => setup.width > 1 && rounds.length > 10);
    async function callsOf(setup) {
      const calls = [];
      const print = (time, who, what) => calls.push(lineOf([time, who, what]));
      await run(source, { ...history, setup }, { print });
      return calls;
    }
    const calls = await callsOf(history.setup);
    expect(await callsOf(history.setup)).toEqual(calls);
    expect(await callsOf({ ...history.setup, seed: history.setup.seed + 1 })).not.toEqual(calls);
  });

  test.runIf(MODEL_REPLAY)(`history ${MODEL_REPLAY} of seed ${seed} breaks no promise`, { timeout: 0 }, async () => {
    const history = MODEL_SHRINK
      ? await shrunk(source, histories, MODEL_REPLAY)
      : (await first(Number(MODEL_REPLAY) + 1)).at(-1);
    const print = (...parts) => process.stdout.write(`${lineOf(parts)}\n`);
    print('setup', history.setup);
    expect(await run(source, history, { print })).toEqual([]);
  });
});
