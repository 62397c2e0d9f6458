import { describe, expect, test } from 'vitest';
import { releaseProject } from '../../cli/commands/release.ts';
import { dast } from '../../sandbox/polaris/issues.ts';
import { commentsOn, cve, DEPLOYMENTS, readable, RULES, ticketed } from '../support/lifecycle.ts';
import { deliver, issueEvent } from '../support/webhooks.ts';
import { coveredBy, createWorld, DAY, many, MINUTE } from '../support/world.ts';

const [a, b] = many(2);
const EMPTY_LIST = { status: 200, body: { _collection: { itemCount: 0 } } };

describe.each(DEPLOYMENTS)('on Jira %s', (deployment) => {
  describe('a deadline that passes', () => {
    test("escalates once, keeps people's labels, and never lowers a priority", async () => {
      const world = await ticketed(deployment, [a, b], {
        lifecycle: { onOverdue: { labels: ['overdue'], priority: 'High' } },
      });
      const [lowered, raised] = world.tickets;
      lowered.fields.priority = 'Low';
      raised.fields.priority = 'Highest';
      lowered.fields.labels.push('sprint-9');
      world.clock.advance(31 * DAY);
      await world.run('sweep');
      expect(world.tickets.map(({ fields }) => [fields.priority, fields.labels.slice(3)])).toEqual([
        ['High', ['sprint-9', 'overdue']],
        ['Highest', ['overdue']],
      ]);
      expect(commentsOn(lowered)).toEqual([expect.stringMatching(/^Overdue\. .*2026-04-01/)]);

      Object.assign(lowered.fields, { priority: 'Low', labels: lowered.fields.labels.slice(0, 3) });
      world.clock.advance(DAY);
      await world.expectQuiet();
      await world.loseLedger();
      await world.expectQuiet();
    });

    test('before the ticket is opened is built into it, without a comment', async () => {
      const rules = [RULES[0], { name: 'late', when: { fixByStatus: 'overdue' }, ticket: true }];
      const world = await ticketed(deployment, [a], {
        rules,
        lifecycle: { onOverdue: { labels: 'overdue', priority: 'Highest' } },
      });
      world.clock.advance(33 * DAY);
      await world.run('sweep');
      await world.expectQuiet();
      expect(world.tickets).toMatchObject([
        { comments: [], fields: { priority: 'Highest', labels: expect.arrayContaining(['overdue']) } },
      ]);
    });
  });

  test('the due date follows the fix-by date, unless a person has set it', async () => {
    const world = await ticketed(deployment, [a, b]);
    world.ticketsOf(b)[0].fields.duedate = '2026-03-15';
    for (const { id } of [a, b]) world.project.triage.set(id, { 'fix-by': '2026-06-30T12:00:00Z' });
    await world.run('sweep');
    expect([a, b].map((one) => world.ticketsOf(one)[0].fields.duedate)).toEqual(['2026-06-30', '2026-03-15']);
    expect(readable(world.ticket.fields.description)).toContain('Fix by: 2026-06-30');
    await world.expectQuiet();
  });

  describe('a group', () => {
    const mild = cve(1, { severity: 'low' });

    test('shows the findings that are open, and closes when all are resolved', async () => {
      const world = await ticketed(deployment, [mild], { tool: 'SCA' });
      await world.scanned([mild, cve(2, { severity: 'critical' }), cve(3)]);
      expect(world.ticket.fields).toMatchObject({
        summary: '[Critical] Lib 1.0 has 3 vulnerabilities (api)',
        priority: 'Highest',
        duedate: '2026-03-09',
      });
      await world.expectQuiet();

      await world.scanned([mild, cve(3)]);
      expect(world.ticket).toMatchObject({
        status: 'To Do',
        fields: { summary: '[High] Lib 1.0 has 2 vulnerabilities (api)', priority: 'Highest', duedate: '2026-04-01' },
      });
      expect(readable(world.ticket.fields.description)).not.toContain('CVE-2099-2');
      await world.expectQuiet();

      world.project.triage.set(mild.id, { 'dismissal-reason': 'intentional' });
      await world.scanned([mild]);
      expect(commentsOn(world.ticket)).toEqual([
        expect.stringContaining('2 more vulnerabilities'),
        expect.stringMatching(/^2 fixed, 1 dismissed\.(?![^]*Tracked in Jira)/),
      ]);
      expect([world.tickets.length, world.ticket.resolution]).toEqual([1, "Won't Do"]);
    });

    test('with an excluded member follows the others, and does not close', async () => {
      const world = await ticketed(deployment, [mild, cve(2)], { tool: 'SCA' });
      const excluded = { ...cve(2), excluded: true };
      await world.scanned([mild, excluded]);
      expect(world.ticket.fields.duedate).toBe('2026-05-31');
      await world.scanned([excluded]);
      expect(world.ticket.status).toBe('To Do');
    });

    test('whose text a person has edited keeps it, and gets a comment instead', async () => {
      const world = await ticketed(deployment, [mild, cve(2)], { tool: 'SCA' });
      const edits = { summary: 'Bump Lib', description: 'Our plan' };
      Object.assign(world.ticket.fields, edits);
      await world.scanned([mild]);
      expect(world.ticket.fields).toMatchObject(edits);
      expect(commentsOn(world.ticket)).toEqual([expect.stringMatching(/^1 open, 1 fixed\./)]);
      await world.expectQuiet();
    });

    test('that is closed before it hears of a new member does not speak for it', async () => {
      const world = await ticketed(deployment, [mild], {
        tool: 'SCA',
        lifecycle: { resolutions: { "Won't Do": 'intentional' } },
      });
      world.project.scan('SCA', [mild, cve(2)]);
      world.jira.faults.push({ match: /POST .*comment\?/, answer: 'html' });
      await world.attempt('poll');
      world.site.setStatus(world.ticket, 'Done', "Won't Do");
      await world.run('sweep');
      expect(world.tickets.map(coveredBy)).toEqual([[mild.id], [cve(2).id]]);
      expect([mild, cve(2)].map((one) => world.triageOf(one).status)).toEqual(['dismissed', 'to-be-fixed']);
      await world.expectQuiet();
    });

    test('takes in a finding that was fixed while it joined only once it is back', async () => {
      const [first, critical] = [cve(1), cve(2, { severity: 'critical' })];
      const world = await ticketed(deployment, [first], { tool: 'SCA' });
      const outage = { match: /^(PUT|POST) .*issue\/\d+|editmeta/, times: Infinity, answer: { status: 503 } };
      world.jira.faults.push(outage);
      world.project.scan('SCA', [first, critical]);
      await world.attempt('poll');
      outage.times = 0;
      await world.scanned([first]);
      expect([coveredBy(world.ticket).length, world.ticket.fields.priority]).toEqual([1, 'High']);
      await world.scanned([first, critical]);
      expect([coveredBy(world.ticket).length, world.ticket.fields.priority]).toEqual([2, 'Highest']);
      expect(commentsOn(world.ticket)).toEqual([expect.stringContaining('CVE-2099-2')]);
    });

    test('takes the priority of a member that was fixed as others joined with it, once it is back', async () => {
      const [first, second, critical] = [cve(1), cve(2), cve(3, { severity: 'critical' })];
      const world = await ticketed(deployment, [first], { tool: 'SCA' });
      const outage = { match: /^(PUT|POST) .*issue\/\d+|editmeta/, times: Infinity, answer: { status: 503 } };
      world.jira.faults.push(outage);
      world.project.scan('SCA', [first, second, critical]);
      await world.attempt('poll');
      outage.times = 0;
      await world.scanned([first, second]);
      await world.scanned([first, second, critical]);
      expect(world.ticket.fields.priority).toBe('Highest');
    });

    test('introduces a new member that could not be read at first', async () => {
      const world = await ticketed(deployment, [mild], { tool: 'SCA' });
      world.project.scan('SCA', [mild, cve(2)]);
      world.polaris.faults.push({ match: new RegExp(`GET .*=in=\\(${mild.id},${cve(2).id}\\)`), answer: EMPTY_LIST });
      await world.run('poll');
      expect(world.ticket.comments).toEqual([]);
      await world.run('sweep');
      expect(commentsOn(world.ticket)).toEqual([expect.stringContaining('CVE-2099-2')]);
    });

    test('is not taken to be on a closed clone that has no list of findings', async () => {
      const world = await ticketed(deployment, [mild], { tool: 'SCA' });
      world.site.setStatus(world.site.clone(world.ticket), 'Done');
      world.site.delete(world.ticket);
      await world.loseLedger();
      await world.scanned([mild, cve(2)]);
      expect(world.ticketsOf(cve(2))).toMatchObject([{ status: 'To Do' }]);
    });
  });

  describe('a ticket that vanishes', () => {
    test('is replaced once, when Jira has signed its deletion', async () => {
      const world = await ticketed(deployment, [a]);
      world.site.delete(world.ticket);
      expect((await world.attempt('full')).problems).toEqual([expect.stringMatching(/SEC-1 has vanished.*release/)]);
      await world.expectQuiet({ standing: [/SEC-1 has vanished/] });
      await deliver(world, issueEvent(world.ticket, 'deleted'), issueEvent(world.ticket, 'deleted'));
      await world.run('sweep');
      await world.expectQuiet();
      expect(world.tickets).toMatchObject([
        { key: 'SEC-2', fields: { summary: world.ticket.fields.summary, duedate: '2026-04-01' } },
      ]);
      await world.scanned([]);
      expect(world.tickets).toMatchObject([{ status: 'Done' }]);
    });

    test('is replaced after a release, which does not cover the next one', async () => {
      const world = await ticketed(deployment, [a, b]);
      const [first, second] = world.tickets;
      world.site.delete(first);
      await world.attempt('full');
      expect(await releaseProject(world.ledger, 'api', world.clock.now())).toEqual({
        project: 'shop/api',
        released: ['SEC-1 will be replaced'],
      });
      world.clock.advance(MINUTE);
      second.restricted = true;
      expect((await world.attempt('sweep')).problems).toEqual([expect.stringContaining('SEC-2 has vanished')]);
      await world.expectQuiet({ standing: [/SEC-2 has vanished/] });
      expect(world.tickets.map(({ key }) => key)).toEqual(['SEC-2', 'SEC-3']);
    });

    test('is not copied while it is restricted, for a new member either, and syncs again afterwards', async () => {
      const world = await ticketed(deployment, [cve(1)], { tool: 'SCA' });
      world.ticket.restricted = true;
      world.project.scan('SCA', [cve(1), cve(2)]);
      await world.attempt('poll');
      await world.expectQuiet({ standing: [/SEC-1 has vanished/] });
      world.ticket.restricted = false;
      await world.run('sweep');
      expect(world.tickets.map(coveredBy)).toEqual([[cve(1).id, cve(2).id]]);
    });

    test('is not replaced on an event alone, nor when the token is dead', async () => {
      const world = await ticketed(deployment, [a]);
      const { token } = world.site;
      Object.assign(world.site, { token: 'rotated', reportsLoginFailure: false });
      expect((await deliver(world, issueEvent(world.ticket, 'deleted'))).problems).toEqual([
        expect.stringContaining('Jira rejected'),
      ]);
      world.site.token = token;
      await world.expectQuiet();
    });
  });

  describe('a resolution', () => {
    const lifecycle = { resolutions: { 'false positive': 'false-positive' } };

    test.each(['webhook', 'sweep'])("that the policy lists dismisses the ticket's findings, by %s", async (way) => {
      const world = await ticketed(deployment, [cve(1), cve(2)], { tool: 'SCA', lifecycle });
      world.site.setStatus(world.ticket, 'Done', 'False Positive');
      const outcome = await (way === 'sweep' ? world.run('sweep') : deliver(world, issueEvent(world.ticket)));
      expect([outcome.triaged, world.writes().length]).toEqual([{ dismiss: 2 }, 1]);
      expect(world.triageOf(cve(2))).toMatchObject({
        'dismissal-reason': 'false-positive',
        comment: expect.stringMatching(/SEC-1 was closed as "False Positive".*browse\/SEC-1/),
      });
      await world.expectQuiet();

      await world.scanned([cve(1), cve(2), cve(3)]);
      expect([world.triageOf(cve(3)).status, world.ticketsOf(cve(3))[0].key]).toEqual(['to-be-fixed', 'SEC-2']);
    });

    test('that is taken back while its dismissal waits dismisses nothing', async () => {
      const world = await ticketed(deployment, [a], { lifecycle });
      world.site.setStatus(world.ticket, 'Done', 'False Positive');
      world.polaris.faults.push({
        match: /_actions\/triage/,
        answer: { status: 429, headers: { 'retry-after': '120' } },
      });
      await deliver(world, issueEvent(world.ticket));
      world.site.setStatus(world.ticket, 'In Progress');
      await deliver(world, issueEvent(world.ticket));
      await world.expectQuiet();
    });

    test('dismisses nothing by default', async () => {
      const world = await ticketed(deployment, [a]);
      world.site.setStatus(world.ticket, 'Done', 'False Positive');
      await world.expectQuiet();
    });

    test('that someone in Polaris overrules reopens the ticket, and is not applied again', async () => {
      const world = await ticketed(deployment, [a], { lifecycle });
      world.site.setStatus(world.ticket, 'Done', 'False Positive');
      await world.run('sweep');
      world.project.triage.set(a.id, { status: 'to-be-fixed' });
      await world.run('sweep');
      expect(world.ticket.status).toBe('To Do');
      world.clock.advance(MINUTE);
      world.site.setStatus(world.ticket, 'Done', 'False Positive');
      await world.expectQuiet();
    });

    test('is subject to the dismissal limits', async () => {
      const world = await ticketed(deployment, [cve(1), cve(2)], {
        tool: 'SCA',
        lifecycle,
        limits: { dismissalsPerProjectPerPass: 1 },
      });
      world.site.setStatus(world.ticket, 'Done', 'False Positive');
      expect((await world.attempt('sweep')).problems).toEqual([expect.stringContaining('Dismissals are held')]);
      await releaseProject(world.ledger, 'api', world.clock.now());
      expect((await world.run('sweep')).triaged).toEqual({ dismiss: 2 });
    });
  });

  test('a DAST finding, which has no branch, goes through the whole lifecycle', async () => {
    const world = await createWorld({ rules: RULES, jira: { deployment } });
    const site = world.tenant.addProject('shop', 'site', { dast: true });
    const page = dast('https://shop.example.com/search');
    for (const found of [[page], [], [page]]) {
      site.scan('DAST', found);
      site.scan('DAST', [], { testMode: 'DAST_PREFLIGHT' });
      await world.run('poll');
    }
    expect(world.tickets).toMatchObject([{ trail: ['To Do', 'Done', 'To Do'] }]);
  });

  test('adopted tickets are closed and reopened like any other', async () => {
    const world = await ticketed(deployment, [a, b]);
    world.project.scan('SAST', [b]);
    world.project.scan('SAST', [b]);
    await world.loseLedger();
    await world.run();
    await world.run('sweep');
    expect([a, b].map((one) => world.ticketsOf(one)[0].status)).toEqual(['Done', 'To Do']);
    await world.scanned([a, b]);
    expect(world.tickets.map(({ status }) => status)).toEqual(['To Do', 'To Do']);
  });
});

test.each([
  [undefined, 0],
  [false, 1],
])(
  "a finding that Polaris's own integration has exported, with skipExported %s, gets %i tickets",
  async (skipExported, count) => {
    const world = await createWorld({ rules: RULES, jira: { skipExported } });
    world.project.scan('SAST', [a]);
    world.project.triage.set(a.id, { 'bts-export-status': 'Test' });
    await world.run();
    expect(world.tickets).toHaveLength(count);
  },
);

test('a scoped Cloud token is used at the API address, and links use the browse address', async () => {
  const world = await createWorld({ rules: RULES });
  world.site.basePath = '/ex/jira/1234';
  world.settings.jira = { url: 'https://example.atlassian.net', apiUrl: `${world.jira.url}/ex/jira/1234` };
  world.project.scan('SAST', [a]);
  await world.run();
  expect(world.triageOf(a).comment).toBe('Tracked in Jira as SEC-1: https://example.atlassian.net/browse/SEC-1');
});
