import { describe, expect, test } from 'vitest';
import { releaseProject } from '../../cli/commands/release.ts';
import { sast, sca } from '../../sandbox/polaris/issues.ts';
import { cve, DEPLOYMENTS, RULES, ticketed } from '../support/lifecycle.ts';
import { deliver, scanCall } from '../support/webhooks.ts';
import { crashing, DAY, many } from '../support/world.ts';

const [a, b] = many(2);
const CALL = scanCall({ application: 'shop', project: 'api' });
const closedCount = (world) => world.tickets.filter(({ status }) => status === 'Done').length;

describe.each(DEPLOYMENTS)('on Jira %s', (deployment) => {
  describe('nothing closes', () => {
    test('when only SCA ran', async () => {
      const world = await ticketed(deployment, [a]);
      world.project.scan('SCA', [cve(1)]);
      await world.run('poll');
      world.project.scan('SCA', []);
      await world.run('poll');
      expect([a, cve(1)].map((one) => world.ticketsOf(one)[0].status)).toEqual(['To Do', 'Done']);
    });

    test('when CI calls while the scan runs, or after it has failed', async () => {
      const world = await ticketed(deployment, [a]);
      const scan = world.project.startScan('SAST', []);
      expect([(await deliver(world, CALL)).statuses, world.writes()]).toEqual([[202], []]);
      world.project.finishScan(scan, 'Failed');
      expect([(await deliver(world, CALL)).statuses, world.writes()]).toEqual([[202], []]);
      await world.expectQuiet();
    });

    test('when page two of a list fails', async () => {
      const rest = many(600, { severity: 'informational' }, 'other');
      const world = await ticketed(deployment, [...rest, a], {
        rules: [{ name: 'high', when: { severity: 'high' }, ticket: true }],
      });
      world.project.scan('SAST', [...rest, a]);
      world.polaris.faults.push({ match: /_cursor=/, answer: 'html', times: Infinity });
      expect([(await world.attempt('full')).problems.length, world.writes()]).toEqual([1, []]);
      world.polaris.faults.length = 0;
      await world.expectQuiet();
    });

    test('when Polaris answers every list with nothing', async () => {
      const world = await ticketed(deployment, [a]);
      world.project.scan('SAST', [a]);
      world.polaris.faults.push({
        match: /GET \/api\/findings\/issues\?/,
        times: Infinity,
        answer: { status: 200, body: { _collection: { itemCount: 0 } } },
      });
      await world.expectQuiet();
      world.polaris.faults.length = 0;
      await world.expectQuiet();
    });

    test.each([
      ['returned', {}, [[[]], [[a]]]],
      [
        'is fixed on another branch only',
        { branches: 'release' },
        [
          [[a], { branch: 'release' }],
          [[], { branch: 'release' }],
        ],
      ],
    ])('when the current lists are empty, and a finding that was once resolved %s', async (_, scope, scans) => {
      const world = await ticketed(deployment, [a], { scope });
      for (const [found, options] of scans) await world.scanned(found, options);
      const match = ({ path, query }) => path === '/api/findings/issues' && !query.has('testId');
      world.polaris.faults.push({
        match,
        times: Infinity,
        answer: { status: 200, body: { _collection: { itemCount: 0 } } },
      });
      await world.expectQuiet();
    });

    test.each([{ rules: [] }, { scope: { projects: 'other' } }])('when the policy becomes %j', async (settings) => {
      const world = await ticketed(deployment, [a]);
      Object.assign(world.settings, settings);
      world.project.scan('SAST', [a]);
      await world.expectQuiet();
    });

    test('when the finding is excluded, or cannot be read', async () => {
      const world = await ticketed(deployment, [a, b]);
      world.project.scan('SAST', [
        { ...a, excluded: true },
        { ...b, corrupt: { occurrenceProperties: 7 } },
      ]);
      await world.attempt('poll');
      expect(closedCount(world)).toBe(0);
      await world.expectQuiet({ standing: [/was left out: its occurrenceProperties/] });
    });
  });

  describe('with extra branches', () => {
    const scope = { branches: ['release/*'] };

    test('a finding has one ticket, which closes when it is gone from all of them', async () => {
      const world = await ticketed(deployment, [a], { scope });
      await world.scanned([a, b], { branch: 'release/1' });
      expect([world.tickets.length, world.triageOf(b).status]).toEqual([2, 'to-be-fixed']);
      world.project.scan('SAST', []);
      await world.expectQuiet();
      await world.scanned([b], { branch: 'release/1' });
      expect([a, b].map((one) => world.ticketsOf(one)[0].status)).toEqual(['Done', 'To Do']);

      world.settings.scope = {};
      await world.scanned([]);
      await world.expectQuiet();
      expect(world.ticketsOf(b)[0].status).toBe('To Do');
    });

    test("a new branch's first scan does not make the backlog new", async () => {
      const world = await ticketed(deployment, [], { scope, rules: [] });
      await world.scanned([a]);
      await world.scanned([a]);
      world.settings.rules = [RULES[1]];
      await world.scanned([a, b], { branch: 'release/1' });
      expect([a, b].map((one) => world.ticketsOf(one).length)).toEqual([0, 1]);
    });
  });

  describe('a scan that would close more than 20 tickets and more than half', () => {
    const serious = many(22);
    const old = sast('src/Old.java');

    /** 22 SAST tickets, 30 SCA tickets, and an old finding without one. */
    async function busy() {
      const world = await ticketed(deployment, [old], { rules: [], jira: { linkBack: false } });
      world.settings.rules = [{ name: 'new', when: { delta: 'new' }, ticket: true }];
      world.project.scan(
        'SCA',
        Array.from({ length: 30 }, (_, index) => sca(`Lib${index}`, '1', 'CVE-2099-1')),
      );
      await world.scanned([old, ...serious]);
      return world;
    }

    async function held(world, found) {
      world.project.scan('SAST', found);
      expect((await world.attempt('poll')).problems).toEqual([
        expect.stringMatching(/SAST scan .* would close 2\d of its 22 open tickets/),
      ]);
      await world.expectQuiet({ standing: [/would close 2\d of its 22 open tickets/] });
    }

    test('is held through more empty scans and other tools, and what comes back is not new', async () => {
      const world = await busy();
      await held(world, []);
      world.clock.advance(2 * DAY);
      world.project.scan('SCA', [...world.project.scans[1].issues.values()]);
      await held(world, []);
      await world.scanned([old, ...serious.slice(1)]);
      expect([world.tickets.length, closedCount(world)]).toEqual([52, 1]);
      await world.expectQuiet();
    });

    test("goes ahead when the same tool's next scan agrees", async () => {
      const world = await busy();
      await held(world, [serious[0]]);
      await world.scanned([serious[0]]);
      expect(closedCount(world)).toBe(21);
      await world.expectQuiet();
    });

    test('is not confirmed by a second broken scan that follows a sound one', async () => {
      const world = await busy();
      await held(world, []);
      world.project.scan('SAST', [old, ...serious]);
      await held(world, [serious[0]]);
      expect(closedCount(world)).toBe(0);
    });

    test('does not make new what an empty scan lost while it was held', async () => {
      const world = await busy();
      await held(world, [old]);
      await held(world, []);
      await world.scanned([old, ...serious]);
      expect(world.tickets).toHaveLength(52);
    });

    test.each([
      ['release', 'main'],
      ['main', 'release'],
    ])('is held when the builds of %s and %s both break, and mends in either order', async (...branches) => {
      const found = { main: [old, ...many(40)], release: many(20) };
      const world = await ticketed(deployment, [old], {
        rules: [],
        scope: { branches: 'release' },
        jira: { linkBack: false },
      });
      world.settings.rules = [{ name: 'new', when: { delta: 'new' }, ticket: true }];
      for (const branch of ['main', 'release']) await world.scanned(found[branch], { branch });
      for (const branch of branches) world.project.scan('SAST', [], { branch });
      await world.expectQuiet({ standing: [/would close 40 of its 40/] });
      for (const branch of branches) {
        world.project.scan('SAST', found[branch], { branch });
        // The close is held for as long as main's build is broken.
        await world.expectQuiet({
          standing: branch === 'release' && branch === branches[0] ? [/would close 40 of its 40/] : [],
        });
      }
    });

    test('goes ahead after a release', async () => {
      const world = await busy();
      await held(world, []);
      await releaseProject(world.ledger, 'shop/api', world.clock.now());
      await world.run('sweep');
      expect(closedCount(world)).toBe(22);
      await world.expectQuiet();
    });

    test('changes nothing when it and the scan that mends it fall between two polls', async () => {
      const world = await busy();
      world.project.scan('SAST', []);
      world.project.scan('SAST', [old, ...serious]);
      await world.expectQuiet();
    });

    test('is not one that closes exactly 20', async () => {
      const world = await busy();
      await world.scanned(serious.slice(20));
      expect(closedCount(world)).toBe(20);
    });

    test('is not one that closes exactly half', async () => {
      const world = await ticketed(deployment, many(44), { jira: { linkBack: false } });
      await world.scanned(many(22));
      expect(closedCount(world)).toBe(22);
    });
  });
});

test('a ticket whose reopening broke off is closed again if its finding is fixed meanwhile', async () => {
  const [issue, other] = [sast('src/Back.java'), sast('src/Other.java', { severity: 'low' })];
  const world = await ticketed('cloud', [issue, other]);
  const [ticket] = world.ticketsOf(issue);
  await world.scanned([other]);
  world.project.scan('SAST', [issue, other]);
  const { store } = world;
  const isAfterReopening = ({ pk }) => pk.startsWith('tickets#') && ticket.status !== 'Done';
  await world.attempt('poll', { store: crashing(store, isAfterReopening, Infinity) });
  expect(ticket.status).not.toBe('Done');
  await world.scanned([other]);
  expect(ticket.status).toBe('Done');
});
