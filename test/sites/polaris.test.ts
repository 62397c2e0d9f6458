import { describe, expect, test } from 'vitest';
import { previewUndo } from '../../cli/commands/undo.ts';
import { dast, sast } from '../../sandbox/polaris/issues.ts';
import { doctorSays, polarisComments, release, RULES, statusOf } from '../support/lifecycle.ts';
import { createWorld, DAY, DISMISS_TESTS, many, MINUTE, TICKET_NEW } from '../support/world.ts';

const [a, b] = many(2);
const noise = sast('src/test/A.java');
const EMPTY = { status: 200, body: { _collection: { itemCount: 0 } } };
const paths = (world) => world.polaris.log.map(({ request }) => request.path);

async function tenantWith(quirks, settings = { rules: [DISMISS_TESTS, ...RULES] }) {
  const world = await createWorld(settings);
  Object.assign(world.tenant.quirks, quirks);
  return world;
}

describe.each(['occurrence', 'occurrence-or-400'])('a triage call that selects by %s', (triageSelector) => {
  test.each(['implied', 'null'])(
    'triages each finding once, and is then asked the right way at once (untriaged: %s)',
    async (untriagedStatus) => {
      const world = await tenantWith({ triageSelector, untriagedStatus });
      const bystander = sast('src/Low.java', { severity: 'informational' });
      world.settings.rules = [DISMISS_TESTS, RULES[0], { ...RULES[1], when: { severity: 'high' } }];
      world.project.scan('SAST', [{ ...a, alsoAt: [['src/Other.java', 3]] }, noise, bystander]);
      expect((await world.run()).triaged).toEqual({ dismiss: 1, fixBy: 1, status: 1, link: 1 });
      expect([polarisComments(world, a), world.triageOf(bystander)]).toEqual([[expect.stringContaining('SEC-1')], {}]);

      world.project.scan('SAST', [a, b, noise]);
      await world.run('poll');
      expect(world.writes().filter((write) => write.endsWith('triage'))).toHaveLength(3);
      expect(await world.furtherWrites()).toEqual([]);
    },
  );

  test('triages nothing if the list of occurrences ignores its filter', async () => {
    const world = await tenantWith({ triageSelector }, { rules: [DISMISS_TESTS] });
    world.project.scan('SAST', [a, noise]);
    world.polaris.faults.push({
      match: /findings\/occurrences/,
      times: Infinity,
      before: ({ query }) => query.delete('_filter'),
    });
    expect((await world.attempt()).problems).toEqual([expect.stringContaining('Polaris ignores occurrence:issue-id')]);
    expect(world.triageOf(a)).toEqual({});
  });
});

test('a tenant that wants the status beside a dismissal gets it', async () => {
  const world = await tenantWith({ dismissalStatus: 'required' }, { rules: [DISMISS_TESTS] });
  for (const count of [1, 2]) {
    world.project.scan('SAST', many(count, {}, 'src/test'));
    expect((await world.run()).triaged).toEqual({ dismiss: 1 });
  }
  expect(world.writes()).toHaveLength(1);
});

test('a triage call that matches nothing under any guard writes nothing unguarded, and names the assumption', async () => {
  const world = await tenantWith({}, { rules: [DISMISS_TESTS] });
  world.project.scan('SAST', [noise]);
  world.polaris.faults.push({
    match: ({ body }) => body?.filter?.includes('triage:status'),
    times: Infinity,
    answer: { status: 200, body: { count: 0 } },
  });
  expect(await world.attempt()).toMatchObject({
    awaitingApproval: 0,
    problems: [expect.stringContaining('the filter that is assumed')],
  });
  expect(world.triageOf(noise)).toEqual({});
});

test('a count of 0 that comes once is not taken for a pending approval', async () => {
  const world = await tenantWith({}, { rules: [RULES[0]] });
  world.project.scan('SAST', [a]);
  world.polaris.faults.push({ match: /_actions\/triage/, answer: { status: 200, body: { count: 0 } } });
  await world.attempt();
  await world.run('sweep');
  expect(world.triageOf(a)['fix-by']).toBe('2026-04-01T23:59:59.000Z');
});

describe('lists', () => {
  test.each([
    { offsets: 'one-based' },
    { offsets: 'rounded' },
    { offsets: 'one-based-rounded' },
    { steadyOrder: false },
  ])('are read whole when Polaris behaves as %j', async (quirks) => {
    const world = await tenantWith(quirks, {
      rules: [TICKET_NEW],
      scope: { projects: ['api', 'p0', 'p98', 'p99', 'p100', 'p229'] },
    });
    world.project.scan('SAST', []);
    const projects = Array.from({ length: 230 }, (_, index) => world.tenant.addProject('shop', `p${index}`));
    expect((await world.run('poll')).projects).toBe(6);
    for (const project of [world.project, ...projects]) project.scan('SAST', [a]);
    for (let count = 0; count < 120; count++) world.project.scan('SAST', [a]);
    await world.run('poll');
    expect(world.tickets).toHaveLength(6);
    await world.run('poll');
    expect([paths(world), await doctorSays(world, 'failed')]).toEqual([['/api/tests'], []]);
  });

  test('that ignore the offset fail doctor, which names the assumption', async () => {
    const world = await tenantWith({});
    for (let count = 0; count < 120; count++) world.project.scan('SAST', [a]);
    world.polaris.faults.push({ match: /_offset/, times: Infinity, before: ({ query }) => query.delete('_offset') });
    expect(await doctorSays(world, 'failed')).toEqual([expect.stringContaining('does not page as assumed')]);
  });

  test.each(['refused', 'matches-nothing'])(
    'are asked for without a filter that is %s, which is not tried again',
    async (support) => {
      const counts = [];
      for (const quirks of [{}, { eitherFilter: support, stateFilter: support }]) {
        const world = await tenantWith(quirks, { rules: [TICKET_NEW] });
        world.tenant.addProject('shop', 'site', { dast: true }).scan('DAST', [dast('https://shop.example.com/')]);
        world.project.scan('SAST', []);
        for (const pass of ['full', 'sweep']) expect((await world.run(pass)).projects).toBe(2);
        world.project.scan('SAST', [a]);
        await world.run('poll');
        expect(world.tickets).toHaveLength(2);
        for (let sweep = 0; sweep < 3; sweep++) await world.run('sweep');
        counts.push(paths(world).length);
      }
      // Each project's due findings and those on its tickets take a request each.
      expect(counts[1]).toBe(counts[0] + 2);
    },
  );

  test('that are empty with and without a filter teach nothing', async () => {
    const world = await tenantWith({});
    await world.run();
    world.polaris.faults.push({ match: /project-sub-resources/, times: 2, answer: EMPTY });
    await world.run('sweep');
    expect(await world.ledger.learned.list()).toEqual([]);
  });

  test('find a scan behind many that failed', async () => {
    const world = await tenantWith({}, { rules: [TICKET_NEW] });
    await world.run();
    world.project.scan('SAST', [a]);
    for (let count = 0; count < 150; count++) world.project.finishScan(world.project.startScan('SAST', []), 'Failed');
    await world.run('poll');
    expect(world.tickets).toHaveLength(1);
  });
});

describe.each([true, false])('when a history row repeats older properties (authors: %s)', (authors) => {
  async function commentedOver(rule) {
    const world = await tenantWith({ repeatsHistory: true, authors }, { rules: [rule] });
    world.project.scan('SAST', [noise]);
    await world.run();
    world.clock.advance(DAY);
    world.project.triage.set(noise.id, { comment: 'Agreed.' });
    return world;
  }

  test('a later comment does not block undo', async () => {
    const world = await commentedOver(DISMISS_TESTS);
    world.settings.rules = [];
    expect((await previewUndo(world.options(), 'test-code')).changes).toHaveLength(1);
  });

  test('a later comment does not hide an expiry', async () => {
    const world = await commentedOver({ ...DISMISS_TESTS, triage: { ...DISMISS_TESTS.triage, expires: '2d' } });
    world.clock.advance(2 * DAY);
    expect((await world.run('sweep')).triaged).toEqual({ withdraw: 1 });
  });
});

describe('under an approval workflow', () => {
  async function approving(quirks, needsComment) {
    const world = await tenantWith(quirks);
    Object.assign(world.project.triage, { heldForApproval: ['dismissed', 'to-be-fixed', 'fix-by'], needsComment });
    world.project.scan('SAST', [a, noise]);
    return world;
  }
  const waiting = async (world) =>
    (await statusOf(world)).waiting.map(({ why, action }) => `${why} ${action}`).toSorted();

  test.each([
    { countsPending: false },
    { countsPending: false, showsApprovalSettings: false, untriagedStatus: 'null' },
    { countsPending: false, triageSelector: 'occurrence' },
    { countsPending: false, triageSelector: 'occurrence-or-400' },
    { countsPending: true },
  ])('each change is sent once, with a comment, and shown as waiting (%j)', async (quirks) => {
    const world = await approving(quirks, true);
    await world.run();
    world.clock.advance(10 * MINUTE);
    for (const pass of ['sweep', 'full']) await world.run(pass);
    expect(world.project.triage.requests.map(({ values }) => typeof values.comment)).toEqual([
      'string',
      'string',
      'string',
    ]);
    expect(await waiting(world)).toEqual(['approval dismiss', 'approval fixBy', 'approval status']);
    expect(await world.furtherWrites()).toEqual([]);

    for (const { id } of [a, noise]) world.project.triage.approve(id);
    await world.run();
    expect([await waiting(world), world.tickets[0].fields.duedate]).toEqual([[], '2026-04-01']);
  });

  test('a deadline that a person clears is not taken for one that waits, where Polaris names no authors', async () => {
    const world = await tenantWith({ authors: false });
    world.project.scan('SAST', [a]);
    await world.run();
    world.project.triage.set(a.id, { 'fix-by': null });
    await world.run();
    expect([await waiting(world), world.tickets[0].fields.duedate]).toEqual([[], undefined]);
  });

  test.each([
    [false, 3],
    [true, 1],
  ])(
    'a ticket keeps the deadline that was asked for, and a request that nobody approves is not repeated (counted: %s)',
    async (countsPending, known) => {
      const world = await approving({ countsPending }, false);
      expect((await world.run()).awaitingApproval).toBe(known);
      expect([await world.furtherWrites(), world.tickets[0].fields.duedate]).toEqual([[], '2026-04-01']);
      world.clock.advance(8 * DAY);
      await world.run('sweep');
      expect(world.project.triage.requests.filter(({ id }) => id === a.id)).toHaveLength(2);
    },
  );
});

test('a change that was taken to wait for approval and never comes is named, and release asks again', async () => {
  const world = await tenantWith({ showsApprovalSettings: false }, { rules: [RULES[0]] });
  world.project.scan('SAST', [a]);
  world.polaris.faults.push({ match: /_actions\/triage/, answer: { status: 200, body: { count: 0 } } });
  await world.run();
  world.clock.advance(8 * DAY);
  expect((await world.run('sweep')).waiting).toEqual([{ why: 'unapproved', action: 'fixBy', findings: 1 }]);
  expect(await release(world)).toEqual(['1 change that nobody approved will be asked for again']);
  expect(await world.run('sweep')).toMatchObject({ triaged: { fixBy: 1 }, waiting: [] });
});

test("a person's repeated dismissal is theirs where history rows give their properties no time", async () => {
  const rule = { ...DISMISS_TESTS, triage: { ...DISMISS_TESTS.triage, expires: '2d' } };
  const world = await tenantWith({}, { rules: [rule] });
  world.project.scan('SAST', [noise]);
  await world.run();
  world.clock.advance(DAY);
  world.project.triage.set(noise.id, { 'dismissal-reason': 'intentional' });
  const _items = world.project.triage.history(noise.id).map(({ at, values }) => ({
    latestTimestamp: new Date(at).toISOString(),
    triageProperties: Object.entries(values).map(([key, value]) => ({ key, value })),
  }));
  const body = { _items: _items.toReversed(), _collection: { itemCount: 2 } };
  world.polaris.faults.push({ match: /triage-history/, times: Infinity, answer: { status: 200, body } });
  world.clock.advance(2 * DAY);
  expect(await world.furtherWrites()).toEqual([]);
});

test("a person's override of the severity wins", async () => {
  const rules = [
    { name: 'low', when: { severity: 'low' }, triage: { dismiss: 'other', comment: 'Low.' } },
    { name: 'rest', ticket: true },
  ];
  const world = await tenantWith({}, { rules });
  const low = sast('src/Low.java', { severity: 'low' });
  world.project.scan('SAST', [low]);
  world.project.triage.set(low.id, { severity: 'Critical' });
  await world.run();
  expect([world.triageOf(low).status, world.tickets[0].fields.priority]).toEqual([undefined, 'Highest']);
});

test('a project of an unknown kind is named by a pass, by status and by doctor, unless it is out of scope', async () => {
  const world = await tenantWith({});
  world.project.scan('SAST', [a]);
  await world.run();
  world.tenant.addProject('shop', 'images', { container: true });
  world.clock.advance(DAY);
  const named = [expect.stringMatching(/shop\/images is not followed.*CONTAINER/)];
  expect((await world.run('sweep')).warnings).toEqual(named);
  await world.run('sweep');
  expect([(await statusOf(world)).warnings, await doctorSays(world, 'warning')]).toEqual([named, named]);
  world.settings.scope = { projects: '!images' };
  await world.run('poll');
  expect((await statusOf(world)).warnings).toEqual([]);
});

test('a standard covers the categories below it, whether or not the filter does', async () => {
  const world = await tenantWith(
    { nestedTaxa: false },
    { rules: [{ name: 'owasp', when: { standard: 'OWASP Web Top Ten 2021' }, ticket: true }] },
  );
  world.project.scan('SAST', [a, sast('src/Null.java', { cwe: 476 })]);
  await world.run();
  expect([world.tickets.length, world.ticketsOf(a).length]).toEqual([1, 1]);
});

test.each([
  [/special:delta/, /neither new nor common/],
  [/findings\/issues\?.*issue-id=in=/, /does not select findings by "occurrence:issue-id"/],
  [/derived:fix-by-status/, /does not select findings by "derived:fix-by-status"/],
  [/api\/tests.*branchId/, /lists no completed scan/],
  [/project\.id=in=/, /does not find projects by "project\.id"/],
])('doctor fails when %s matches nothing', async (match, message) => {
  const world = await tenantWith({});
  world.project.scan('SAST', [a]);
  world.polaris.faults.push({ match, times: Infinity, answer: EMPTY });
  expect(await doctorSays(world, 'failed')).toContainEqual(expect.stringMatching(message));
});

test('doctor names a project that the token may not read, and a kind of read that fails', async () => {
  const world = await tenantWith({});
  world.project.scan('SAST', [a]);
  world.tenant.addProject('shop', 'web').forbidden = true;
  world.polaris.faults.push({ match: /triage-history/, answer: { status: 403 } });
  expect(await doctorSays(world, 'failed')).toEqual([
    expect.stringMatching(/shop\/web cannot be read.*Contributor/),
    expect.stringContaining('triage-history'),
  ]);
});

test('a dismissal goes through where both its plain form and its selector are refused', async () => {
  const world = await createWorld({ rules: [DISMISS_TESTS] });
  Object.assign(world.tenant.quirks, { dismissalStatus: 'required', triageSelector: 'occurrence-or-400' });
  world.project.scan('SAST', many(1, {}, 'src/test'));
  expect((await world.run()).triaged).toEqual({ dismiss: 1 });
});
