import { describe, expect, test } from 'vitest';
import { TEAM } from '../../sandbox/jira/project.ts';
import { sast } from '../../sandbox/polaris/issues.ts';
import {
  cve,
  DEPLOYMENTS,
  polarisComments,
  problemsOf,
  release,
  RULES,
  sweeps,
  ticketed,
} from '../support/lifecycle.ts';
import { coveredBy, createWorld, DISMISS_TESTS, many, NO_LIMITS, TICKET_NEW } from '../support/world.ts';

const [a, b, c] = many(3);
const shell = sast('usr/bin/run.sh');
const creating = (text) => (request) =>
  request.path.endsWith('/issue/bulk') && JSON.stringify(request.body).includes(text);
const USER = '5b10ac8d82e05b22cc7d4ef5';

test.each(['app 🚀', 'a\u0000b\uFFFF\uD800'])(
  'a project named %j gets its ticket, as does its neighbour',
  async (name) => {
    const world = await createWorld({ rules: [TICKET_NEW] });
    for (const project of [world.project, world.tenant.addProject('shop', name)]) project.scan('SAST', [a]);
    await world.run();
    expect(world.tickets).toHaveLength(2);
  },
);

describe.each(DEPLOYMENTS)('on Jira %s', (deployment) => {
  async function worldWith(issues, { jira, ...settings } = {}) {
    const world = await createWorld({ rules: RULES, limits: NO_LIMITS, ...settings, jira: { deployment, ...jira } });
    world.project.scan('SAST', issues);
    return Object.assign(world, { screen: world.site.projects.get('SEC').fields });
  }

  test.each([
    [{ status: 403, body: '<html>Blocked</html>' }, 1],
    [{ status: 401 }, 1],
    [{ status: 406 }, 1],
    [{ status: 409 }, 2],
    [{ status: 302, headers: { location: '/blocked' } }, 2],
    [{ status: 200, body: '<html>Request rejected</html>' }, 2],
    [{ status: 500 }, 2],
    ['drop', 2],
  ])(
    'a firewall that answers %j to one of five tickets lets four through in %i passes, and closing goes on',
    async (answer, passes) => {
      const old = sast('src/Old.java');
      const world = await ticketed(deployment, [old]);
      world.jira.faults.push({ match: creating('/bin/'), times: Infinity, answer });
      world.project.scan('SAST', [...many(4), shell]);
      await sweeps(world, 1);
      expect(world.ticket.status).toBe('Done');
      await sweeps(world, passes - 1);
      expect(world.tickets).toHaveLength(5);
      expect((await sweeps(world, 2)).problems).toEqual([expect.stringMatching(/Could not open .*run\.sh/)]);
      expect(await problemsOf(world)).toEqual([expect.stringContaining('run.sh')]);

      world.jira.faults.length = 0;
      expect((await sweeps(world, 1)).problems).toEqual([]);
      expect(world.tickets.flatMap(coveredBy).toSorted()).toEqual(
        [old, ...many(4), shell].map(({ id }) => id).toSorted(),
      );
    },
  );

  test('one ticket in 120 that makes Jira fail holds the others up for two passes, under a daily limit too', async () => {
    const world = await worldWith([...many(119), { ...shell, id: '0' }], {
      limits: { ticketsPerProjectPerDay: 120 },
      jira: { linkBack: false },
    });
    world.jira.faults.push({ match: creating('/bin/'), times: Infinity, answer: { status: 500 } });
    await sweeps(world, 3);
    expect([world.tickets.length, new Set(world.tickets.flatMap(coveredBy)).size]).toEqual([119, 119]);
  });

  test('a failure that has opened the tickets all the same doubles none', async () => {
    const world = await worldWith([a, b, shell]);
    world.jira.faults.push({ match: creating('/bin/'), times: Infinity, answer: { status: 500 }, afterEffect: true });
    expect((await sweeps(world, 2)).problems).toEqual([]);
    expect(world.tickets).toHaveLength(3);
  });

  test('when Jira refuses every ticket, the search for a culprit is bounded', async () => {
    const world = await worldWith(many(300));
    world.jira.faults.push({ match: creating('File'), times: Infinity, answer: { status: 403 } });
    await world.attempt();
    expect(world.jira.log.length).toBeLessThan(140);
  });

  test.each([
    ['an assignee who has left', { assignee: 'gone' }, /without "assignee"/],
    ['components that the project lacks', { components: 'Backend' }, /no value "Backend" \(it has none\)/],
    ['a parent that was deleted', { parent: 'SEC-99' }, /without "(parent|customfield_10004)"/],
    ['an option that was removed', { fields: { Team: 'Search' } }, /no value "Search"/],
  ])('%s costs no ticket', async (_, jira, warning) => {
    const world = await worldWith([a, b], { jira });
    world.screen.find(({ id }) => id === 'components').allowed = [];
    expect((await world.run()).warnings).toEqual([expect.stringMatching(warning)]);
    expect(world.tickets).toMatchObject([{ fields: { priority: 'High' } }, { fields: { duedate: '2026-04-01' } }]);
    expect(await world.furtherWrites()).toEqual([]);
  });

  test.each([
    [{ status: 500 }, 4],
    [{ status: 400, body: { errorMessages: ['INVALID_INPUT'], errors: {} } }, 1],
  ])(
    'a custom field that Jira answers with %j is left out within %i passes, and the other fields are kept',
    async (answer, passes) => {
      const world = await worldWith(many(20), { jira: { assignee: USER, fields: { Notes: 'Hello' } } });
      world.jira.faults.push({
        match: ({ body }) => JSON.stringify(body ?? '').includes('customfield_10002'),
        times: Infinity,
        answer,
      });
      await sweeps(world, passes);
      expect(world.tickets.map(({ fields }) => [fields.assignee, fields.customfield_10002])).toEqual(
        many(20).map(() => [USER, undefined]),
      );
    },
  );

  test('a ticket is never opened without a field that may restrict who sees it', async () => {
    const world = await worldWith([a], { jira: { fields: { security: 'Private' } } });
    world.screen.push({ id: 'security', name: 'Security Level', type: 'securitylevel', allowed: ['Private'] }, TEAM);
    world.jira.faults.push({
      match: creating('"security"'),
      times: Infinity,
      answer: { status: 400, body: { errors: { security: 'No' } } },
    });
    expect([(await sweeps(world, 3)).problems.length, world.tickets]).toEqual([1, []]);
  });

  test("one Jira project's screen that cannot be read holds up no other's tickets", async () => {
    const world = await worldWith([a, b], { routes: [{ when: { path: 'src/File0.java' }, project: 'PAY' }] });
    world.jira.faults.push({ match: /createmeta\/PAY/, times: Infinity, answer: { status: 500 } });
    expect((await world.attempt()).problems).toHaveLength(1);
    expect(world.tickets.map(coveredBy)).toEqual([[b.id]]);
  });

  test.each([
    ['comment', (id) => new RegExp(`POST .*${id}/comment`)],
    ['transitions', (id) => new RegExp(`${id}/transitions`)],
    [
      'every read',
      (id) =>
        ({ path, body }) =>
          `${path}${JSON.stringify(body)}`.includes(id),
    ],
  ])('a ticket whose %s always gives 500 holds up no other close, and is named', async (_, matchFor) => {
    const world = await ticketed(deployment, [a, b, c], { jira: { concurrency: 1 } });
    const [bad] = (await world.ledger.of(world.project.id).tickets.list()).map(({ value }) => value);
    world.jira.faults.push({ match: matchFor(bad.id), times: Infinity, answer: { status: 500 } });
    world.project.scan('SAST', []);
    await sweeps(world, 1);
    expect(world.tickets.filter(({ status }) => status !== 'Done').map(({ id }) => id)).toEqual([bad.id]);
    expect((await sweeps(world, 1)).problems).toEqual([expect.stringContaining(`Could not update ${bad.key}`)]);
    world.jira.faults.length = 0;
    expect((await sweeps(world, 1)).problems).toEqual([]);
    expect(world.tickets.map(({ status, comments }) => [status, comments.length])).toEqual(
      [a, b, c].map(() => ['Done', 1]),
    );
  });

  test('a ticket that Jira will never change is named until it is released', async () => {
    const world = await ticketed(deployment, [a]);
    world.ticket.archived = true;
    world.project.scan('SAST', []);
    await sweeps(world, 2);
    expect(await problemsOf(world)).toEqual([
      expect.stringMatching(/Could not update SEC-1.*archived.*release shop\/api/),
    ]);
    expect(await release(world)).toEqual([expect.stringContaining('SEC-1 will be left')]);
    expect([(await sweeps(world, 2)).problems, await problemsOf(world), world.tickets.length]).toEqual([[], [], 1]);
  });

  test('a due date that Jira refuses does not keep the text from following', async () => {
    const world = await ticketed(deployment, [a]);
    const answer = { status: 400, body: { errors: { duedate: 'Not on a weekend' } } };
    world.jira.faults.push({
      match: ({ method, body }) => method === 'PUT' && body.fields.duedate,
      times: Infinity,
      answer,
    });
    world.project.triage.set(a.id, { 'fix-by': '2026-06-28T12:00:00Z' });
    expect((await world.run('sweep')).warnings).toEqual([expect.stringContaining('Not on a weekend')]);
    expect(JSON.stringify(world.ticket.fields.description)).toMatch(/2026\\*-06\\*-28/);
    await world.expectQuiet();
  });

  test('tickets that Jira lists out of order are matched by their labels', async () => {
    const world = await worldWith([a, b, c]);
    world.site.quirks.createsInOrder = false;
    await sweeps(world, 2);
    for (const one of [a, b, c])
      expect(polarisComments(world, one)).toEqual([expect.stringContaining(`${world.ticketsOf(one)[0].key}:`)]);
  });
});

describe('in Polaris', () => {
  const rules = [{ name: 'all', triage: { status: 'to-be-fixed', fixBy: '30d', comment: 'Please fix.' } }];

  test.each([
    [400, 1],
    [401, 1],
    [403, 1],
    [500, 3],
  ])('a finding whose triage is answered %i holds the others of 200 up for %i passes', async (status, passes) => {
    const world = await createWorld({ rules });
    const [bad, ...good] = many(200);
    world.project.scan('SAST', [bad, ...good]);
    world.project.failsToTriage.set(bad.id, status);
    await sweeps(world, passes);
    const state = (one) => [
      world.triageOf(one).status,
      world.triageOf(one)['fix-by'] !== undefined,
      polarisComments(world, one),
    ];
    expect(good.map(state)).toEqual(good.map(() => ['to-be-fixed', true, ['Please fix.']]));
    expect((await sweeps(world, 1)).problems).toEqual(
      [1, 2].map(() => expect.stringContaining(`for finding ${bad.id}`)),
    );

    world.project.failsToTriage.clear();
    expect([(await sweeps(world, 1)).problems, state(bad)]).toEqual([[], ['to-be-fixed', true, ['Please fix.']]]);
    expect([await world.furtherWrites(), await world.ledger.of(world.project.id).attempts.list()]).toEqual([[], []]);
  });

  test("a link that always fails holds up neither the others nor the project's later triage", async () => {
    const world = await createWorld({ rules: [DISMISS_TESTS, TICKET_NEW] });
    const noise = sast('src/test/A.java');
    world.project.scan('SAST', [a, b]);
    world.project.failsToTriage.set(a.id, 500);
    world.polaris.faults.push({
      match: new RegExp(`${a.id}/triage-history`),
      times: Infinity,
      answer: { status: 500 },
    });
    await sweeps(world, 1);
    world.project.scan('SAST', [a, b, noise]);
    await sweeps(world, 1);
    expect([polarisComments(world, b).length, world.triageOf(noise).status]).toEqual([1, 'dismissed']);
  });

  test('an outage of triage costs a few calls a pass, however much waits', async () => {
    const world = await createWorld({ rules: [{ name: 'all', triage: { status: 'to-be-fixed' } }] });
    world.project.scan('SAST', many(400));
    world.polaris.faults.push({ match: /_actions\/triage/, times: Infinity, answer: 'html' });
    await sweeps(world, 4);
    expect(world.writes().length).toBeLessThan(15);
    world.polaris.faults.length = 0;
    expect((await sweeps(world, 1)).triaged).toEqual({ status: 400 });
  });

  test('a finding that makes every list fail is read around, and stays new', async () => {
    const world = await createWorld({ rules: RULES });
    const bad = { ...shell, failsLists: true };
    world.project.scan('SAST', [a, bad, b]);
    expect((await world.attempt()).problems).toEqual([
      expect.stringMatching(`Finding ${bad.id} was left out: Polaris answered 500`),
    ]);
    expect(world.tickets).toHaveLength(2);
    bad.failsLists = false;
    await world.run('sweep');
    expect(world.tickets).toHaveLength(3);
  });

  test.each([400, 404, 500])(
    'a scan whose deltas give %i holds up neither its own findings nor later scans',
    async (status) => {
      const world = await ticketed('cloud', [a]);
      const bad = world.project.scan('SCA', [cve(1)]);
      world.polaris.faults.push({ match: new RegExp(`testId=${bad.id}`), times: Infinity, answer: { status } });
      expect((await world.scanned([b])).warnings).toContainEqual(
        expect.stringContaining(`scan ${bad.id} cannot be read`),
      );
      expect([a, b, cve(1)].map((one) => world.ticketsOf(one)[0].status)).toEqual(['Done', 'To Do', 'To Do']);
      world.project.scan('SCA', [cve(1)]);
      expect((await sweeps(world, 8)).warnings).toEqual([]);
    },
  );

  test('a further branch that Polaris does not know holds up no other', async () => {
    const world = await createWorld({ rules: RULES, scope: { branches: 'release' } });
    world.project.scan('SAST', [a]);
    world.polaris.faults.push({
      match: new RegExp(`branchId=${world.project.branch('release').id}`),
      times: Infinity,
      answer: { status: 404 },
    });
    await world.run();
    expect(world.tickets).toHaveLength(1);
  });

  test("a sweep goes on when the portfolio's scans cannot be listed", async () => {
    const world = await createWorld({ rules: RULES });
    world.project.scan('SAST', [a]);
    world.polaris.faults.push({
      match: ({ path, query }) => path === '/api/tests' && !query.has('_filter'),
      times: 3,
      answer: { status: 500 },
    });
    expect((await world.run('sweep')).warnings).toEqual([expect.stringContaining('polls fail')]);
    expect(world.tickets).toHaveLength(1);
  });

  test('a triage history that cannot be read postpones only its own finding', async () => {
    const world = await createWorld({ rules: [DISMISS_TESTS] });
    const [bad, good] = many(2, {}, 'src/test');
    world.project.scan('SAST', [bad, good]);
    for (const { id } of [bad, good]) world.project.triage.set(id, { comment: 'A person' });
    world.polaris.faults.push({ match: new RegExp(`${bad.id}/triage-history`), times: 3, answer: { status: 500 } });
    expect(await world.attempt()).toMatchObject({
      triaged: { dismiss: 1 },
      problems: [expect.stringContaining(bad.id)],
    });
    expect((await world.run('sweep')).triaged).toEqual({ dismiss: 1 });
  });
});
