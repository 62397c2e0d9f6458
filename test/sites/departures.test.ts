import { describe, expect, test } from 'vitest';
import { sast } from '../../sandbox/polaris/issues.ts';
import {
  commentsOn,
  cve,
  DEPLOYMENTS,
  problemsOf,
  readable,
  release,
  RULES,
  statusOf,
  sweeps,
  ticketed,
} from '../support/lifecycle.ts';
import { deliver, issueEvent } from '../support/webhooks.ts';
import { DAY, many, MINUTE, START } from '../support/world.ts';

const [a, b] = many(2);
const EMPTY = { status: 200, body: { _collection: { itemCount: 0 } } };

describe('when the default branch changes', () => {
  const fresh = sast('src/Fresh.java');

  async function withBacklog(backlog) {
    const world = await ticketed('cloud', backlog, { rules: [] });
    world.settings.rules = RULES.slice(1);
    await world.run();
    return world;
  }

  test.each([
    ['with their dates', { firstDetectedOn: new Date(START - 400 * DAY).toISOString() }],
    ['dated anew', {}],
  ])('old findings %s are not new, and a new one is', async (_, dates) => {
    const backlog = many(5).map((one) => ({ ...one, ...dates }));
    const world = await withBacklog(backlog);
    world.project.makeDefault('trunk');
    world.project.deleteBranch('main');
    await world.scanned([...backlog, fresh]);
    await world.expectQuiet();
    expect([world.tickets.length, world.ticketsOf(fresh).length]).toEqual([1, 1]);
  });

  test('each tool may take days to scan the new one', async () => {
    const world = await withBacklog([a]);
    world.settings.rules = [];
    world.project.scan('SCA', [cve(1)]);
    await world.run();
    world.settings.rules = RULES.slice(1);
    world.project.makeDefault('trunk');
    for (const [tool, found] of [
      ['SAST', [a]],
      ['SCA', [cve(1)]],
    ]) {
      await world.run();
      world.clock.advance(3 * DAY);
      await world.run('sweep');
      world.project.scan(tool, found);
      await world.run('poll');
    }
    expect(world.tickets).toEqual([]);
  });

  test('a ticket follows its finding there, and one that the new branch lacks is named and not closed', async () => {
    const world = await ticketed('cloud', [a, b]);
    world.project.makeDefault('trunk');
    await world.scanned([a]);
    expect(await problemsOf(world)).toEqual([
      expect.stringMatching(`${world.ticketsOf(b)[0].key} is open .* on no watched branch`),
    ]);
    await world.scanned([]);
    expect([a, b].map((one) => world.ticketsOf(one)[0].status)).toEqual(['Done', 'To Do']);
    await world.scanned([b]);
    expect([await problemsOf(world), world.tickets.length]).toEqual([[], 2]);
  });
});

describe.each(DEPLOYMENTS)('on Jira %s', (deployment) => {
  const LOSSES = [
    ['its project is deleted', (world) => world.tenant.deleteProject(world.project), /no longer shows its project/],
    [
      'its last finding is excluded',
      (world) => world.project.scan('SAST', [{ ...a, excluded: true }]),
      /excluded in Polaris/,
    ],
  ];

  test.each(LOSSES)(
    'when %s, a ticket gets one comment, and status names it until it is closed',
    async (_, lose, why) => {
      const world = await ticketed(deployment, [a]);
      lose(world);
      await sweeps(world, 2);
      await world.expectQuiet();
      expect([world.ticket.status, commentsOn(world.ticket)]).toEqual(['To Do', [expect.stringMatching(why)]]);
      world.clock.advance(3 * DAY);
      await sweeps(world, 1);
      expect(await problemsOf(world)).toEqual([
        expect.stringMatching(/SEC-1 is open and can no longer be followed.*release shop\/api/),
      ]);
      world.site.setStatus(world.ticket, 'Done');
      await sweeps(world, 1);
      expect(await statusOf(world)).toMatchObject({ problems: [], tickets: { open: 0 } });
    },
  );

  test.each(LOSSES)('when %s, a release leaves the ticket open and ends the matter', async (_, lose) => {
    const world = await ticketed(deployment, [a]);
    lose(world);
    await sweeps(world, 1);
    expect(await release(world)).toEqual(['SEC-1 will be left as it is']);
    await sweeps(world, 1);
    expect([await problemsOf(world), await release(world), world.ticket.status]).toEqual([[], [], 'To Do']);
    await world.expectQuiet();
  });

  test('a project that is recreated starts anew, and release takes its name for both', async () => {
    const world = await ticketed(deployment, [a]);
    world.tenant.deleteProject(world.project);
    world.tenant.addProject('shop', 'api').scan('SAST', [a]);
    await sweeps(world, 1);
    expect([world.tickets.length, await problemsOf(world)]).toEqual([2, [expect.stringContaining('SEC-1')]]);
    expect(await release(world)).toEqual(['SEC-1 will be left as it is']);
    await sweeps(world, 2);
    expect(world.events.slice(-3).filter(({ projectId }) => projectId === world.project.id)).toEqual([]);
    expect(await statusOf(world)).toMatchObject({ projects: 1, problems: [] });
  });

  test('a project that is renamed out of scope is named without a write, and followed again when it is back', async () => {
    const world = await ticketed(deployment, [a], { scope: { projects: 'api*' } });
    world.project.name = 'legacy';
    await world.expectQuiet();
    expect(await problemsOf(world)).toEqual([expect.stringContaining('no longer in scope')]);
    world.project.name = 'api-v2';
    await world.scanned([]);
    expect([await problemsOf(world), world.tickets.map(({ status }) => status)]).toEqual([[], ['Done']]);
  });

  test('an empty portfolio is no proof that a project is gone', async () => {
    const world = await ticketed(deployment, [a]);
    world.polaris.faults.push({ match: /project-sub-resources|findings\/issues/, times: Infinity, answer: EMPTY });
    await world.expectQuiet();
    world.polaris.faults.length = 0;
    await world.expectQuiet();
    expect(await problemsOf(world)).toEqual([]);
  });

  test.each([true, false])(
    'after a migration, tickets are adopted under their new ids (properties kept: %s)',
    async (keepsProperties) => {
      const world = await ticketed(deployment, [a, b]);
      await world.scanned([a]);
      world.site.migrate({ keepsProperties });
      expect(await world.run('sweep')).toMatchObject({ ticketsAdopted: 2, warnings: [] });
      await world.expectQuiet();
      expect((await deliver(world, issueEvent(world.ticket))).answers[0].body).toBe('{"queued":true}');
      await world.scanned([b]);
      expect(world.tickets.map(({ trail }) => trail.join()).toSorted()).toEqual(['To Do,Done', 'To Do,Done,To Do']);
    },
  );

  test('a release made before the migrated ticket could be found opens no copy', async () => {
    const world = await ticketed(deployment, [a]);
    world.site.migrate();
    world.site.searchLagMs = DAY;
    await world.attempt('sweep');
    await release(world);
    world.site.searchLagMs = 0;
    await world.run('sweep');
    expect(world.tickets).toHaveLength(1);
  });

  test("a person's clone is not adopted in place of a restricted ticket", async () => {
    const world = await ticketed(deployment, [a]);
    world.site.clone(world.ticket).properties = world.ticket.properties;
    world.ticket.restricted = true;
    world.project.scan('SAST', []);
    await world.expectQuiet({ standing: [/SEC-1 has vanished/] });
    expect(await problemsOf(world)).toEqual([expect.stringContaining('SEC-1 has vanished')]);
  });

  test('an archived ticket whose finding returns is replaced once after a release, and the new one names it', async () => {
    const world = await ticketed(deployment, [a]);
    await world.scanned([]);
    world.ticket.archived = true;
    world.project.scan('SAST', [a]);
    await sweeps(world, 2);
    expect(await problemsOf(world)).toEqual([expect.stringMatching(/SEC-1 cannot be reopened.*release shop\/api/)]);
    expect(await release(world)).toEqual([expect.stringContaining('SEC-1 will be replaced')]);
    await world.run('sweep');
    await world.expectQuiet();
    expect([world.tickets.length, await problemsOf(world)]).toEqual([2, []]);
    world.project.triage.set(a.id, { 'fix-by': '2026-06-30T12:00:00Z' });
    await world.run('sweep');
    expect(readable(world.tickets[1].fields.description)).toMatch(/2026-06-30[^]*It replaces SEC-1/);
  });

  test.each([true, false])(
    'a ticket closed as Duplicate reopens when its finding is fixed and comes back (a pass between: %s)',
    async (isSeen) => {
      const world = await ticketed(deployment, [a]);
      world.site.setStatus(world.ticket, 'Done', 'Duplicate');
      world.clock.advance(MINUTE);
      await world.scanned([a]);
      expect(world.ticket.status).toBe('Done');
      world.project.scan('SAST', []);
      if (isSeen) await world.run('poll');
      await world.scanned([a]);
      expect(world.tickets).toMatchObject([{ status: 'To Do' }]);
      await world.expectQuiet();
    },
  );

  test('a ticket that cannot be closed stays in status, and a release tries once more and then leaves it', async () => {
    const world = await ticketed(deployment, [a], { workflow: { transitions: [] } });
    world.project.scan('SAST', []);
    await sweeps(world, 2);
    expect(await problemsOf(world)).toEqual([expect.stringContaining('SEC-1 cannot be closed')]);
    await release(world);
    expect([(await sweeps(world, 1)).problems, await problemsOf(world)]).toEqual([[], []]);
  });
});
