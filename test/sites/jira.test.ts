import { describe, expect, test } from 'vitest';
import { GERMAN } from '../../sandbox/jira/language.ts';
import { EPIC_LINK, RESOLUTION, TEAM } from '../../sandbox/jira/project.ts';
import { changed } from '../../sandbox/polaris/issues.ts';
import {
  commentsOn,
  DEPLOYMENTS,
  doctorSays,
  problemsOf,
  release,
  RULES,
  sweeps,
  ticketed,
} from '../support/lifecycle.ts';
import { createWorld, DAY, many, MINUTE } from '../support/world.ts';

const [a, b] = many(2);
const IN_GERMAN = { issueType: 'Fehler', priorities: { critical: 'Höchste', high: 'Hoch' } };

async function closeByHand(world, status, resolution, ticket = world.ticket) {
  world.clock.advance(MINUTE);
  world.site.setStatus(ticket, status, resolution);
  world.clock.advance(MINUTE);
}

async function german(deployment, { jira, ...settings } = {}) {
  const world = await ticketed(deployment, [], { ...settings, jira });
  world.site.quirks.translations = GERMAN;
  await world.scanned([a, b]);
  return Object.assign(world, { ticket: world.ticketsOf(a)[0], other: world.ticketsOf(b)[0] });
}

test('a German Cloud account works with the default English names', async () => {
  const world = await german('cloud');
  expect([world.ticket.fields.priority, await doctorSays(world, 'failed'), await doctorSays(world, 'warning')]).toEqual(
    ['High', [], []],
  );
  await world.scanned([]);
  expect(world.ticket).toMatchObject({ status: 'Done', resolution: 'Done' });
});

describe.each(DEPLOYMENTS)('on Jira %s', (deployment) => {
  describe('with a German account', () => {
    test('"Fertig" reopens at the next scan, and "Wird nicht erledigt" stands', async () => {
      const world = await german(deployment, { jira: deployment === 'cloud' ? {} : IN_GERMAN });
      await closeByHand(world, 'Done', 'Done');
      await closeByHand(world, 'Done', "Won't Do", world.other);
      await world.scanned([a, b]);
      expect([world.ticket.status, world.other.status]).toEqual(['To Do', 'Done']);
      await world.expectQuiet();
    });

    test('a policy written in German names works', async () => {
      const lifecycle = {
        close: { status: 'Fertig', resolution: { fixed: 'Nicht reproduzierbar' } },
        reopen: { status: 'In Arbeit' },
        resolutions: { 'Wird nicht erledigt': 'intentional' },
      };
      const world = await german(deployment, { jira: IN_GERMAN, lifecycle });
      expect([world.ticket.fields.priority, await doctorSays(world, 'failed')]).toEqual(['High', []]);
      await closeByHand(world, 'Done', "Won't Do", world.other);
      expect((await world.scanned([b])).warnings).toEqual([]);
      expect([world.ticket.resolution, world.triageOf(b).status]).toEqual(['Cannot Reproduce', 'dismissed']);
      await world.scanned([changed(a, { severity: 'critical' }), b]);
      expect([world.ticket.status, world.ticket.fields.priority]).toEqual(['In Progress', 'Highest']);
    });

    test('a change of the language, or a renamed resolution, changes no closing', async () => {
      const world = await ticketed(deployment, [a]);
      await closeByHand(world, 'Done', "Won't Do");
      await world.run('sweep');
      world.site.quirks.translations = { "Won't Do": 'Ei tehdä', Done: 'Valmis' };
      world.project.scan('SAST', [a]);
      await world.expectQuiet();
    });
  });

  test.each([
    [[{ to: 'Abgebrochen' }, { to: 'Fertig' }]],
    [[{ to: 'Abgebrochen' }, { to: 'In Arbeit' }, { from: 'In Arbeit', to: 'Fertig' }]],
  ])('between the done statuses Abgebrochen and Fertig it asks, in doctor first (%j)', async (transitions) => {
    const statuses = { Offen: 'new', 'In Arbeit': 'indeterminate', Abgebrochen: 'done', Fertig: 'done' };
    const world = await ticketed(deployment, [a], { workflow: { statuses, transitions } });
    const question = /Name one of "Abgebrochen", "Fertig" as "lifecycle\.close\.status"/;
    expect(await doctorSays(world, 'failed')).toEqual([expect.stringMatching(question)]);
    world.project.scan('SAST', []);
    expect((await world.attempt('poll')).problems).toEqual([expect.stringMatching(question)]);
    await sweeps(world, 1);
    expect([world.ticket.trail, await problemsOf(world)]).toEqual([['Offen'], [expect.stringMatching(question)]]);
    world.settings.lifecycle = { close: { status: 'Fertig' } };
    await world.run('poll');
    expect([world.ticket.status, world.ticket.comments.length, await problemsOf(world)]).toEqual(['Fertig', 1, []]);
  });

  test('the only done status is taken, whatever its name', async () => {
    const workflow = { statuses: { Avoin: 'new', Valmis: 'done' }, transitions: [{ to: 'Valmis' }] };
    const world = await ticketed(deployment, [a], { workflow });
    await world.scanned([]);
    expect(world.ticket.status).toBe('Valmis');
  });

  describe('after our close', () => {
    async function closedThen(edit) {
      const world = await ticketed(deployment, [a], {
        workflow: { statuses: { 'To Do': 'new', 'In Progress': 'indeterminate', Done: 'done', Released: 'done' } },
      });
      await world.scanned([]);
      world.clock.advance(DAY);
      await edit(world);
      world.clock.advance(MINUTE);
      await world.scanned([a]);
      await world.expectQuiet();
      return world.ticket.status;
    }

    test.each([
      ['Done', 'Auto-closed'],
      ['Done', "Won't Do"],
      ['Released', 'Shipped'],
    ])('an automation that sets %s as %s does not keep it from reopening', async (status, resolution) => {
      expect(await closedThen(({ site, ticket }) => site.setStatus(ticket, status, resolution, 'app'))).toBe('To Do');
    });

    test("a person who reopens it and closes it as Won't Do has declined", async () => {
      const status = await closedThen(async (world) => {
        await closeByHand(world, 'In Progress');
        await closeByHand(world, 'Done', "Won't Do");
      });
      expect(status).toBe('Done');
    });

    test("a person who only changes it to Won't Do has declined, where Jira tells people from apps", async () => {
      expect(await closedThen((world) => closeByHand(world, 'Done', "Won't Do"))).toBe(
        deployment === 'cloud' ? 'Done' : 'To Do',
      );
    });
  });

  describe('a resolution of unknown meaning', () => {
    async function closedTwice() {
      const world = await ticketed(deployment, [a]);
      await closeByHand(world, 'Done', 'Ei tehdä');
      expect((await world.scanned([a])).warnings).toEqual([expect.stringContaining('lifecycle.declinedResolutions')]);
      expect(commentsOn(world.ticket)).toEqual([expect.stringContaining('not clear whether "Ei tehdä" declines')]);
      await closeByHand(world, 'Done', 'Ei tehdä');
      world.project.scan('SAST', [a]);
      await world.expectQuiet({ standing: [/SEC-1 was closed as "Ei tehdä"/] });
      expect(await problemsOf(world)).toEqual([expect.stringMatching(/SEC-1 was closed as "Ei tehdä".*release/)]);
      return world;
    }

    test.each([
      ['a release', (world) => release(world), 'Done'],
      ['declinedResolutions', (world) => (world.settings.lifecycle = { declinedResolutions: 'ei tehdä' }), 'Done'],
      ['doneResolutions', (world) => (world.settings.lifecycle = { doneResolutions: 'Ei tehdä' }), 'To Do'],
    ])('reopens once, and then asks until %s settles it', async (_, settle, status) => {
      const world = await closedTwice();
      await settle(world);
      await world.run('sweep');
      expect([world.ticket.status, await problemsOf(world)]).toEqual([status, []]);
    });

    test('declines where the policy lists the done ones', async () => {
      const world = await ticketed(deployment, [a], { lifecycle: { doneResolutions: 'Done' } });
      await closeByHand(world, 'Done', 'Ei tehdä');
      expect((await world.scanned([a])).ticketsChanged).toMatchObject([{ change: 'declined' }]);
    });
  });

  test.each(['never-set', 'never-cleared'])(
    'where a resolution is %s, the time of a close is that of the status change',
    async (resolutions) => {
      const world = await ticketed(deployment, [a], { workflow: { resolutions } });
      for (const round of [1, 2]) {
        world.project.scan('SAST', [a]);
        await closeByHand(world, 'Done');
        if (round === 2) await world.expectQuiet();
        await world.scanned([a]);
        expect([world.ticket.status, world.ticket.comments.length]).toEqual(['To Do', round]);
        world.clock.advance(MINUTE);
      }
    },
  );

  describe('of several transitions to Done', () => {
    const workflowWith = (...names) => ({ transitions: names.map((name) => ({ to: 'Done', name, resolution: name })) });

    async function closed(workflow, close = true) {
      const world = await ticketed(deployment, [a, b], { workflow, lifecycle: { close } });
      world.project.triage.set(b.id, { 'dismissal-reason': 'intentional' });
      world.project.scan('SAST', [b]);
      const { problems } = await world.attempt('poll');
      return [...[a, b].map((one) => world.ticketsOf(one)[0].resolution), ...problems];
    }

    test.each([
      [
        ["Won't Do", 'Fixed'],
        ['Fixed', "Won't Do"],
      ],
      [
        ['Duplicate', 'Fixed', "Won't Fix"],
        ['Fixed', "Won't Fix"],
      ],
      [
        ['Wird nicht behoben', 'Behoben'],
        ['Behoben', 'Wird nicht behoben'],
      ],
    ])('the fitting one of %j is taken', async (names, resolutions) => {
      expect(await closed(workflowWith(...names))).toEqual(resolutions);
    });

    test('none is guessed, and the policy can name them', async () => {
      const workflow = workflowWith('Ei korjata', 'Korjattu');
      const question = expect.stringContaining('as "lifecycle.close.transition"');
      expect(await closed(workflow)).toEqual([undefined, undefined, question, question]);
      expect(await closed(workflow, { transition: { fixed: 'Korjattu', dismissed: 'Ei korjata' } })).toEqual([
        'Korjattu',
        'Ei korjata',
      ]);
    });
  });

  test('a transition that needs a comment gets one, and is refused only once', async () => {
    const world = await ticketed(deployment, [a, b], {
      workflow: { transitions: [{ to: 'Done', fields: [RESOLUTION], needsComment: true }] },
    });
    await world.scanned([b]);
    await world.scanned([]);
    expect(world.writes().filter((write) => write.endsWith('transitions'))).toHaveLength(1);
    for (const ticket of world.tickets)
      expect([ticket.status, commentsOn(ticket)]).toEqual([
        'Done',
        [expect.stringMatching(/^Fixed/), 'Moved by polaris-triage.'],
      ]);
  });

  test.each([
    [[{ to: 'Done', ignored: 1 }]],
    [
      [
        { from: 'To Do', to: 'In Progress', ignored: 1 },
        { from: 'In Progress', to: 'Done' },
      ],
    ],
  ])('a transition that is accepted and does not happen is reported and tried again (%j)', async (transitions) => {
    const world = await ticketed(deployment, [a], { workflow: { transitions: structuredClone(transitions) } });
    world.project.scan('SAST', []);
    expect(await world.attempt('poll')).toMatchObject({
      ticketsChanged: [],
      problems: [expect.stringContaining('but the ticket is in "To Do"')],
    });
    expect((await world.run('sweep')).ticketsChanged).toMatchObject([{ change: 'closed' }]);
    expect([world.ticket.comments.length, await problemsOf(world)]).toEqual([1, []]);
  });

  test('comments in a Service Management project are internal, those of a transition too', async () => {
    const world = await ticketed(deployment, [a], { workflow: { transitions: [{ to: 'Done', needsComment: true }] } });
    world.site.projects.get('SEC').isServiceDesk = true;
    await world.scanned([]);
    expect(world.ticket.comments.map(({ isPublic }) => isPublic)).toEqual([false, false]);
  });

  test("the Team field takes an id, and doctor names a team's name as the cause", async () => {
    const world = await ticketed(deployment, [], { jira: { fields: { Team: 'Payments' } } });
    const { fields } = world.site.projects.get('SEC');
    fields.splice(
      fields.findIndex(({ name }) => name === 'Team'),
      1,
      TEAM,
    );
    expect(await doctorSays(world, 'failed')).toEqual([expect.stringContaining('"Team" takes the id of a team')]);
    await world.scanned([a]);
    world.settings.jira.fields.Team = '36885b3c-1bf0-4f85-a357-c5b858c31de4';
    await world.scanned([a, b]);
    expect(world.tickets.map((ticket) => ticket.fields[TEAM.id])).toEqual([undefined, world.settings.jira.fields.Team]);
  });

  test.each([
    [{ assignee: '5b10' }, /"5b10" cannot be assigned issues in SEC/],
    [{ parent: 'SEC-99' }, /the parent SEC-99 does not exist/],
  ])('doctor names %j', async (jira, message) => {
    expect(await doctorSays(await ticketed(deployment, [a], { jira }), 'failed')).toEqual([
      expect.stringMatching(message),
    ]);
  });
});

describe('on Data Center', () => {
  test.each([
    ['object', 400, 1],
    ['object', 500, 1],
    ['text', 400, 1],
    ['text', 500, 2],
  ])(
    "a site that takes a comment's property as %s, and else answers %i, closes in %i passes",
    async (commentProperty, wrongPropertyStatus, passes) => {
      const world = await ticketed('datacenter', [a, b]);
      Object.assign(world.site.quirks, { commentProperty, wrongPropertyStatus });
      world.project.scan('SAST', [b]);
      await sweeps(world, passes);
      await world.scanned([]);
      expect(world.writes()).toHaveLength(2);
      expect(world.tickets.map(({ status, comments }) => [status, comments.length])).toEqual(
        [a, b].map(() => ['Done', 1]),
      );
    },
  );

  test("a transition's comment finds its form too, before any other comment has", async () => {
    const world = await ticketed('datacenter', [a], {
      workflow: { transitions: [{ to: 'To Do', needsComment: true }] },
    });
    world.site.quirks.commentProperty = 'text';
    await closeByHand(world, 'Done');
    await world.scanned([a]);
    expect(world.ticket.status).toBe('To Do');
  });

  test('an epic goes in Epic Link, and doctor says when that is not on the screen', async () => {
    const world = await ticketed('datacenter', [], { jira: { parent: 'SEC-1' } });
    const project = world.site.projects.get('SEC');
    world.site.add(project, { summary: 'Epic' });
    await world.scanned([a]);
    expect([world.ticketsOf(a)[0].fields[EPIC_LINK.id], await doctorSays(world, 'failed')]).toEqual(['SEC-1', []]);
    project.fields = project.fields.filter((field) => field !== EPIC_LINK);
    expect(await doctorSays(world, 'failed')).toEqual([
      expect.stringContaining('Epic Link is not on the create screen'),
    ]);
  });
});

describe('a scoped Cloud token', () => {
  async function scoped(...scopes) {
    const world = await createWorld({ rules: RULES, jira: { assignee: '5b10ac8d82e05b22cc7d4ef5' } });
    world.site.quirks.scopes = scopes;
    world.project.scan('SAST', [a]);
    return world;
  }

  test('works without read:jira-user, and doctor says what it could not check', async () => {
    const world = await scoped('read:jira-work', 'write:jira-work');
    expect([await doctorSays(world, 'failed'), await doctorSays(world, 'warning')]).toEqual([
      [],
      [expect.stringContaining('lacks the scope read:jira-user')],
    ]);
    await world.run();
    expect(world.tickets).toHaveLength(1);
  });

  test('that may not write is told from an expired one', async () => {
    const world = await scoped('read:jira-work', 'read:jira-user');
    expect((await world.attempt()).problems).toEqual([expect.stringContaining('lacks the scope write:jira-work')]);
  });
});
