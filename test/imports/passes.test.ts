import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { makePlan } from '../../cli/plan/plan.ts';
import { releaseProject } from '../../cli/commands/release.ts';
import { sast } from '../../sandbox/polaris/issues.ts';
import { EACH_FINDING, importWorld, scanFile } from '../support/imports.ts';
import { commentsOn, problemsOf } from '../support/lifecycle.ts';
import { REFERENCE, referencePath } from '../support/reference.ts';
import { packageResult, sarifResult } from '../support/sarif.ts';
import { DAY, MINUTE } from '../support/world.ts';

const code = (name, more) => sarifResult({ uri: `src/${name}.js`, snippet: `eval(${name})`, ...more });
const [a, b, c] = ['a', 'b', 'c'].map((name) => code(name));
const ranAt = (time, more) => ({
  invocations: [{ executionSuccessful: true, startTimeUtc: new Date(time).toISOString(), ...more }],
});
const closedOf = (world) => [world.tickets.length, world.statuses().filter((status) => status === 'Done').length];

describe.skipIf(!REFERENCE)('recorded scans', () => {
  const recorded = (name) => ({ name, bytes: readFileSync(referencePath(`recorded/sarif/${name}.sarif`)) });

  test('the Semgrep pair ends with 33 tickets, of which 3 are closed', async () => {
    const world = await importWorld();
    await world.record(recorded('semgrep-before'));
    await world.run('poll');
    expect(await world.record(recorded('semgrep-after'))).toMatchObject({ new: 3, fixed: 3, unchanged: 27 });
    await world.run('poll');
    expect([closedOf(world), await world.furtherWrites()]).toEqual([[33, 3], []]);
  });

  test('the Trivy pair is held, also when it is sent again, and after a release ends with 58 of which 37 are', async () => {
    const world = await importWorld();
    for (const name of ['trivy-before', 'trivy-after', 'trivy-after']) {
      await world.record(recorded(name));
      await world.attempt('poll');
    }
    expect([closedOf(world), await problemsOf(world)]).toEqual([
      [58, 0],
      [expect.stringMatching(/Trivy scan \w+ would close 37 of/)],
    ]);
    await releaseProject(world.ledger, 'shop/api', world.clock.now());
    await world.run('sweep');
    expect([closedOf(world), await world.furtherWrites()]).toEqual([[58, 37], []]);
  });
});

test('a ticket follows its finding through a move, a fix and a return, without a call to Polaris', async () => {
  const world = await importWorld();
  await world.imported([a, b]);
  await world.imported([code('a', { line: 40 })]);
  expect(world.tickets.map(({ status, fields }) => [status, /[ab]\.js:\d+/.exec(fields.summary)[0]])).toEqual(
    expect.arrayContaining([
      ['To Do', 'a.js:40'],
      ['Done', 'b.js:10'],
    ]),
  );
  await world.imported([a, b]);
  expect([world.statuses(), world.polaris.log]).toEqual([['To Do', 'To Do'], []]);
});

test('all that came before the first pass is new, and a deadline that the ledger keeps is escalated by a sweep', async () => {
  const world = await importWorld({ lifecycle: { onOverdue: { labels: 'late' } } });
  await world.record(scanFile([a]));
  await world.imported([a, b]);
  expect(world.tickets.map(({ fields }) => fields.duedate)).toEqual(['2026-04-01', '2026-04-01']);
  world.clock.advance(30.3 * DAY);
  await world.run('sweep');
  world.clock.advance(0.5 * DAY);
  await world.run('sweep');
  expect(world.tickets.map(({ fields }) => fields.labels.includes('late'))).toEqual([true, true]);
});

test('a package that is bumped to another vulnerable version keeps its ticket', async () => {
  const world = await importWorld({ rules: [{ ...EACH_FINDING, ticket: true }] });
  await world.imported([packageResult()]);
  await world.imported([packageResult({ version: '4.17.5' })]);
  expect(world.tickets).toMatchObject([
    { status: 'To Do', fields: { summary: expect.stringContaining('lodash 4.17.5 to 4.17.21') } },
  ]);
});

describe('nothing is closed by', () => {
  test.each([
    ['a failed run', [a], { invocations: [{ executionSuccessful: false }] }],
    ['a run without results', null, {}],
    ['a run with an unreadable result', [a, 7], {}],
    ['another scanner', [], { scanner: 'Other' }],
    ['another category', [], { automationDetails: { id: 'backend/' } }],
  ])('%s', async (_, results, run) => {
    const world = await importWorld();
    await world.imported([a, b]);
    await world.imported(results, { run });
    await world.run('full');
    expect(closedOf(world)).toEqual([2, 0]);
  });

  test.each([
    ['time', (order) => ({ run: ranAt(Date.parse('2026-03-01') + order * MINUTE) })],
    ['commit', (order) => ({ commit: String(order).repeat(40) })],
  ])('an older scan that arrives late, known by its %s', async (_, marked) => {
    const world = await importWorld();
    await world.imported([a], marked(1));
    await world.imported([a, b], marked(2));
    const { run, ...to } = marked(1);
    expect((await world.record(scanFile([a], run), to)).warnings).toEqual([
      expect.stringContaining('A newer Scanner scan'),
    ]);
    await world.run('full');
    expect(closedOf(world)).toEqual([2, 0]);
  });

  test('a partial run after a suspicious one, though a whole run then confirms it', async () => {
    const world = await importWorld();
    await world.imported([a, ...Array.from({ length: 21 }, (_, index) => code(`many${index}`))]);
    for (const [results, run] of [[[a]], [[a, b], { invocations: [{ executionSuccessful: false }] }]]) {
      await world.record(scanFile(results, run));
      await world.attempt('poll');
    }
    expect(closedOf(world)).toEqual([23, 0]);
    await world.imported([a, b]);
    expect(closedOf(world)).toEqual([23, 21]);
  });
});

test("a scanner's clock that is far ahead does not shut out later scans", async () => {
  const world = await importWorld();
  await world.imported([a], { run: ranAt(world.clock.now() + 400 * DAY) });
  await world.imported([], { run: ranAt(world.clock.now() + MINUTE) });
  expect(world.statuses()).toEqual(['Done']);
});

describe('people overrule', () => {
  const suppressed = (name) =>
    code(name, { suppressions: [{ kind: 'inSource', justification: 'The input is ours.' }] });

  test('by a suppression, for as long as it stands', async () => {
    const world = await importWorld();
    await world.imported([a, suppressed('b')]);
    await world.imported([suppressed('a'), suppressed('b')]);
    expect(world.tickets).toMatchObject([{ status: 'Done', resolution: "Won't Do" }]);
    expect(commentsOn(world.tickets[0])[0]).toContain('The input is ours.');
    await world.imported([a, b]);
    expect(world.statuses()).toEqual(['To Do', 'To Do']);
  });

  test('by a resolution in Jira, which dismisses the finding in the ledger', async () => {
    const world = await importWorld({ lifecycle: { resolutions: { 'False Positive': 'false-positive' } } });
    await world.imported([a]);
    world.site.setStatus(world.tickets[0], 'Done', 'False Positive');
    expect((await world.run('sweep')).triaged).toEqual({ dismiss: 1 });
    await world.imported([code('a', { line: 50 })]);
    expect([world.statuses(), await world.furtherWrites()]).toEqual([['Done'], []]);
  });
});

describe('branches', () => {
  test('an import of an unwatched one, or of a project out of scope, says so and stores nothing', async () => {
    const world = await importWorld({ scope: { applications: 'shop' } });
    await world.imported([a], { branch: 'trunk' });
    const answers = [
      await world.record(scanFile([b]), { branch: 'feature' }),
      await world.record(scanFile([b]), { application: 'lab' }),
    ];
    expect(answers.flatMap(({ warnings }) => warnings)).toEqual([
      expect.stringMatching(/"feature" is not watched.*default branch of shop\/api is "trunk"/),
      expect.stringContaining('lab/api is not in scope'),
    ]);
    await world.run('full');
    expect([
      world.tickets.length,
      (await world.ledger.importedProjects.list()).map(({ value }) => value.branches),
    ]).toEqual([1, [['trunk']]]);
  });

  test('a finding on two watched ones has one ticket, which closes when both are fixed', async () => {
    const world = await importWorld({ scope: { branches: 'release/*' } });
    const release = { branch: 'release/1' };
    await world.imported([a]);
    await world.imported([code('a', { line: 3 }), c], release);
    await world.imported([]);
    expect(world.statuses()).toEqual(['To Do', 'To Do']);
    await world.imported([c], release);
    expect(world.statuses()).toEqual(['Done', 'To Do']);
  });

  test('a new default one keeps the tickets', async () => {
    const world = await importWorld();
    await world.imported([a], { branch: 'master' });
    await world.imported([a], { branch: 'main', defaultBranch: true });
    await world.imported([]);
    expect(world.statuses()).toEqual(['Done']);
  });
});

describe('beside Polaris', () => {
  const ticketWith = (label, when) => ({ name: label, when, ticket: { labels: label } });
  const labelsOf = (world) =>
    world.tickets.map(({ fields }) => fields.labels.at(-1)).toSorted((x, y) => x.localeCompare(y));

  test('a project of the same name is another, and rules can tell sources and scanners apart', async () => {
    const rules = [
      ticketWith('filtered', { filter: "occurrence:severity=='high'" }),
      ticketWith('semgrep', { scanner: 'semgrep*' }),
      ticketWith('other-import', { source: 'import' }),
    ];
    const world = await importWorld({ polaris: {}, rules });
    world.project.scan('SAST', [sast('src/a.js')]);
    await world.record(scanFile([a], { scanner: 'Semgrep OSS' }));
    expect((await world.imported([a])).projects).toBe(2);
    expect(labelsOf(world)).toEqual(['filtered', 'other-import', 'semgrep']);
    expect((await makePlan(world.options())).warnings).toEqual([
      expect.stringContaining('unknown for findings from imports'),
    ]);
  });

  test('the open tickets of a source that is turned off are named, and not touched', async () => {
    const world = await importWorld({ polaris: {} });
    await world.imported([a]);
    world.settings.imports = false;
    await world.attempt('sweep');
    expect([world.writes(), await problemsOf(world)]).toEqual([
      [],
      [expect.stringContaining('SEC-1 is open and can no longer be followed')],
    ]);
  });
});

test('uploads at the same moment are all recorded, and leave nothing behind', async () => {
  const world = await importWorld();
  await Promise.all([[a], [a, b], [a, b, c]].map((results) => world.record(scanFile(results))));
  const [{ key }] = await world.ledger.importedProjects.list();
  const [{ value: series }] = await world.ledger.of(key).series.list();
  expect([series.scans.length, (await world.store.list(`snapshots#${key}`)).length]).toEqual([3, 1]);
});
