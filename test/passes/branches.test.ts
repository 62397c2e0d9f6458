import { expect, test } from 'vitest';
import { issue } from '../../sandbox/coverity/issues.ts';
import { coverityWorld, idOf } from '../support/coverity.ts';
import { importWorld, scanFile } from '../support/imports.ts';
import { driveQueues } from '../support/queue-driver.ts';
import { sarifResult } from '../support/sarif.ts';
import { coveredBy, createWorld, DAY, many, MINUTE, TICKET_NEW } from '../support/world.ts';

/** A world that watches release branches, and has had a pass over a finding that is not new. */
async function withBacklog(backlog) {
  const world = await createWorld({ rules: [TICKET_NEW], scope: { branches: ['release/*'] } });
  world.project.scan('SAST', [backlog]);
  world.project.scan('SAST', [backlog]);
  await world.run();
  return world;
}

test('a finding that comes with two new branches at once is new, and the backlog that they carry is not', async () => {
  const [backlog, fresh] = many(2);
  const world = await withBacklog(backlog);

  for (const branch of ['release/1', 'release/2']) world.project.scan('SAST', [backlog, fresh], { branch });
  await world.run('poll');
  expect(world.tickets.map(coveredBy)).toEqual([[fresh.id]]);
});

test.each(['release/1', 'release/2'])(
  'a finding that came with two new branches is new, though one has lost it since (%s is scanned last)',
  async (last) => {
    const [backlog, fresh] = ['a', 'b'].map((name, line) => sarifResult({ snippet: `eval(${name})`, line: line + 1 }));
    const world = await importWorld({ scope: { branches: ['release/*'] } });
    await world.record(scanFile([backlog]));
    for (const branch of ['release/1', 'release/2']) await world.record(scanFile([backlog, fresh]), { branch });
    const now = { 'release/1': [backlog], 'release/2': [backlog, fresh] };
    await world.record(scanFile(now['release/1']), { branch: 'release/1' });
    await world.imported([...now[last], sarifResult({ snippet: 'eval(c)', line: 9 })], { branch: last });
    expect(world.tickets).toHaveLength(3);
  },
);

test('a finding that has always been suppressed is new on a new branch that does not suppress it', async () => {
  const world = await importWorld({ scope: { branches: ['release/*'] } });
  await world.imported([sarifResult({ suppressions: [{ kind: 'inSource' }] })]);
  expect(world.tickets).toEqual([]);
  await world.imported([sarifResult()], { branch: 'release/1' });
  expect(world.tickets).toHaveLength(1);
});

test('a moved finding keeps its ticket when a later scan of another branch, which lacks it, is uploaded first', async () => {
  const world = await importWorld({ scope: { branches: ['release/*'] } });
  const [before, moved] = ['old', 'new'].map((folder) => sarifResult({ uri: `${folder}/a.js`, snippet: 'eval(a)' }));
  const ranAt = (minute) => ({
    invocations: [{ executionSuccessful: true, startTimeUtc: `2026-03-02T08:0${minute}:00Z` }],
  });
  await world.imported([before], { run: ranAt(1) });
  await world.record(scanFile([], ranAt(3)));
  await world.imported([moved], { run: ranAt(2), branch: 'release/1' });
  expect(world.statuses()).toEqual(['To Do']);
});

test('a branch that appears after a pass has listed the branches keeps open the tickets of its findings', async () => {
  const [kept, fixed, other] = many(3);
  const world = await createWorld({ rules: [TICKET_NEW], scope: { branches: ['release/*'] } });
  world.project.scan('SAST', [other]);
  await world.run();
  world.project.scan('SAST', [kept, fixed, other]);
  await world.run('poll');
  const areClosed = () => [kept, fixed].map((finding) => world.ticketsOf(finding)[0].status === 'Done');

  const queues = driveQueues(world);
  world.project.scan('SAST', [other]);
  await queues.start('poll');
  world.project.scan('SAST', [kept], { branch: 'release/1' });
  await queues.work();
  expect(areClosed()).toEqual([false, true]);

  await world.run('poll');
  expect(areClosed()).toEqual([false, true]);
  world.project.scan('SAST', [other], { branch: 'release/1' });
  await world.run('poll');
  expect(areClosed()).toEqual([true, true]);
});

test('a message from before a branch was made does not undo the work that a later pass decided on it', async () => {
  const [backlog, fresh] = many(2);
  const world = await withBacklog(backlog);

  const queues = driveQueues(world);
  await queues.start('full');
  world.project.scan('SAST', [backlog, fresh], { branch: 'release/1' });
  world.jira.faults.push({ match: /POST .*issue\/bulk\b/, answer: { status: 429, headers: { 'retry-after': '60' } } });
  await world.attempt('poll');
  expect(world.tickets).toEqual([]);
  await queues.work();
  await world.run();
  expect(world.tickets.map(coveredBy)).toEqual([[fresh.id]]);
});

test('a finding of a new branch is new, though a pass that did not know the branch came after its run', async () => {
  const [backlog, fresh] = [issue('src/A.java'), issue('src/B.java')];
  const world = await coverityWorld({ rules: [TICKET_NEW], scope: { branches: ['release/*'] } });
  world.project.scan([backlog]);
  world.project.scan([backlog]);
  await world.run();

  const queues = driveQueues(world);
  await queues.start('full');
  for (let runs = 0; runs < 2; runs++) {
    world.clock.advance(MINUTE);
    world.project.scan([backlog, fresh], { branch: 'release/1' });
  }
  await queues.work();
  await world.run();
  expect(world.tickets.map(coveredBy)).toEqual([[idOf(fresh)]]);
});

test('a finding that came with a new default branch is new, though the next pass is days later', async () => {
  const [backlog, fresh] = [issue('src/A.java'), issue('src/B.java')];
  const world = await coverityWorld({ rules: [TICKET_NEW] });
  world.project.scan([backlog]);
  world.project.scan([backlog]);
  await world.run();

  for (const days of [1, 3]) {
    world.clock.advance(days * DAY);
    world.project.scan([backlog, fresh], { branch: 'trunk' });
  }
  world.project.mainBranch = world.project.branch('trunk');
  await world.run();
  expect(world.tickets.map(coveredBy)).toEqual([[idOf(fresh)]]);
});
