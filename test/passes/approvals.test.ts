import { describe, expect, test } from 'vitest';
import { sca } from '../../sandbox/polaris/issues.ts';
import { DEADLINES, DISMISS, EXPLOITED, HOUR, withFeeds } from '../support/feeds.ts';
import { importWorld, scanFile } from '../support/imports.ts';
import { packageResult } from '../support/sarif.ts';
import { crashing, createWorld, DAY } from '../support/world.ts';

const CVE = 'CVE-2099-1001';
const STATUS = { name: 'status', triage: { status: 'to-be-fixed' } };
const WORLDS = {
  async import(rules) {
    const world = await withFeeds(await importWorld({ rules }));
    return Object.assign(world, { scan: (cve = CVE) => world.record(scanFile([packageResult({ cve, name: cve })])) });
  },
  async polaris(rules) {
    const world = await withFeeds(await createWorld({ rules }));
    return Object.assign(world, { scan: (cve = CVE) => world.project.scan('SCA', [sca(cve, '1.0', cve)]) });
  },
};

/** A full pass during which triage is made: after the pass has read the findings, and before it reads their histories. */
async function overtakenPass(world) {
  const { store } = world;
  let triaged;
  async function list(pk) {
    if (pk.startsWith('history#')) triaged ??= (await world.run('sweep', { store })).triaged;
    return store.list(pk);
  }
  const { waiting } = await world.run('full', { store: { ...store, list } });
  return { triaged, waiting };
}

describe.each(Object.keys(WORLDS))('without an approval workflow, nothing waits for approval (%s)', (source) => {
  test("when a finding with a deadline enters CISA's catalogue", async () => {
    const world = await WORLDS[source]([EXPLOITED, DEADLINES]);
    await world.scan();
    await world.run();
    world.feeds.exploited.push(CVE);
    world.clock.advance(DAY);
    expect(await overtakenPass(world)).toEqual({ triaged: expect.objectContaining({ fixBy: 1 }), waiting: [] });
  });

  test('when a finding gets its status and its first deadline', async () => {
    const world = await WORLDS[source]([STATUS, DEADLINES]);
    await world.scan();
    expect(await overtakenPass(world)).toEqual({ triaged: { status: 1, fixBy: 1 }, waiting: [] });
  });

  test('when the finding enters the catalogue together with a new scan', async () => {
    const world = await WORLDS[source]([EXPLOITED, DEADLINES]);
    await world.scan();
    await world.run();
    world.feeds.exploited.push(CVE);
    world.clock.advance(23 * HOUR);
    await world.scan();
    expect(await world.run('poll')).toMatchObject({ triaged: { fixBy: 1 }, awaitingApproval: 0, waiting: [] });
  });
});

test('an imported dismissal does not wait for approval when its call is recovered after the finding has gone', async () => {
  const world = await WORLDS.import([{ name: 'accepted', when: { vulnerability: CVE }, triage: DISMISS }]);
  await world.scan();
  const store = crashing(world.store, ({ pk }) => pk.startsWith('history#'));
  expect((await world.attempt('full', { store })).problems).toEqual([expect.stringContaining('Crashed')]);
  await world.scan('CVE-2099-1002');
  expect(await world.run('sweep')).toMatchObject({ triaged: { dismiss: 1 }, awaitingApproval: 0, waiting: [] });
});

describe('where Polaris does not say when a status was set, the end of a dismissal leaves nothing waiting', () => {
  const BRIEF = { name: 'brief', when: { vulnerability: CVE }, triage: { ...DISMISS, expires: '2d' } };
  async function worldWith(rules) {
    const world = await WORLDS.polaris(rules);
    Object.assign(world.tenant.quirks, { authors: false, untriagedStatus: 'null' });
    return world;
  }
  async function expire(world) {
    world.clock.advance(3 * DAY);
    expect((await world.run()).triaged).toEqual({ withdraw: 1 });
    expect((await world.run()).waiting).toEqual([]);
  }

  test('if an approver had let the dismissal through', async () => {
    const world = await worldWith([BRIEF]);
    const issue = sca('Lib', '1.0', CVE);
    world.project.triage.needsApproval = true;
    world.project.scan('SCA', [issue]);
    expect((await world.run()).awaitingApproval).toBe(1);
    world.project.triage.approve(issue.id);
    await expire(world);
  });

  test("if the dismissal had replaced the policy's status", async () => {
    const world = await worldWith([STATUS]);
    await world.scan();
    await world.run();
    world.settings.rules = [BRIEF, STATUS];
    expect((await world.run()).triaged).toEqual({ dismiss: 1 });
    await expire(world);
  });
});
