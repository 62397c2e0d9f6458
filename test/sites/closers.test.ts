import { describe, expect, test } from 'vitest';
import { GERMAN } from '../../sandbox/jira/language.ts';
import { commentsOn, DEPLOYMENTS, problemsOf, release, sweeps, ticketed } from '../support/lifecycle.ts';
import { many, MINUTE } from '../support/world.ts';

const [a] = many(1);
const statuses = {
  'To Do': 'new',
  'In Progress': 'indeterminate',
  Done: 'done',
  Verified: 'done',
  Released: 'done',
  Cancelled: 'done',
  Parked: 'done',
};

function move(world, status, resolution, by = 'person') {
  world.clock.advance(MINUTE);
  world.site.setStatus(world.ticket, status, resolution, by);
  world.clock.advance(MINUTE);
}

async function statusAfterScan(world, ...standing) {
  world.project.scan('SAST', [a]);
  await sweeps(world, 1);
  await world.expectQuiet({ standing });
  return world.ticket.status;
}

describe('on Cloud, which tells people from apps', () => {
  const dismissing = { resolutions: { "Won't Do": 'intentional' } };

  test("an app's Won't Do dismisses nothing: it is reopened once, and then a person is asked", async () => {
    const world = await ticketed('cloud', [a], { lifecycle: dismissing });
    move(world, 'Done', "Won't Do", 'app');
    expect(await statusAfterScan(world)).toBe('To Do');
    expect(commentsOn(world.ticket)).toEqual([expect.stringContaining('an app or an automation chose that')]);
    move(world, 'Done', "Won't Do", 'app');
    expect([await statusAfterScan(world, /an app or an automation/), world.triageOf(a).status]).toEqual([
      'Done',
      'to-be-fixed',
    ]);
    expect(await problemsOf(world)).toEqual([expect.stringMatching(/an app or an automation.*release/)]);
    await release(world);
    await sweeps(world, 1);
    expect([world.triageOf(a).status, await problemsOf(world)]).toEqual(['dismissed', []]);
  });

  test.each([
    ['Done', "Won't Do", 'To Do'],
    ["Won't Do", 'Done', 'Done'],
    ["Won't Do", null, 'Done'],
  ])("an app that changes a person's %s to %s does not change its meaning", async (persons, apps, status) => {
    const world = await ticketed('cloud', [a]);
    move(world, 'Done', persons);
    await sweeps(world, 1);
    move(world, 'Done', apps, 'app');
    if (apps === null) world.ticket.resolution = undefined;
    expect(await statusAfterScan(world)).toBe(status);
  });

  test.each([
    ['Cancelled', 'Done', 'Cancelled', "Won't Do"],
    ['Done', "Won't Do", 'Released', "Won't Do"],
  ])("a person's %s as %s stands when an app goes on to %s as %s", async (status, resolution, ...later) => {
    const world = await ticketed('cloud', [a], { workflow: { statuses }, lifecycle: dismissing });
    move(world, status, resolution);
    move(world, ...later, 'app');
    expect([await statusAfterScan(world), world.triageOf(a).status]).toEqual([later[0], 'dismissed']);
  });

  test('a migration keeps what a closing in the language of the account meant', async () => {
    const jira = { issueType: 'Fehler', priorities: { critical: 'Höchste', high: 'Hoch' } };
    const world = await ticketed('cloud', [], { jira, lifecycle: { doneResolutions: 'Fertig' } });
    world.site.quirks.translations = GERMAN;
    await world.scanned([a]);
    [world.ticket] = world.tickets;
    move(world, 'Done', 'Done');
    await sweeps(world, 1);
    world.site.migrate();
    await sweeps(world, 1);
    expect(await statusAfterScan(world)).toBe('To Do');
  });
});

describe.each(DEPLOYMENTS)('on Jira %s', (deployment) => {
  async function closedByUs(workflow) {
    const world = await ticketed(deployment, [a], { workflow: { statuses, ...workflow } });
    world.project.triage.set(a.id, { 'dismissal-reason': 'intentional' });
    await sweeps(world, 1);
    expect(world.ticket.resolution).toBe("Won't Do");
    return world;
  }
  const withdraw = ({ project }) => project.triage.set(a.id, { status: 'to-be-fixed', 'dismissal-reason': null });

  test("a person's decline of a ticket that we had closed stands, though Jira is migrated before the next pass", async () => {
    const world = await ticketed(deployment, [a]);
    await world.scanned([]);
    expect(world.ticket.status).toBe('Done');
    move(world, 'In Progress');
    move(world, 'Done', "Won't Do");
    world.site.migrate();
    expect(await statusAfterScan(world)).toBe('Done');
  });

  test("our Won't Do is no person's when a workflow keeps it through a reopening", async () => {
    const world = await closedByUs({ resolutions: 'never-cleared' });
    withdraw(world);
    await sweeps(world, 1);
    move(world, 'Done', "Won't Do");
    expect(await statusAfterScan(world)).toBe('To Do');
    expect(commentsOn(world.ticket).at(-1)).toContain('left over from an earlier closing');
  });

  test("a person's Won't Do that a workflow keeps through their reopening is asked about, and not overruled", async () => {
    const world = await ticketed(deployment, [a], { workflow: { resolutions: 'never-cleared' } });
    for (const status of ['Done', 'In Progress', 'Done']) {
      move(world, status, "Won't Do");
      await sweeps(world, 1);
    }
    world.project.scan('SAST', [a]);
    await sweeps(world, 1);
    expect(world.ticket.status).toBe('Done');
    expect(await problemsOf(world)).toEqual([expect.stringContaining('left over from an earlier closing')]);
  });

  test.each([
    [['Verified'], 'person'],
    [['Verified', 'Released'], 'person'],
    [['Verified', 'Released'], 'app'],
  ])("our Won't Do is no person's when the ticket is moved on to %j by a %s", async (later, by) => {
    const world = await closedByUs();
    for (const status of later) move(world, status, "Won't Do", by);
    await sweeps(world, 1);
    withdraw(world);
    expect(await statusAfterScan(world)).toBe('To Do');
  });

  test("a person's Won't Do stays theirs when the ticket is moved on", async () => {
    const world = await ticketed(deployment, [a], { workflow: { statuses } });
    move(world, 'Done', "Won't Do");
    await sweeps(world, 1);
    for (const status of ['Verified', 'Released']) move(world, status, "Won't Do", 'app');
    expect([await statusAfterScan(world), await problemsOf(world)]).toEqual(['Released', []]);
  });

  test('without a resolution, a status of unknown meaning is reopened once, and then asked about', async () => {
    const world = await ticketed(deployment, [a], { workflow: { statuses, resolutions: 'never-set' } });
    move(world, 'Parked');
    expect(await statusAfterScan(world)).toBe('To Do');
    move(world, 'Parked');
    expect([await statusAfterScan(world, /closed as "Parked"/), await problemsOf(world)]).toEqual([
      'Parked',
      [expect.stringContaining('List "Parked" under')],
    ]);
    world.settings.lifecycle = { doneResolutions: ['Done', 'Parked'] };
    expect(await statusAfterScan(world)).toBe('To Do');
  });

  test('a ticket goes to Ready for Release when Closed lies behind that', async () => {
    const workflow = {
      statuses: { 'To Do': 'new', 'In Progress': 'indeterminate', 'Ready for Release': 'done', Closed: 'done' },
      transitions: [{ to: 'In Progress' }, { to: 'Ready for Release' }, { from: 'Ready for Release', to: 'Closed' }],
    };
    const world = await ticketed(deployment, [a], { workflow });
    await world.scanned([]);
    expect(world.ticket.trail).toEqual(['To Do', 'Ready for Release']);
  });
});
