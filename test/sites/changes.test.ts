import { describe, expect, test } from 'vitest';
import { EXAMPLE_RULES } from '../../cli/commands/demo.ts';
import { previewUndo } from '../../cli/commands/undo.ts';
import { makePlan } from '../../cli/plan/plan.ts';
import { changed, sast, sca } from '../../sandbox/polaris/issues.ts';
import { commentsOn, cve, DEPLOYMENTS, readable, RULES, ticketed } from '../support/lifecycle.ts';
import { createWorld, DAY, many, MINUTE } from '../support/world.ts';

const [a, b] = many(2);
const critical = (one) => changed(one, { severity: 'critical' });
const UPGRADE = 'minor-version-upgrade-guidance-version-name';

describe.each(DEPLOYMENTS)('on Jira %s', (deployment) => {
  test('when high becomes critical, the text, priority and deadline follow, with one comment', async () => {
    const world = await ticketed(deployment, [a, b]);
    world.clock.advance(2 * DAY);
    world.project.scan('SAST', [critical(a), b]);
    expect((await makePlan(world.options())).totals).toMatchObject({ otherChanges: 1, ticketChanges: 1 });
    await world.run('poll');
    const [ticket] = world.ticketsOf(a);
    expect(ticket.fields).toMatchObject({
      summary: expect.stringMatching(/^\[Critical\]/),
      priority: 'Highest',
      duedate: '2026-03-11',
    });
    expect(readable(ticket.fields.description)).toContain('Severity: Critical');
    expect([commentsOn(ticket), world.ticketsOf(b)[0].comments]).toEqual([
      [expect.stringContaining('risen from high to critical')],
      [],
    ]);
    await world.expectQuiet();
    expect((await makePlan(world.options())).steps).toEqual([]);
  });

  test('the comment on a rise is made once when its answer is lost', async () => {
    const world = await ticketed(deployment, [a]);
    world.project.scan('SAST', [critical(a)]);
    world.jira.faults.push({ match: /POST .*comment\?/, answer: 'drop', afterEffect: true });
    await world.attempt('poll');
    await world.run('sweep');
    expect(world.ticket.comments).toHaveLength(1);
  });

  test("a rise leaves a person's text and priority, and a priority that the rule names", async () => {
    const rules = [{ name: 'calm', when: { path: 'src/File1.java' }, ticket: { priority: 'High' } }, ...RULES];
    const world = await ticketed(deployment, [a, b], { rules });
    const edits = { summary: 'Ours', priority: 'Low' };
    Object.assign(world.ticketsOf(a)[0].fields, edits);
    await world.scanned([critical(a), critical(b)]);
    expect([a, b].map((one) => world.ticketsOf(one)[0])).toMatchObject([
      { fields: edits, comments: [{}] },
      { fields: { priority: 'High' }, comments: [{}] },
    ]);
  });

  test('a priority rises where Jira lists them from the lowest up', async () => {
    const world = await createWorld({ rules: RULES, jira: { deployment } });
    world.site.projects
      .get('SEC')
      .fields.find(({ id }) => id === 'priority')
      .allowed.reverse();
    for (const found of [a, critical(a)]) {
      world.project.scan('SAST', [found]);
      await world.run('poll');
    }
    expect(world.tickets[0].fields.priority).toBe('Highest');
  });

  test.each([
    [{ severity: 'low' }, '[Low] SQL Injection in File0.java:1 (api)'],
    [{ location: 'lib/Moved.java', 'line-number': 40 }, '[High] SQL Injection in Moved.java:40 (api)'],
  ])('the text follows %j, without a comment and with the same priority and deadline', async (properties, summary) => {
    const world = await ticketed(deployment, [a]);
    await world.scanned([changed(a, properties)]);
    expect(world.ticket).toMatchObject({ comments: [], fields: { summary, priority: 'High', duedate: '2026-04-01' } });
    await world.expectQuiet();
  });

  test("a fixed version that is released later is named, with no scan, and in a comment if the text is a person's", async () => {
    const other = sca('Other', '1.0', 'CVE-2099-2');
    const world = await ticketed(deployment, [cve(1), other], { tool: 'SCA' });
    world.ticketsOf(other)[0].fields.description = 'Our plan';
    for (const one of [cve(1), other]) world.project.scans[0].issues.set(one.id, changed(one, { [UPGRADE]: '1.2' }));
    await world.run('sweep');
    expect(world.ticketsOf(cve(1))).toMatchObject([
      { comments: [], fields: { summary: expect.stringContaining('Upgrade Lib 1.0 to 1.2') } },
    ]);
    expect(commentsOn(world.ticketsOf(other)[0])).toEqual([expect.stringContaining('Upgrade Other 1.0 to 1.2')]);
    await world.expectQuiet();
  });

  test('a group follows one finding while another cannot be read', async () => {
    const world = await ticketed(deployment, [cve(1), cve(2)], { tool: 'SCA' });
    world.project.scan('SCA', [critical(cve(1)), { ...cve(2), corrupt: { occurrenceProperties: 7 } }]);
    await world.attempt('poll');
    expect(world.ticket.fields.priority).toBe('Highest');
    await world.scanned([critical(cve(1)), cve(2)]);
    expect([world.ticket.fields.summary, world.ticket.comments.length]).toEqual([
      '[Critical] Lib 1.0 has 2 vulnerabilities (api)',
      1,
    ]);
  });

  test('medium that becomes critical gets a ticket under the shipped rules, and a nearer deadline with grace', async () => {
    const medium = sast('src/Slow.java', { severity: 'medium' });
    const world = await ticketed(deployment, [medium], { rules: EXAMPLE_RULES });
    world.clock.advance(20 * DAY);
    world.project.scan('SAST', [critical(medium)]);
    await world.run('sweep');
    expect(world.triageOf(medium)).toMatchObject({ status: 'to-be-fixed', 'fix-by': '2026-03-29T23:59:59.000Z' });
    expect(world.tickets).toMatchObject([{ comments: [], fields: { duedate: '2026-03-29', priority: 'Highest' } }]);
    await world.expectQuiet();
  });
});

describe('a worsened finding', () => {
  const medium = sast('src/Slow.java', { severity: 'medium' });
  async function worsened(settings, before) {
    const world = await ticketed('cloud', [medium], { rules: EXAMPLE_RULES, ...settings });
    await before?.(world);
    world.project.scan('SAST', [critical(medium)]);
    return world;
  }

  test.each([
    ['changed', '2026-07-01T00:00:00.000Z'],
    ['confirmed', '2026-05-31T23:59:59.000Z'],
  ])('keeps a deadline that a person has %s', async (_, date) => {
    const world = await worsened({}, ({ project }) => project.triage.set(medium.id, { 'fix-by': date }));
    await world.run();
    expect([world.triageOf(medium)['fix-by'], world.tickets.length]).toEqual([date, 1]);
  });

  test('keeps a deadline that a person sets between the read and the write', async () => {
    const world = await worsened();
    const theirs = { 'fix-by': '2027-01-01T00:00:00.000Z' };
    world.polaris.faults.push({ match: /_actions\/triage/, before: () => world.project.triage.set(medium.id, theirs) });
    await world.run();
    expect(world.triageOf(medium)).toMatchObject(theirs);
  });

  test('is not made by an edit of the policy, before or after the rise', async () => {
    const world = await worsened({}, async (before) => {
      before.settings.rules = EXAMPLE_RULES.with(1, {
        name: 'deadlines',
        triage: { fixBy: { critical: '10d', medium: '20d' } },
      });
      await before.expectQuiet();
    });
    await world.run();
    world.settings.rules = EXAMPLE_RULES.with(1, { name: 'deadlines', triage: { fixBy: '1d' } });
    await world.expectQuiet();
    expect(world.triageOf(medium)['fix-by']).toBe('2026-03-12T23:59:59.000Z');
  });

  test('stays worsened through a dry run and a ticket limit', async () => {
    const world = await worsened();
    for (const settings of [{ dryRun: true }, { dryRun: false, limits: { ticketsPerDay: 0 } }, { limits: {} }]) {
      expect(world.tickets).toEqual([]);
      Object.assign(world.settings, settings);
      for (const pass of ['full', 'full']) await world.run(pass);
    }
    expect(world.tickets).toHaveLength(1);
  });

  test('is noticed although only a poll had seen it before, and is still common', async () => {
    const rules = [
      { name: 'both', when: { delta: 'worsened', not: { delta: 'new' } }, ticket: true },
      { name: 'old', when: { delta: 'common' }, triage: { status: 'to-be-fixed' } },
    ];
    const world = await ticketed('cloud', [], { rules });
    await world.scanned([medium]);
    world.project.scan('SAST', [critical(medium)]);
    await world.run();
    expect([world.tickets.length, world.triageOf(medium).status]).toEqual([1, 'to-be-fixed']);
  });

  test('is not one whose severity was missing from an answer', async () => {
    const world = await ticketed('cloud', [a], { rules: [{ name: 'up', when: { delta: 'worsened' }, ticket: true }] });
    for (const found of [changed(a, { severity: 'Not Specified' }), a]) {
      world.project.scan('SAST', [found]);
      await world.run();
    }
    expect(world.tickets).toEqual([]);
  });

  test.each([
    ['low', 'to-be-fixed', 1],
    [['low', 'critical'], 'dismissed', 0],
  ])('that a rule for %j had dismissed is then %s', async (severity, status, tickets) => {
    const [ours, theirs] = many(2, { severity: 'low' });
    const rules = [
      { name: 'minor', when: { severity }, triage: { dismiss: 'other', comment: 'Minor.' } },
      ...EXAMPLE_RULES,
    ];
    const world = await ticketed('cloud', [ours, theirs], { rules });
    world.project.triage.set(theirs.id, { 'dismissal-reason': 'other', comment: 'Checked.' });
    world.project.scan('SAST', [ours, theirs].map(critical));
    await world.run();
    expect([world.triageOf(ours).status, world.triageOf(theirs).status, world.tickets.length]).toEqual([
      status,
      'dismissed',
      tickets,
    ]);
    await world.expectQuiet();
  });

  test('has one deadline to undo', async () => {
    const world = await worsened();
    await world.run();
    world.clock.advance(10 * MINUTE);
    world.settings.rules = EXAMPLE_RULES.toSpliced(1, 1);
    expect(await previewUndo(world.options(), 'deadlines')).toMatchObject({
      changes: [{ action: 'fix by 2026-03-09' }],
      changedSince: 0,
    });
  });
});
