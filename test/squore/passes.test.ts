import { describe, expect, test } from 'vitest';
import { readStatus } from '../../cli/commands/status.ts';
import { policySchema } from '../../functions/lib/policy/schema.ts';
import { EACH_FINDING } from '../support/imports.ts';
import { squoreWorld, violation } from '../support/squore.ts';
import { crashing, DAY, MINUTE, textOf } from '../support/world.ts';

const own = violation('src/brake.c');
const other = violation('src/steer.c', { rule: 'R_NOCONT', within: 'turn()', line: 70 });
const ofCppcheck = violation('src/lamp.c', { tool: 'CPPCHECK', rule: 'NULL_POINTER' });
const several = (count) => Array.from({ length: count }, (_, index) => violation(`src/f${index}.c`));
const ticketOf = (world, { path }) => world.tickets.find(({ fields }) => fields.summary.includes(path.slice(4)));
const lastComment = ({ comments }) => textOf(comments.at(-1).body);

test('a ticket says where the finding is and how to relax it, and Squore is only read', async () => {
  const world = await squoreWorld();
  await world.analysed([own]);
  const text = textOf(world.tickets[0].fields.description);
  for (const part of [
    'src/brake.c, line 10',
    'In main().',
    'SQUORE, rule R_NOGOTO',
    'Squore/ecu, branch main',
    'must keep to R_NOGOTO',
    'relax it in Squore',
  ])
    expect(text).toContain(part);
  expect(new Set(world.squore.server.log.map(({ request }) => request.method))).toEqual(new Set(['GET']));
  expect((await world.ledger.projects.list()).map(({ key }) => key)).toEqual([`squore-${world.ecu.id}`]);
});

test("conditions see the tool and the rule's id", async () => {
  const world = await squoreWorld({
    rules: [{ ...EACH_FINDING, when: { scanner: 'squore', property: { rule: '*GOTO' } } }],
  });
  await world.analysed([own, other, { ...ofCppcheck, rule: own.rule }]);
  expect(world.tickets).toEqual([ticketOf(world, own)]);
});

describe('identity', () => {
  test('survives a renamed function, a moved file and a lost ledger', async () => {
    const world = await squoreWorld();
    await world.analysed([own]);
    await world.loseLedger();
    await world.analysed([{ ...own, line: 90 }]);
    await world.analysed([{ ...own, line: 90, within: 'start()' }]);
    await world.analysed([{ ...own, line: 90, within: 'start()', path: 'lib/brake.c' }]);
    expect(world.statuses()).toEqual(['To Do']);
  });

  test('a relaxed finding that is no longer listed does not take the place of its twin', async () => {
    const world = await squoreWorld({ quirks: { relaxed: 'dropped' } });
    const [first, second] = [10, 20].map((line) => violation('src/brake.c', { line }));
    await world.analysed([first, second]);
    world.ecu.relax(second);
    await world.run('sweep');
    const before = world.statuses();
    await world.analysed([
      { ...first, line: 20 },
      { ...second, line: 30 },
    ]);
    expect([before.toSorted(), world.statuses()]).toEqual([['Done', 'To Do'], before]);
  });

  test('findings that nothing tells apart are one, which is open until all are relaxed', async () => {
    const world = await squoreWorld();
    const twin = { ...own, key: 'twin' };
    await world.analysed([own, twin]);
    const after = [];
    for (const found of [own, twin]) {
      world.ecu.relax(found);
      await world.run('sweep');
      after.push(world.statuses());
    }
    expect(after).toEqual([['To Do'], ['Done']]);
  });
});

test("a tool's last finding is relaxed if it goes without an analysis, unless the whole list is empty", async () => {
  const world = await squoreWorld({ quirks: { relaxed: 'dropped' } });
  await world.analysed([own, ofCppcheck]);
  for (const found of [ofCppcheck, own]) {
    world.ecu.relax(found);
    await world.run('sweep');
  }
  expect([lastComment(ticketOf(world, ofCppcheck)), ticketOf(world, own).status]).toEqual([
    expect.stringMatching(/^Relaxed/),
    'To Do',
  ]);
});

describe('nothing is closed by', () => {
  test('a tool that did not run, until the policy says that it always does', async () => {
    const world = await squoreWorld();
    await world.analysed([own, other, ofCppcheck]);
    const { warnings } = await world.analysed([other]);
    const statuses = () => [own, ofCppcheck].map((found) => ticketOf(world, found).status);
    expect([statuses(), warnings]).toEqual([['Done', 'To Do'], [expect.stringContaining('no finding of CPPCHECK')]]);
    world.settings.squore.alwaysRun = 'cpp*';
    await world.run('sweep');
    expect([statuses(), lastComment(ticketOf(world, ofCppcheck))]).toEqual([
      ['Done', 'Done'],
      expect.stringMatching(/^Fixed/),
    ]);
  });

  test.each(['RUNNING', 'ERROR'])('an analysis that is %s', async (status) => {
    const world = await squoreWorld();
    await world.analysed([own, other]);
    const { warnings } = await world.analysed([other], { status }, 'sweep');
    expect([world.statuses(), warnings]).toEqual([['To Do', 'To Do'], [expect.stringContaining(status)]]);
    world.ecu.last.status = 'SUCCESSFUL';
    await world.run('poll');
    expect(ticketOf(world, own).status).toBe('Done');
  });

  test('a suspicious analysis, even when a relaxation has it read again', async () => {
    const world = await squoreWorld();
    await world.analysed([own, other, ...several(25)]);
    world.ecu.analyse([own, other]);
    await world.attempt('poll');
    world.ecu.relax(own);
    await world.attempt('sweep');
    expect(world.tickets.filter(({ status }) => status === 'Done')).toEqual([ticketOf(world, own)]);
    await world.analysed([own, other]);
    expect(world.tickets.filter(({ status }) => status !== 'Done')).toEqual([ticketOf(world, other)]);
  });

  test('a deleted project, whose ticket is named', async () => {
    const world = await squoreWorld();
    await world.analysed([own]);
    world.squore.site.deleteProject(world.ecu);
    await world.run('sweep');
    const { problems } = await readStatus(world.ledger, undefined);
    expect([world.statuses(), problems]).toEqual([
      ['To Do'],
      [expect.stringContaining("missing from Squore's portfolio")],
    ]);
  });
});

test("a person's close is undone only by a later analysis of its branch by its tool", async () => {
  const world = await squoreWorld();
  await world.analysed([own, ofCppcheck, { ...ofCppcheck, key: 'twin', path: 'src/horn.c' }]);
  const ticket = ticketOf(world, ofCppcheck);
  world.clock.advance(10 * MINUTE);
  world.site.setStatus(ticket, 'Done', 'Done');
  world.clock.advance(10 * MINUTE);
  world.ecu.relax({ key: 'twin' });
  await world.run('sweep');
  await world.analysed([own, ofCppcheck], { branch: 'next' }, 'sweep');
  await world.analysed([own], {}, 'sweep');
  expect(ticket.status).toBe('Done');
  await world.analysed([own, ofCppcheck]);
  expect(ticket.status).not.toBe('Done');
});

test('an analysis whose recording broke off between two tools is recorded whole by the next pass', async () => {
  const world = await squoreWorld();
  world.ecu.analyse([own, ofCppcheck]);
  const store = crashing(world.store, ({ pk, data }) => pk.startsWith('series') && data.includes('CPPCHECK'));
  expect((await world.attempt('sweep', { store })).problems).toEqual([expect.stringContaining('Crashed')]);
  await world.run('sweep');
  expect(world.tickets).toHaveLength(2);
});

test('a relaxation that leaves the number of open findings as it was is found within a day', async () => {
  const world = await squoreWorld();
  world.ecu.setStatus(own, 'CONFIRMED');
  await world.analysed([own]);
  world.ecu.relax(own);
  world.clock.advance(DAY);
  await world.run('sweep');
  expect(world.statuses()).toEqual(['Done']);
});

describe('severities', () => {
  const levels = ['BLOCKER', 'MANDATORY', 'MAJOR', 'ADVISORY', 'ASIL_D', undefined];
  const found = levels.map((level, index) => violation(`src/f${index}.c`, { level, rule: `R${index}` }));
  const severities = (world) => found.map((one) => /^\[(\w+)\]/.exec(ticketOf(world, one).fields.summary)?.[1]);

  test.each(['bare', 'with-scale'])('have defaults, and a level outside them is named (%s ids)', async (levelIds) => {
    const world = await squoreWorld({ quirks: { levelIds } });
    const { warnings } = await world.analysed(found);
    expect(severities(world)).toEqual(['Critical', 'High', 'Medium', 'Low', undefined, undefined]);
    expect(warnings).toEqual([expect.stringMatching(/squore.severities lists their level: ASIL_D, .*HIGH\.$/)]);
  });

  test("are the policy's first, on any scale, from the next pass on", async () => {
    const world = await squoreWorld();
    await world.analysed(found);
    world.settings.squore.severities = {
      critical: ['asil_d', 'Severity.MAJOR'],
      informational: 'Remediation Cost.LOW',
    };
    await world.run('sweep');
    expect(severities(world)).toEqual(['Critical', 'High', 'Critical', 'Low', 'Critical', undefined]);
    world.settings.squore.severities = { high: 'Remediation Cost.HIGH' };
    expect([(await world.run('sweep')).warnings, severities(world)]).toEqual([[], Array(6).fill('High')]);
  });
});

test('an unknown status counts as open and is named', async () => {
  const world = await squoreWorld();
  world.ecu.setStatus(own, 'WAIVED');
  world.ecu.setStatus(other, 'CONFIRMED_LEGACY');
  const { warnings } = await world.analysed([own, other]);
  expect([world.tickets.length, warnings]).toEqual([2, [expect.stringMatching(/not known here: WAIVED\.$/)]]);
});

test('a root of another type is found by squore.rootType, which cannot hold a filter', async () => {
  const world = await squoreWorld({ squore: { rootType: 'VEHICLE' } });
  Object.assign(world.ecu, { rootType: 'VEHICLE', name: 'Body / lights?' });
  await world.analysed([own]);
  expect(world.tickets).toHaveLength(1);
  world.settings.squore.rootType = 'A OR id>0';
  expect(policySchema.safeParse(world.source).error.issues).toMatchObject([{ path: ['squore', 'rootType'] }]);
});

describe('requests', () => {
  test('grow with pages, and are few while nothing changes', async () => {
    const world = await squoreWorld({ rules: [{ ...EACH_FINDING, when: { path: 'src/f7.c' }, triage: undefined }] });
    const counts = [];
    const count = async (pass) => (await pass, counts.push(world.squoreRequests().length));
    await count(world.analysed(several(10)));
    await count(world.analysed(several(900)));
    await count(world.analysed(several(2100)));
    await count(world.run('poll'));
    await count(world.run('sweep'));
    expect(counts).toEqual([7, 7, 15, 1, 4]);
  });

  test('end before the triage and tickets functions begin', async () => {
    const world = await squoreWorld();
    await world.analysed([own, other]);
    let whenEvaluated;
    world.ecu.analyse([other, ofCppcheck]);
    await world.run('poll', { emit: ({ type }) => type === 'evaluated' && (whenEvaluated = world.squoreRequests()) });
    expect([world.statuses().toSorted(), world.squoreRequests()]).toEqual([['Done', 'To Do', 'To Do'], whenEvaluated]);
  });
});
