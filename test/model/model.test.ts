import { expect, test } from 'vitest';
import { run } from './run.ts';
import { drawHistories, SOURCES } from './suite.ts';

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
