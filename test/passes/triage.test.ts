import { describe, expect, test } from 'vitest';
import { releaseProject } from '../../cli/commands/release.ts';
import { outcomeOf } from '../../cli/outcome.ts';
import { sast } from '../../sandbox/polaris/issues.ts';
import { crashing, createWorld, DAY, DISMISS_TESTS, many, MINUTE, TICKET_NEW } from '../support/world.ts';

const OWNER = '7bcceca3-fa5a-46c9-867c-a1bd8e266107';
const SOMEONE = '11111111-1111-4111-8111-111111111111';
const TRIAGE_CALL = /POST .*_actions\/triage/;
const EVERYTHING = {
  name: 'all',
  triage: { status: 'to-be-fixed', owner: OWNER, fixBy: '30d', comment: 'Please fix.' },
};
const tests = (count) => many(count, {}, 'src/test');
const comments = (world, issue) => world.project.triage.history(issue.id).flatMap(({ values }) => values.comment ?? []);

test('findings that get the same change share a call, and the ledger says why', async () => {
  const world = await createWorld({ rules: [DISMISS_TESTS, { name: 'deadlines', triage: { fixBy: '30d' } }] });
  const [noise] = tests(1);
  world.project.scan('SAST', [...many(1000), ...tests(300)]);
  expect((await world.run()).triaged).toEqual({ dismiss: 300, fixBy: 1000 });
  expect(world.writes()).toHaveLength(3);
  expect(world.triageOf(noise)).toMatchObject({
    status: 'dismissed',
    'dismissal-reason': 'intentional',
    comment: 'Test code does not ship.',
  });
  expect((await world.ledger.of(world.project.id).history.get(noise.id)).value).toMatchObject([
    { rule: 'test-code', reason: 'tool is sast, path is **/test/**' },
  ]);
});

describe.each([
  { untriagedStatus: 'implied', authors: true, ownerFilter: false },
  { untriagedStatus: 'shown', authors: false, ownerFilter: true },
  { untriagedStatus: 'null', authors: false, ownerFilter: false },
])('when Polaris behaves as %j', (quirks) => {
  async function quirky(rules) {
    const world = await createWorld({ rules });
    Object.assign(world.tenant.quirks, quirks);
    return world;
  }

  test('status, owner, deadline and comment are each set once', async () => {
    const world = await quirky([EVERYTHING]);
    const [issue] = many(1);
    world.project.scan('SAST', [issue]);
    await world.run();
    expect(world.triageOf(issue)).toMatchObject({
      status: 'to-be-fixed',
      owner: OWNER,
      'fix-by': '2026-04-01T23:59:59.000Z',
    });
    expect(comments(world, issue)).toEqual(['Please fix.']);
    expect(await world.furtherWrites()).toEqual([]);
  });

  test("a person's change between the read and the write survives", async () => {
    const world = await quirky([EVERYTHING]);
    const [raced, other] = many(2);
    world.project.scan('SAST', [raced, other]);
    const theirs = { 'dismissal-reason': 'false-positive', owner: SOMEONE, 'fix-by': '2027-01-01T00:00:00.000Z' };
    world.polaris.faults.push({ match: TRIAGE_CALL, before: () => world.project.triage.set(raced.id, theirs) });
    await world.run();
    expect(world.triageOf(raced)).toMatchObject({ ...theirs, status: 'dismissed' });
    expect(world.triageOf(other)).toMatchObject({ status: 'to-be-fixed', owner: OWNER });
    expect(await world.furtherWrites()).toEqual([]);
  });

  test("a person's reversal stands, and later rules then apply", async () => {
    const world = await quirky([DISMISS_TESTS, { name: 'rest', triage: { status: 'to-be-fixed' }, ticket: true }]);
    const [noise] = tests(1);
    world.project.scan('SAST', [noise]);
    await world.run();
    world.project.triage.set(noise.id, { status: 'not-dismissed' });
    await world.run();
    expect(world.triageOf(noise).status).toBe('not-dismissed');
    expect(world.ticketsOf(noise)).toHaveLength(1);
  });

  test('an expired dismissal is withdrawn once, unless a person has made it theirs', async () => {
    const expiring = { ...DISMISS_TESTS, triage: { ...DISMISS_TESTS.triage, expires: '90d' } };
    const world = await quirky([expiring, { name: 'rest', triage: { status: 'to-be-fixed' }, ticket: true }]);
    const [ours, theirs] = tests(2);
    world.project.scan('SAST', [ours, theirs]);
    await world.run();
    world.clock.advance(89 * DAY);
    world.project.triage.set(theirs.id, { status: 'not-dismissed' });
    world.project.triage.set(theirs.id, { 'dismissal-reason': 'intentional' });
    expect(await world.furtherWrites()).toEqual([]);
    world.clock.advance(2 * DAY);
    await world.run('sweep');
    expect([ours, theirs].map((issue) => [world.triageOf(issue).status, world.ticketsOf(issue).length])).toEqual([
      ['to-be-fixed', 1],
      ['dismissed', 0],
    ]);
    expect(await world.furtherWrites()).toEqual([]);
  });
});

test('a dismissal that a person pre-empts leaves the finding new for later rules', async () => {
  const world = await createWorld({ rules: [DISMISS_TESTS, TICKET_NEW] });
  const [noise] = tests(1);
  world.project.scan('SAST', [noise]);
  world.polaris.faults.push({
    match: TRIAGE_CALL,
    before: () => world.project.triage.set(noise.id, { status: 'to-be-fixed' }),
  });
  await world.run();
  await world.run('sweep');
  expect([world.triageOf(noise).status, world.ticketsOf(noise).length]).toEqual(['to-be-fixed', 1]);
});

test('a dismissal under approval is sent once, and counts as reversed after seven days', async () => {
  const world = await createWorld({ rules: [DISMISS_TESTS, TICKET_NEW] });
  const [approved, ignored] = tests(2);
  world.project.triage.needsApproval = true;
  world.project.scan('SAST', [approved, ignored]);
  expect((await world.run()).awaitingApproval).toBe(2);
  world.project.triage.approve(approved.id);
  expect(await world.furtherWrites()).toEqual([]);
  world.clock.advance(8 * DAY);
  await world.run('sweep');
  expect([approved, ignored].map((issue) => world.ticketsOf(issue).length)).toEqual([0, 1]);
});

describe('when Polaris does not say who set a field', () => {
  async function anonymous(rules) {
    const world = await createWorld({ rules });
    world.tenant.quirks.authors = false;
    world.project.scan('SAST', tests(1));
    return world;
  }
  const [noise] = tests(1);

  test('an approved dismissal that a person reverses stays reversed, and later rules apply at once', async () => {
    const world = await anonymous([DISMISS_TESTS, { name: 'rest', triage: { status: 'to-be-fixed' }, ticket: true }]);
    world.project.triage.needsApproval = true;
    await world.run();
    world.clock.advance(DAY);
    world.project.triage.approve(noise.id);
    world.project.triage.set(noise.id, { status: 'not-dismissed' });
    await world.run();
    world.clock.advance(8 * DAY);
    expect([world.tickets.length, await world.furtherWrites()]).toEqual([1, []]);
  });

  test('a dismissal is remembered although it could not be read back', async () => {
    const world = await anonymous([{ ...DISMISS_TESTS, triage: { ...DISMISS_TESTS.triage, expires: '1d' } }]);
    world.polaris.faults.push({
      match: /GET .*issue-id=in=/,
      answer: { status: 200, body: { _collection: { itemCount: 0 } } },
    });
    await world.run();
    world.clock.advance(2 * DAY);
    expect((await world.run('sweep')).triaged).toEqual({ withdraw: 1 });
  });

  test.each([
    ['a reversal stands', [DISMISS_TESTS], { status: 'not-dismissed' }],
    ['a comment is not repeated', [{ name: 'note', triage: { comment: 'Seen.' } }], { comment: 'A person' }],
    ['a finding with a ticket is not dismissed', [TICKET_NEW, { ...DISMISS_TESTS, when: { delta: 'common' } }], {}],
  ])('%s after the ledger is lost', async (_, rules, change) => {
    const world = await anonymous(rules);
    await world.run();
    world.project.triage.set(noise.id, change);
    world.project.scan('SAST', [noise]);
    await world.loseLedger();
    expect(await world.furtherWrites()).toEqual([]);
  });
});

test('a guard that Polaris refuses, and the status not-reviewed, do not stop triage', async () => {
  const world = await createWorld({ rules: [EVERYTHING] });
  const [issue] = many(1);
  world.project.scan('SAST', [issue]);
  world.tenant.quirks.authors = false;
  world.project.triage.set(issue.id, { status: 'not-reviewed' });
  world.polaris.faults.push({ match: ({ body }) => body?.filter?.includes('triage:owner'), answer: { status: 400 } });
  await world.run();
  expect(world.triageOf(issue)).toMatchObject({ status: 'to-be-fixed', owner: OWNER });
});

test('of two comments the earlier wins, on later passes too', async () => {
  const world = await createWorld({
    rules: [
      { name: 'a', when: { delta: 'new' }, triage: { comment: 'First' } },
      { name: 'b', triage: { comment: 'Second' } },
    ],
  });
  const [issue] = many(1);
  world.project.scan('SAST', [issue]);
  await world.run();
  expect(await world.furtherWrites()).toEqual([]);
  expect(comments(world, issue)).toEqual(['First']);
});

describe('a call whose outcome is unknown', () => {
  const rules = [{ name: 'note', triage: { comment: 'Seen.' } }];

  test.each([true, false])('is made exactly once (it landed: %s)', async (afterEffect) => {
    const world = await createWorld({ rules });
    const issues = many(3);
    world.project.scan('SAST', issues);
    world.polaris.faults.push({ match: TRIAGE_CALL, answer: 'drop', afterEffect });
    expect((await world.attempt()).problems).toHaveLength(1);
    world.project.triage.set(issues[0].id, { comment: 'A person' });
    world.clock.advance(MINUTE);
    await world.run('sweep');
    expect(issues.map((issue) => comments(world, issue).filter((text) => text === 'Seen.').length)).toEqual([1, 1, 1]);
  });

  test('is not repeated on a finding that was gone when the outcome was looked for', async () => {
    const world = await createWorld({ rules });
    const [issue] = many(1);
    world.project.scan('SAST', [issue]);
    world.polaris.faults.push({ match: TRIAGE_CALL, answer: 'drop', afterEffect: true });
    await world.attempt();
    world.project.triage.set(issue.id, { comment: 'A person' });
    world.clock.advance(MINUTE);
    world.project.scan('SAST', []);
    await world.run('sweep');
    expect((await world.ledger.of(world.project.id).history.get(issue.id))?.value).toMatchObject([
      { change: { comment: 'Seen.' } },
    ]);
  });

  test('is not sent again while it may still land', async () => {
    const world = await createWorld({ rules });
    const [issue] = many(1);
    world.project.scan('SAST', [issue]);
    world.polaris.faults.push({ match: TRIAGE_CALL, answer: { status: 504 } });
    await world.attempt();
    await world.attempt('sweep');
    world.project.triage.request(issue.id, { comment: 'Seen.' });
    await world.run('sweep');
    expect(comments(world, issue)).toEqual(['Seen.']);
  });

  test('does not stop later triage when its branch has been deleted', async () => {
    const world = await createWorld({ rules, scope: { branches: 'release' } });
    const [onRelease, onMain] = many(2);
    world.project.scan('SAST', [onRelease], { branch: 'release' });
    world.polaris.faults.push({ match: TRIAGE_CALL, answer: 'html' });
    await world.attempt();
    world.project.branches.pop();
    world.clock.advance(MINUTE);
    world.project.scan('SAST', [onMain]);
    await world.run('sweep');
    expect(comments(world, onMain)).toEqual(['Seen.']);
  });

  test('is not repeated over a reversal, after a crash before it was recorded', async () => {
    const world = await createWorld({ rules: [DISMISS_TESTS, { name: 'rest', ticket: true }] });
    world.tenant.quirks.authors = false;
    const [noise] = tests(1);
    world.project.scan('SAST', [noise]);
    await world.attempt('full', { store: crashing(world.store, ({ pk }) => pk.startsWith('history#')) });
    world.project.triage.set(noise.id, { status: 'not-dismissed' });
    await world.run('sweep');
    await world.run('full');
    expect([world.triageOf(noise).status, world.tickets.length]).toEqual(['not-dismissed', 1]);
  });
});

test('a refused call is reported, holds up no other, and is tried again', async () => {
  const world = await createWorld({ rules: [{ name: 'all', triage: { status: 'to-be-fixed', fixBy: '30d' } }] });
  world.project.scan('SAST', many(2));
  world.polaris.faults.push({
    match: ({ body }) => body?.triageProperties?.[0].key === 'fix-by',
    times: 3,
    answer: { status: 403, body: { detail: 'Not allowed' } },
  });
  const outcome = await world.attempt();
  expect(outcome).toMatchObject({
    triaged: { status: 2 },
    problems: [expect.stringMatching(/Could not fix by 2026-04-01 for 2 findings.*Not allowed/)],
  });
  expect((await world.run('sweep')).triaged).toEqual({ fixBy: 2 });
});

test('a refusal stays in the status when a further message does not try the change again', async () => {
  const world = await createWorld({ rules: [{ name: 'all', triage: { fixBy: '30d' } }] });
  const errors = async () => (await world.ledger.lastErrors.list()).flatMap(({ value }) => value.messages);
  world.project.scan('SAST', many(1));
  world.polaris.faults.push({ match: TRIAGE_CALL, answer: { status: 403, body: { detail: 'Not allowed' } } });
  await world.attempt();
  await outcomeOf(world.options(), (host) => host.runtime.queues.send('triage', [{ projectId: world.project.id }]));
  expect(await errors()).toEqual([expect.stringContaining('Not allowed')]);
  await world.run('sweep');
  expect(await errors()).toEqual([]);
});

test('a short Retry-After is waited for, and a long one is left to the queue', async () => {
  const world = await createWorld({ rules: [DISMISS_TESTS] });
  const limited = (seconds) => ({ match: TRIAGE_CALL, answer: { status: 429, headers: { 'retry-after': seconds } } });
  world.project.scan('SAST', tests(1));
  world.polaris.faults.push(limited('1'), limited('1800'));
  const started = Date.now();
  await world.attempt();
  expect(Date.now() - started).toBeGreaterThan(1000);
  expect(world.events.filter(({ type }) => type === 'deferred')).toMatchObject([{ waitMs: 30 * MINUTE }]);
  expect((await world.run('sweep')).triaged).toEqual({ dismiss: 1 });
});

describe('over a dismissal limit', () => {
  test.each(['dismissalsPerProjectPerPass', 'dismissalsPerDay'])(
    '%s holds them all until it is raised, and other triage goes on',
    async (limit) => {
      const world = await createWorld({
        limits: { [limit]: 3 },
        rules: [DISMISS_TESTS, { name: 'rest', triage: { status: 'to-be-fixed' } }],
      });
      world.project.scan('SAST', [...tests(4), sast('src/Real.java')]);
      const outcome = await world.attempt();
      expect(outcome.triaged).toEqual({ status: 1 });
      expect(outcome.problems).toEqual([expect.stringContaining(`would exceed limits.${limit} (3)`)]);

      world.clock.advance(2 * DAY);
      world.project.scan('SAST', tests(2));
      expect(await world.furtherWrites({ standing: [/Dismissals are held/] })).toEqual([]);
      expect((await world.attempt('sweep')).problems).toHaveLength(1);
      world.settings.limits = { [limit]: 4 };
      expect((await world.run('poll')).triaged).toEqual({ dismiss: 2 });
    },
  );

  test.each(['dismissalsPerProjectPerPass', 'dismissalsPerDay'])(
    'a release frees what %s held, and no more',
    async (limit) => {
      const world = await createWorld({ limits: { [limit]: 3 }, rules: [DISMISS_TESTS] });
      world.project.scan('SAST', tests(5));
      await world.attempt();
      expect((await releaseProject(world.ledger, 'api', world.clock.now())).released).toEqual([
        '5 dismissals will be made',
      ]);
      expect((await world.run('sweep')).triaged).toEqual({ dismiss: 5 });
      world.project.scan('SAST', tests(9));
      expect(await world.furtherWrites({ standing: [/Dismissals are held/] })).toEqual([]);
    },
  );

  test('failed calls do not use up the day', async () => {
    const world = await createWorld({ limits: { dismissalsPerDay: 3 }, rules: [DISMISS_TESTS] });
    world.project.scan('SAST', tests(3));
    world.polaris.faults.push({ match: TRIAGE_CALL, answer: 'html' });
    await world.attempt();
    world.clock.advance(MINUTE);
    expect((await world.run('sweep')).triaged).toEqual({ dismiss: 3 });
  });
});
