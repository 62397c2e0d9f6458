import { execFile } from 'node:child_process';
import { expect, test } from 'vitest';
import { run } from './run.ts';
import { drawHistories, SOURCES } from './suite.ts';

/** Enough to show that the fault test runs. `.ci/run` goes on to 100. */
const RUNS = 2;

test(`${RUNS} random histories of each source break no promise`, { timeout: 600_000 }, async () => {
  const env = { ...process.env, MODEL_RUNS: String(RUNS), MODEL_THREADS: '1' };
  const output = await new Promise((resolve) => {
    execFile(
      process.execPath,
      ['--max-semi-space-size=64', `${import.meta.dirname}/main.ts`],
      { env },
      (error, stdout) => resolve(`${stdout}${error?.message ?? ''}`),
    );
  });
  expect(output).toContain(`No promise was broken in ${RUNS * SOURCES.length} histories`);
});

test.each(SOURCES)('a history of $name makes the same calls in the same order each time', async (source) => {
  const histories = await drawHistories(source, 1, 30);
  const history = histories.find(({ setup, rounds }) => setup.width > 1 && rounds.length > 4);
  async function callsOf(seed) {
    const calls = [];
    const print = (time, who, what) => calls.push(`${time} ${who} ${what}`);
    await run(source, { ...history, rounds: history.rounds.slice(0, 5), setup: { ...history.setup, seed } }, { print });
    return calls;
  }
  const calls = await callsOf(1);
  expect(await callsOf(1)).toEqual(calls);
  expect(await callsOf(2)).not.toEqual(calls);
});
