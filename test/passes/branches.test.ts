import { expect, test } from 'vitest';
import { importWorld, scanFile } from '../support/imports.ts';
import { driveQueues } from '../support/queue-driver.ts';
import { sarifResult } from '../support/sarif.ts';
import { coveredBy, createWorld, many, TICKET_NEW } from '../support/world.ts';

test('a finding that comes with two new branches at once is new, and the backlog that they carry is not', async () => {
  const [backlog, fresh] = many(2);
  const world = await createWorld({ rules: [TICKET_NEW], scope: { branches: ['release/*'] } });
  world.project.scan('SAST', [backlog]);
  world.project.scan('SAST', [backlog]);
  await world.run();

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
