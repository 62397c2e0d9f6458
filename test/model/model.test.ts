import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { histories, run } from './history.ts';

const numRuns = Number(process.env.MODEL_RUNS ?? 40);
const seed = Number(process.env.MODEL_SEED ?? 1);

test(
  `${numRuns} random histories with faults break no promise (seed ${seed})`,
  { timeout: 120_000 + numRuns * 5000 },
  async () => {
    const tally = {};
    const property = fc.property(histories, async (history) => {
      expect(await run(history, tally)).toEqual([]);
    });
    await fc.assert(property, {
      numRuns,
      seed,
      endOnFailure: Boolean(process.env.MODEL_MUTATION ?? process.env.MODEL_NO_SHRINK),
    });
    if (process.env.MODEL_RUNS) console.log(tally);
    // Histories in which nothing happens would pass too.
    for (const name of [
      'crashes',
      'faulted answers',
      'tickets',
      'closed',
      'reopened',
      'escalated',
      'updated',
      'stranded',
    ])
      expect(tally[name]).toBeGreaterThan(0);
  },
);
