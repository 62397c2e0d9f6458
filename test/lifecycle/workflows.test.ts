import { describe, expect, test } from 'vitest';
import { RESOLUTION } from '../../sandbox/jira/project.ts';
import { commentsOn, DEPLOYMENTS, RULES, ticketed } from '../support/lifecycle.ts';
import { DAY, many, MINUTE } from '../support/world.ts';

const [a, b, c] = many(3);
const ROOT_CAUSE = {
  id: 'customfield_10050',
  name: 'Root Cause',
  type: 'option',
  custom: 'select',
  required: true,
  allowed: ['Code', 'Library'],
};
const STATUSES = {
  'To Do': 'new',
  Blocked: 'indeterminate',
  'In Progress': 'indeterminate',
  Review: 'indeterminate',
  Cancelled: 'done',
  Done: 'done',
  Archived: 'done',
};
const steps = (...pairs) => ({
  statuses: STATUSES,
  transitions: pairs.map((pair) => pair.split(' > ')).map(([from, to]) => ({ from, to })),
});

describe.each(DEPLOYMENTS)('on Jira %s', (deployment) => {
  describe('closing', () => {
    test('a fixed finding and a dismissed one get different resolutions, and one comment that says which', async () => {
      const world = await ticketed(deployment, [a, b, c]);
      world.project.triage.set(b.id, { 'dismissal-reason': 'intentional', comment: 'Behind the VPN' });
      world.project.triage.set(c.id, { 'dismissal-reason': 'false-positive' });
      await world.scanned([b, c]);
      expect(
        [a, b, c]
          .map((one) => world.ticketsOf(one)[0])
          .map((ticket) => [ticket.status, ticket.resolution, commentsOn(ticket)]),
      ).toEqual([
        ['Done', 'Done', [expect.stringMatching(/^Fixed\./)]],
        ['Done', "Won't Do", [expect.stringMatching(/^Dismissed as intentional\.[^]*Behind the VPN/)]],
        ['Done', 'False Positive', [expect.stringMatching(/^Dismissed as false-positive\./)]],
      ]);
      await world.expectQuiet();
    });

    test('sends the configured status, resolution and custom field', async () => {
      const transitions = [{ to: 'Done' }, { to: 'Archived', fields: [{ ...RESOLUTION, required: true }, ROOT_CAUSE] }];
      const close = { status: 'archived', resolution: { fixed: 'Cannot Reproduce' }, fields: { 'Root Cause': 'Code' } };
      const world = await ticketed(deployment, [a], {
        workflow: { statuses: STATUSES, transitions },
        lifecycle: { close },
      });
      await world.scanned([]);
      expect(world.ticket).toMatchObject({
        trail: ['To Do', 'Archived'],
        resolution: 'Cannot Reproduce',
        fields: { customfield_10050: 'Code' },
      });
      await world.expectQuiet();
    });

    test('names a required field once, and closes when it is configured', async () => {
      const world = await ticketed(deployment, [a], {
        workflow: { transitions: [{ to: 'In Progress' }, { to: 'Done', fields: [ROOT_CAUSE] }] },
      });
      world.project.scan('SAST', []);
      expect((await world.attempt('poll')).problems).toEqual([
        expect.stringMatching(/SEC-1 cannot be closed: the move to "Done" was refused.*Root Cause is required/),
      ]);
      await world.run('sweep');
      await world.expectQuiet();
      world.settings.lifecycle = { close: { fields: { 'Root Cause': 'Library' } } };
      await world.run('poll');
      expect([world.ticket.trail, world.ticket.comments.length]).toEqual([['To Do', 'Done'], 1]);
    });

    test.each([
      [
        'two transitions',
        ['To Do > Cancelled', 'Cancelled > Done', 'To Do > Blocked', 'To Do > In Progress', 'In Progress > Done'],
        {},
        ['In Progress', 'Done'],
      ],
      [
        'a dead end',
        ['To Do > Review', 'Review > To Do', 'To Do > In Progress', 'In Progress > Done'],
        {},
        ['Review', 'To Do', 'In Progress', 'Done'],
      ],
      [
        'a done status that the policy names',
        ['To Do > Cancelled', 'Cancelled > Archived', 'To Do > Done', 'Done > Archived'],
        { status: 'Archived', via: 'Done' },
        ['Done', 'Archived'],
      ],
    ])('walks through %s, and through no unrelated done status', async (_, pairs, close, trail) => {
      const world = await ticketed(deployment, [a], { workflow: steps(...pairs), lifecycle: { close } });
      await world.scanned([]);
      expect(world.ticket.trail).toEqual(['To Do', ...trail]);
      await world.expectQuiet();
    });

    test.each([
      [[]],
      [
        [
          'To Do > Cancelled',
          'To Do > In Progress',
          'In Progress > Review',
          'Review > In Progress',
          'In Progress > To Do',
        ],
      ],
    ])('says once that it cannot, and leaves the ticket where it was (%j)', async (pairs) => {
      const world = await ticketed(deployment, [a], { workflow: steps(...pairs) });
      world.project.scan('SAST', []);
      expect((await world.attempt('poll')).problems).toEqual([
        expect.stringContaining('no way from "To Do" to a done status'),
      ]);
      expect(world.ticket.status).toBe('To Do');
      await world.run('sweep');
      await world.expectQuiet();
    });

    test.each([
      [/POST .*comment\?/, 'drop', true],
      [/POST .*transitions/, 'drop', true],
      [/POST .*transitions/, { status: 409 }, false],
    ])('makes one comment and one move when %s fails with %j', async (match, answer, afterEffect) => {
      const world = await ticketed(deployment, [a]);
      world.project.triage.set(a.id, { 'dismissal-reason': 'intentional' });
      for (const expected of [
        ['To Do', 'Done'],
        ['To Do', 'Done', 'To Do'],
      ]) {
        world.jira.faults.push({ match, answer, afterEffect });
        expect((await world.attempt('sweep')).problems).toHaveLength(1);
        await world.run('sweep');
        expect([world.ticket.trail, world.ticket.comments.length]).toEqual([expected, expected.length - 1]);
        world.project.triage.set(a.id, { status: 'not-dismissed' });
      }
    });

    test('puts the ticket back when the last move is refused, and does not send that again', async () => {
      const workflow = steps(
        'To Do > In Progress',
        'In Progress > To Do',
        'In Progress > Review',
        'In Progress > Done',
      );
      workflow.transitions[3].fields = [ROOT_CAUSE];
      const world = await ticketed(deployment, [a], { workflow });
      world.project.scan('SAST', []);
      expect((await world.attempt('poll')).problems).toHaveLength(1);
      expect(world.ticket.trail).toEqual(['To Do', 'In Progress', 'To Do']);
      await world.expectQuiet();
    });

    test('leaves a required field that has a value, fills a resolution on the way, and warns of one that does not fit', async () => {
      const workflow = steps('To Do > Review', 'Review > Done');
      workflow.transitions[0].fields = [{ ...RESOLUTION, required: true }];
      workflow.transitions[1].fields = [{ id: 'summary', name: 'Summary', type: 'string', required: true }];
      const world = await ticketed(deployment, [a], { workflow });
      world.project.triage.set(a.id, { 'dismissal-reason': 'intentional' });
      expect((await world.run('sweep')).warnings).toEqual([
        expect.stringContaining('closed as "Done" where "Won\'t Do" would fit'),
      ]);
      expect(world.ticket.status).toBe('Done');
    });

    test('closes a ticket that a person closed and reopened before the fix, with no webhook', async () => {
      const world = await ticketed(deployment, [a]);
      world.site.setStatus(world.ticket, 'Done');
      await world.run('sweep');
      world.site.setStatus(world.ticket, 'In Progress');
      await world.scanned([]);
      expect(world.ticket.status).toBe('Done');
    });

    test('is not announced again by a new ledger', async () => {
      const world = await ticketed(deployment, [a]);
      world.project.scan('SAST', []);
      world.jira.faults.push({ match: /POST .*transitions/, answer: 'html' });
      await world.attempt('poll');
      await world.loseLedger();
      for (const pass of ['full', 'sweep']) await world.run(pass);
      expect([world.ticket.status, world.ticket.comments.length]).toEqual(['Done', 1]);
    });

    test('can be turned off, as can reopening', async () => {
      const world = await ticketed(deployment, [a, b], { lifecycle: { close: false, reopen: false } });
      world.site.setStatus(world.ticketsOf(b)[0], 'Done');
      world.project.scan('SAST', [b]);
      await world.expectQuiet();
    });

    test("does not undo a person's reopening", async () => {
      const world = await ticketed(deployment, [a]);
      await world.scanned([]);
      world.site.setStatus(world.ticket, 'In Progress');
      await world.scanned([]);
      await world.expectQuiet();
      expect(world.ticket.status).toBe('In Progress');
    });
  });

  describe('reopening', () => {
    test('fixed, closed and reintroduced: the same ticket reopens, though closed tickets are read-only', async () => {
      const world = await ticketed(deployment, [a], { workflow: { closedIsReadOnly: true } });
      for (const found of [[], [a], [], [a]]) {
        await world.scanned(found);
        await world.expectQuiet();
      }
      expect(world.tickets).toMatchObject([
        { trail: ['To Do', 'Done', 'To Do', 'Done', 'To Do'], resolution: undefined },
      ]);
      expect(commentsOn(world.ticket).map((text) => text.split('.')[0])).toEqual([
        'Fixed',
        'Open again',
        'Fixed',
        'Open again',
      ]);
    });

    test('a withdrawn dismissal reopens the ticket, with one comment', async () => {
      const world = await ticketed(deployment, [a]);
      world.project.triage.set(a.id, { 'dismissal-reason': 'false-positive' });
      await world.run('sweep');
      world.project.triage.set(a.id, { status: 'not-dismissed' });
      await world.run('sweep');
      await world.expectQuiet();
      expect([world.ticket.status, commentsOn(world.ticket).slice(1)]).toEqual([
        'To Do',
        [expect.stringContaining('dismissal was withdrawn')],
      ]);
    });

    test('an expired dismissal reopens the ticket, with one comment', async () => {
      const world = await ticketed(deployment, [a]);
      world.settings.rules = [
        { name: 'accept', when: { tool: 'sast' }, triage: { dismiss: 'other', comment: 'For now.', expires: '10d' } },
        ...RULES,
      ];
      await world.run('poll');
      expect(world.ticket.resolution).toBe("Won't Do");
      await world.expectQuiet();
      world.clock.advance(11 * DAY);
      await world.run('sweep');
      expect([world.ticket.status, commentsOn(world.ticket).slice(1)]).toEqual([
        'To Do',
        [expect.stringMatching(/dismissal (has expired|was withdrawn)/)],
      ]);
      await world.expectQuiet();
    });

    test('a ticket closed as done reopens only for a scan that started after the close', async () => {
      const world = await ticketed(deployment, [a]);
      const running = world.project.startScan('SAST', [a]);
      world.clock.advance(MINUTE);
      world.site.setStatus(world.ticket, 'Done');
      world.clock.advance(MINUTE);
      world.project.finishScan(running);
      world.project.scan('SCA', []);
      await world.expectQuiet();
      await world.scanned([a]);
      expect([world.ticket.status, commentsOn(world.ticket)]).toEqual([
        'To Do',
        [expect.stringContaining('started after it was closed')],
      ]);
      await world.expectQuiet();
    });

    test.each([
      ['Done', "Won't Do"],
      ['Done', 'Cannot Reproduce'],
      ['Cancelled', 'Done'],
    ])('one that a person moved to %s as %s stays closed, and is counted', async (status, resolution) => {
      const world = await ticketed(deployment, [a], { workflow: { statuses: STATUSES } });
      world.site.setStatus(world.ticket, status, resolution);
      world.clock.advance(MINUTE);
      expect((await world.scanned([a])).ticketsChanged).toMatchObject([{ key: 'SEC-1', change: 'declined' }]);
      for (const found of [[], [a]]) expect((await world.scanned(found)).ticketsChanged).toEqual([]);
      await world.expectQuiet();
      expect([world.tickets.length, world.ticket.status, world.triageOf(a).status]).toEqual([1, status, 'to-be-fixed']);
    });

    test('one that a person corrects from Done to Cancelled stays closed', async () => {
      const world = await ticketed(deployment, [a], { workflow: { statuses: STATUSES } });
      for (const status of ['Done', 'Cancelled']) {
        world.site.setStatus(world.ticket, status);
        await world.run('sweep');
      }
      world.clock.advance(MINUTE);
      world.project.scan('SAST', [a]);
      await world.expectQuiet();
    });

    test('a withdrawn dismissal reopens a ticket that an earlier ledger closed', async () => {
      const world = await ticketed(deployment, [a]);
      world.project.triage.set(a.id, { 'dismissal-reason': 'intentional' });
      await world.run('sweep');
      await world.loseLedger();
      expect((await world.run()).ticketsChanged).toEqual([]);
      world.project.triage.set(a.id, { status: 'not-dismissed' });
      await world.run('sweep');
      expect(world.ticket.status).toBe('To Do');
    });

    test('a ticket that cannot be reopened is held for a person', async () => {
      const world = await ticketed(deployment, [a], { workflow: steps('To Do > Done') });
      await world.scanned([]);
      world.project.scan('SAST', [a]);
      for (const pass of ['poll', 'sweep'])
        expect((await world.attempt(pass)).problems).toEqual([expect.stringContaining('SEC-1 cannot be reopened')]);
      await world.expectQuiet({ standing: [/SEC-1 cannot be reopened/] });
    });
  });

  test('a ticket that is moved, rewritten and stripped of its labels still syncs', async () => {
    const world = await ticketed(deployment, [a, b]);
    const [ticket] = world.ticketsOf(a);
    world.site.move(ticket, world.site.addProject('TEAM'));
    Object.assign(ticket.fields, { summary: 'Ours now', description: null, labels: [] });
    expect((await world.scanned([b])).ticketsChanged).toMatchObject([{ key: 'TEAM-1', change: 'closed' }]);
    await world.scanned([a, b]);
    expect([world.tickets.length, ticket.status, ticket.fields.summary]).toEqual([2, 'To Do', 'Ours now']);
    await world.expectQuiet();
  });

  test('one ticket that Jira will not change does not hold up the others', async () => {
    const world = await ticketed(deployment, [a, b]);
    world.jira.faults.push({ match: /POST .*10000\/comment/, times: Infinity, answer: { status: 403 } });
    world.project.scan('SAST', []);
    expect((await world.attempt('poll')).problems).toEqual([expect.stringContaining('Could not update SEC-1')]);
    expect(world.tickets.map(({ status }) => status)).toEqual(['To Do', 'Done']);
  });
});
