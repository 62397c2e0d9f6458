import { expect, test } from 'vitest';
import { sast } from '../sandbox/polaris/issues.ts';
import { problemsOf } from './support/lifecycle.ts';
import { withSquore } from './support/squore.ts';
import { crashing, createWorld, DAY, MINUTE } from './support/world.ts';

const PASSES = ['poll', 'sweep', 'full'];
const failure = (pass, where = ' for Polaris') => expect.stringMatching(`^The ${pass} pass of \\S+ failed${where}\\.`);

async function settled() {
  const world = await createWorld();
  world.project.scan('SAST', [sast('src/A.java')]);
  await world.run();
  await world.run('sweep');
  world.clock.advance(MINUTE);
  return world;
}

/** One pass, whatever becomes of it, in which the matching requests are refused. */
async function whileRefusing(world, server, match, pass, more) {
  server.faults.push({ match, times: Infinity, answer: { status: 400 } });
  await Promise.allSettled([world.attempt(pass, more)]);
  server.faults.length = 0;
  world.clock.advance(MINUTE);
}

test.each(PASSES)('a failed %s pass shows until a pass works that does all of its work', async (failed) => {
  const world = await settled();
  await whileRefusing(world, world.polaris, /./, failed);
  for (const pass of PASSES.slice(0, PASSES.indexOf(failed) + 1)) {
    expect(await problemsOf(world)).toEqual([failure(failed)]);
    await world.run(pass);
  }
  expect(await problemsOf(world)).toEqual([]);
});

test('a failed poll does not hide a failed sweep, and a full pass that works ends both', async () => {
  const world = await settled();
  for (const pass of ['sweep', 'poll']) await whileRefusing(world, world.polaris, /./, pass);
  expect((await problemsOf(world)).toSorted()).toEqual([failure('poll'), failure('sweep')]);
  await world.run('full');
  expect(await problemsOf(world)).toEqual([]);
});

test('a sweep that goes on without the list of scans does not end the failure of a poll', async () => {
  const world = await settled();
  const allScans = ({ path, query }) => path === '/api/tests' && !query.has('_filter');
  for (const pass of ['poll', 'sweep']) await whileRefusing(world, world.polaris, allScans, pass);
  expect(await problemsOf(world)).toEqual([failure('poll')]);
  await world.run('sweep');
  expect(await problemsOf(world)).toEqual([]);
});

test('a sweep that fails for one of two sources shows through a poll of both', async () => {
  const world = await withSquore(await settled());
  await world.run();
  await whileRefusing(world, world.squore.server, /./, 'sweep');
  await world.run('poll');
  expect(await problemsOf(world)).toEqual([failure('sweep', ' for Squore')]);
  await world.run('sweep');
  expect(await problemsOf(world)).toEqual([]);
});

test("a failure that is no source's shows too", async () => {
  const world = await settled();
  await Promise.allSettled([world.attempt('sweep', { store: crashing(world.store, ({ pk }) => pk === 'passes') })]);
  await world.run('poll');
  expect(await problemsOf(world)).toEqual([failure('sweep', '')]);
  await world.run('sweep');
  expect(await problemsOf(world)).toEqual([]);
});

test("a project's failed sweep shows through the poll after its next scan", async () => {
  const world = await settled();
  await whileRefusing(world, world.polaris, /GET .*findings\/issues/, 'sweep');
  const problems = await problemsOf(world);
  expect(problems).toEqual([expect.stringContaining('shop/api: ')]);
  world.project.scan('SAST', [sast('src/A.java')]);
  expect([(await world.run('poll')).projects, await problemsOf(world)]).toEqual([1, problems]);
  await world.run('sweep');
  expect(await problemsOf(world)).toEqual([]);
});

test('a sweep that failed with the clock ahead shows until a sweep works', async () => {
  const world = await settled();
  await whileRefusing(world, world.polaris, /./, 'sweep', { now: () => world.clock.now() + DAY });
  expect(await problemsOf(world)).toEqual([failure('sweep')]);
  await world.run('sweep');
  expect(await problemsOf(world)).toEqual([]);
});
