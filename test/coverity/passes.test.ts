import { describe, expect, test } from 'vitest';
import { issue } from '../../sandbox/coverity/issues.ts';
import { coverityWorld, idOf } from '../support/coverity.ts';
import { coveredBy, DAY, MINUTE, NO_LIMITS, textOf, TICKET_NEW } from '../support/world.ts';

const [a, b, c] = ['A', 'B', 'C'].map((name) => issue(`src/${name}.java`));
const manyIssues = (count, details) =>
  Array.from({ length: count }, (_, index) => issue(`src/F${index}.java`, details));
const statuses = (world) => world.tickets.map(({ status }) => status);

async function scanned(world, issues, options, pass = 'poll') {
  world.clock.advance(10 * MINUTE);
  world.project.scan(issues, options);
  return world.run(pass);
}

test.each([true, false])(
  'a new issue gets a ticket with its line and advice (severity ids are names: %s)',
  async (severityIdsAreNames) => {
    const world = await coverityWorld({ quirks: { severityIdsAreNames } });
    const hostile = issue('src/A.java', {
      remediation: 'Check *ptr and *end in [this](https://evil.example) <b>call</b>.',
    });
    const { revisionId, branch } = world.project.scan([hostile, issue('src/B.java', { severity: 'audit' })]);
    await world.run();
    const [{ fields }] = world.tickets;
    expect([world.tickets.length, fields.summary, fields.duedate, world.calls(/events/)]).toEqual([
      1,
      expect.stringMatching(/^\[High\] SQL injection in .*A\.java:42/),
      '2026-04-01',
      1,
    ]);
    expect(textOf(fields.description)).toContain(hostile.remediation);
    expect(textOf(fields.description)).toContain('CWE-89');
    const links = JSON.stringify(fields.description).match(/(?<="href":")[^"]+/g);
    expect(links.join(' ')).toContain(
      `/projects/${world.project.id}/branches/${branch.id}/revisions/${revisionId}/issues/`,
    );
    expect(links.join(' ')).not.toContain('evil');
    expect(world.project.triage.history(hostile.key).map(({ values }) => values)).toEqual(
      expect.arrayContaining([{ DISMISS: 'TO_BE_FIXED' }, { COMMENTARY: expect.stringContaining('SEC-1') }]),
    );
    expect([await world.furtherWrites(), world.calls(/events|history/)]).toEqual([[], 0]);
  },
);

test('the advice on a secret is left out, and a ticket goes without its line when events fail', async () => {
  const world = await coverityWorld({ rules: [TICKET_NEW] });
  const secret = issue('src/A.java', { checker: 'HARDCODED_CREDENTIALS', cwe: 798, remediation: 'Remove "hunter2".' });
  await scanned(world, [secret]);
  expect(JSON.stringify(world.tickets[0].fields)).not.toContain('hunter2');
  world.coverity.server.faults.push({ match: /events/, times: Infinity, answer: { status: 403, body: {} } });
  const { warnings } = await scanned(world, [secret, b]);
  expect([world.tickets[1].fields.summary, warnings]).toEqual([
    expect.not.stringContaining(':42'),
    [expect.stringContaining('without a line')],
  ]);
});

test('on first contact, only what the latest run opened is new', async () => {
  const world = await coverityWorld({ rules: [TICKET_NEW] });
  world.project.scan([a]);
  await scanned(world, [a, b], {}, 'full');
  expect(world.tickets.map(coveredBy)).toEqual([[idOf(b)]]);
});

test('the ledger keeps the deadline, which counts from first detection and escalates when it passes', async () => {
  const world = await coverityWorld({ lifecycle: { onOverdue: { labels: 'late' } } });
  const medium = issue('src/M.java', { severity: 'medium' });
  world.project.scan([medium]);
  world.clock.advance(20 * DAY);
  await scanned(world, [medium, a], {}, 'full');
  world.clock.advance(71 * DAY);
  await world.run('sweep');
  expect(world.tickets.map(({ fields }) => [fields.duedate, fields.labels.includes('late')])).toEqual([
    ['2026-04-21', true],
    ['2026-05-31', true],
  ]);
  expect(world.project.triage.history(medium.key).map(({ values }) => Object.keys(values))).toEqual([['COMMENTARY']]);
});

describe.each([
  { dismissedAreClosed: true, listsFixed: true },
  { dismissedAreClosed: true, listsFixed: false },
  { dismissedAreClosed: false, listsFixed: true },
  { dismissedAreClosed: true, namesRuns: 'of-its-issues' },
])('where %j', (quirks) => {
  test('a dismissed issue is not taken for fixed, nor for new when the dismissal is taken back', async () => {
    const world = await coverityWorld({ quirks, rules: [TICKET_NEW] });
    world.project.scan([c]);
    await scanned(world, [a, b, c], {}, 'full');
    for (const { key } of [b, c]) world.project.triage.set(key, { DISMISS: 'DISMISSED_FALSE_POSITIVE' });
    await scanned(world, [b, c]);
    const lastComment = (one) =>
      textOf(world.tickets.find((ticket) => coveredBy(ticket).includes(idOf(one))).comments.at(-1).body);
    expect([statuses(world), lastComment(a), lastComment(b)]).toEqual([
      ['Done', 'Done'],
      expect.stringMatching(/fixed/i),
      expect.stringMatching(/dismissed/i),
    ]);
    for (const { key } of [b, c]) world.project.triage.set(key, { DISMISS: 'NOT_DISMISSED' });
    await scanned(world, [b, c], {}, 'full');
    expect(statuses(world).toSorted()).toEqual(['Done', 'To Do']);
  });
});

test('a list that is not complete closes nothing, and is read again later', async () => {
  const world = await coverityWorld();
  await scanned(world, [a]);
  world.project.scan([a, b]);
  world.project.isIndexing = true;
  const { problems } = await world.attempt('poll');
  expect([problems, world.writes()]).toEqual([[expect.stringContaining('not complete yet')], []]);
  world.project.isIndexing = false;
  await world.run('sweep');
  expect(statuses(world)).toEqual(['To Do', 'To Do']);
});

test('an issue that a shifting list skips is not taken for fixed', async () => {
  const world = await coverityWorld({ quirks: { maxPageSize: 2 }, rules: [TICKET_NEW] });
  const issues = manyIssues(6);
  await scanned(world, issues);
  const { site, server } = world.coverity;
  server.faults.push({ match: /issues\?.*offset\]=2/, before: () => site.rotation++ });
  await scanned(world, issues);
  expect([site.rotation, new Set(statuses(world)), world.writes()]).toEqual([1, new Set(['To Do']), []]);
});

test('a run of one analyser leaves the issues of another, and a run on a watched branch is noticed', async () => {
  const world = await coverityWorld({ rules: [TICKET_NEW], scope: { branches: 'release/*' } });
  await scanned(world, [a]);
  await scanned(world, [b], { analyser: 'Sigma' });
  world.project.scan([a, c], { branch: 'release/1' });
  await scanned(world, [issue('src/D.java')], { branch: 'feature' });
  expect([world.tickets.map(coveredBy), new Set(statuses(world))]).toEqual([
    [a, b, c].map((one) => [idOf(one)]),
    new Set(['To Do']),
  ]);
});

describe.each(['all', 'of-its-issues'])('where a list names these runs: %s', (namesRuns) => {
  test("a second analyser's run is noticed, and so is a run that fixes the last issue", async () => {
    const world = await coverityWorld({ quirks: { namesRuns } });
    await scanned(world, [a]);
    await scanned(world, [b], { analyser: 'Sigma' });
    expect(statuses(world)).toEqual(['To Do', 'To Do']);
    world.project.triage.set(b.key, { DISMISS: 'DISMISSED_OTHER' });
    await scanned(world, [], { analyser: 'Sigma' });
    await scanned(world, []);
    expect(statuses(world)).toEqual(['Done', 'Done']);
  });

  test.each([
    ['nothing', 0],
    ['little', 1],
  ])("a mass close is not confirmed by another analyser's run, after a build that found %s", async (_, left) => {
    const world = await coverityWorld({ quirks: { namesRuns }, rules: [TICKET_NEW], jira: { linkBack: false } });
    const issues = manyIssues(24);
    world.project.scan([a], { analyser: 'Sigma' });
    await scanned(world, issues);
    const closedAfter = async (...runs) => {
      world.clock.advance(10 * MINUTE);
      for (const [found, analyser] of runs) world.project.scan(found, { analyser });
      await world.attempt('poll');
      return statuses(world).filter((status) => status === 'Done').length;
    };
    const [broken, sigma] = [[issues.slice(0, left)], [[a], 'Sigma']];
    expect([await closedAfter(broken), await closedAfter(sigma), await closedAfter(broken, sigma)]).toEqual([
      0,
      0,
      left === 0 ? 0 : 23,
    ]);
  });
});

test('a new finding whose lists answer 404 is reported, and gets its ticket later', async () => {
  const world = await coverityWorld({ rules: [TICKET_NEW], scope: { branches: 'release' } });
  world.project.scan([a], { branch: 'release' });
  const { branch } = world.project.scan([a]);
  await world.run();
  world.project.scan([a, b]);
  const { faults } = world.coverity.server;
  faults.push({ match: new RegExp(`${branch.id}.*=opened.*triage-status`), times: Infinity, answer: { status: 404 } });
  expect((await world.attempt()).problems.join()).toContain(idOf(b));
  faults.length = 0;
  await world.run('sweep');
  expect(world.tickets.flatMap(coveredBy)).toEqual([idOf(a), idOf(b)]);
});

test('a run that cannot be read costs only the link, and a branch that has lost its runs fixes nothing', async () => {
  const world = await coverityWorld();
  world.coverity.server.faults.push({ match: /v0\/runs\//, answer: { status: 404 } });
  expect((await scanned(world, [a])).warnings).toEqual([expect.stringContaining('may link to the branch')]);
  world.project.runs = [];
  expect([(await world.attempt('sweep')).warnings, statuses(world)]).toEqual([
    [expect.stringContaining('no run on "main" any more')],
    ['To Do'],
  ]);
});

test('requests grow with pages, and not with findings', async () => {
  async function requestsFor(count) {
    const world = await coverityWorld({ limits: NO_LIMITS, quirks: { maxPageSize: 100 } });
    const issues = [
      a,
      ...manyIssues(60).map((one) => issue(`src/test/${one.path}`)),
      ...manyIssues(count, { severity: 'medium' }),
    ];
    await scanned(world, issues, {}, 'full');
    const first = { lists: world.calls(/v1\/issues/), others: world.calls() - world.calls(/v1\/issues/) };
    await world.run('poll');
    const idle = world.calls();
    await scanned(world, [...issues.slice(1), b]);
    return { ...first, idle, listsAfterRun: world.calls(/v1\/issues/) };
  }
  const [few, more] = [await requestsFor(300), await requestsFor(900)];
  expect([more.others, more.idle]).toEqual([few.others, 2]);
  // Six more pages are read twice at first contact, and once after a run.
  expect([more.lists - few.lists, more.listsAfterRun - few.listsAfterRun]).toEqual([12, 6]);
});

describe('signing in', () => {
  test.each([true, false])(
    'a JWT that ends during a pass is renewed (it names its end: %s)',
    async (jwtNamesItsEnd) => {
      const world = await coverityWorld({ quirks: { jwtNamesItsEnd, jwtLifeMs: 5 * MINUTE } });
      const { server } = world.coverity;
      server.faults.push({ match: /v1\/issues/, before: () => world.clock.advance(4.5 * MINUTE) });
      server.faults.push({ match: /v1\/issues/, skip: 1, before: () => world.clock.advance(MINUTE) });
      await scanned(world, [a]);
      const rejected = server.log.filter(({ reply }) => reply.status === 401).length;
      expect([world.tickets.length, rejected]).toEqual([1, jwtNamesItsEnd ? 0 : 1]);
    },
  );

  test('a dead token is named, and never shown', async () => {
    const world = await coverityWorld();
    world.coverity.site.token = 'another';
    const failure = await world.attempt().then(({ problems }) => problems.join(), String);
    expect(failure).toContain('Coverity rejected COVERITY_API_TOKEN');
    expect(failure).not.toContain(world.secrets.COVERITY_API_TOKEN);
  });
});

test.each([true, false])(
  'a project is named by its first application in scope (applications list projects: %s)',
  async (applicationsListProjects) => {
    const world = await coverityWorld({
      quirks: { applicationsListProjects },
      scope: { applications: ['shop', 'Coverity'] },
    });
    const { site } = world.coverity;
    site.addToApplication('archive', world.project);
    site.addProject(undefined, 'loose');
    site.addProject('shop', 'binned').isInTrash = true;
    site.addProject('shop', 'bare').mainBranch = undefined;
    const { warnings } = await world.run();
    const known = (await world.ledger.projects.list()).map(({ value }) => `${value.application.name}/${value.name}`);
    expect([known.toSorted(), warnings]).toEqual([
      ['Coverity/loose', 'shop/api'],
      [expect.stringContaining('shop/bare has no default branch')],
    ]);
  },
);
