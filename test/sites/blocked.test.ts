import { describe, expect, test } from 'vitest';
import { changed, sast } from '../../sandbox/polaris/issues.ts';
import { commentsOn, cve, DEPLOYMENTS, problemsOf, release, sweeps, ticketed } from '../support/lifecycle.ts';
import { many, MINUTE } from '../support/world.ts';

const [a, b, c] = many(3);
const script = sast('usr/bin/run.sh');
const namesScript = ({ method, body }) => method !== 'GET' && JSON.stringify(body ?? '').includes('/bin/');
const rated = (finding, severity) => changed(finding, { severity });
const WAIT = { status: 503, headers: { 'retry-after': '600' } };

describe.each(DEPLOYMENTS)('on Jira %s', (deployment) => {
  test('findings that cannot join an archived ticket get another after a release', async () => {
    const world = await ticketed(deployment, [cve(1)], { tool: 'SCA' });
    world.ticket.archived = true;
    world.project.scan('SCA', [cve(1), cve(2)]);
    await sweeps(world, 1);
    expect(await release(world)).toEqual([expect.stringContaining('get another')]);
    await sweeps(world, 1);
    await world.scanned([cve(1), cve(2), cve(3)]);
    expect([1, 2, 3].map((number) => world.ticketsOf(cve(number)).map(({ key }) => key))).toEqual([
      ['SEC-1'],
      ['SEC-2'],
      ['SEC-2'],
    ]);
    expect(await problemsOf(world)).toEqual([]);
  });

  test('a ticket that was left open because Jira refuses changes is named again when its finding returns', async () => {
    const world = await ticketed(deployment, [a]);
    world.ticket.archived = true;
    world.project.scan('SAST', []);
    await sweeps(world, 1);
    await release(world);
    await sweeps(world, 2);
    expect(await problemsOf(world)).toEqual([]);
    world.project.scan('SAST', [a]);
    await sweeps(world, 1);
    expect(await problemsOf(world)).toEqual([expect.stringContaining('Could not update SEC-1')]);
  });

  test('a ticket that cannot be closed waits no longer once closing is turned off', async () => {
    const world = await ticketed(deployment, [a], { workflow: { transitions: [] } });
    world.project.scan('SAST', []);
    await sweeps(world, 1);
    expect(await problemsOf(world)).toEqual([expect.stringContaining('cannot be closed')]);
    world.settings.lifecycle = { close: false };
    await sweeps(world, 1);
    expect(await problemsOf(world)).toEqual([]);
  });

  test.each([
    [false, ['Done', 'To Do']],
    [true, ['To Do']],
  ])('a reopening that keeps failing is replaced unless the last try took effect (%s)', async (afterEffect, after) => {
    const world = await ticketed(deployment, [a]);
    await world.scanned([]);
    const fault = { match: /POST .*transitions/, times: Infinity, answer: { status: 500 } };
    world.jira.faults.push(fault);
    world.project.scan('SAST', [a]);
    await sweeps(world, 2);
    expect(await release(world)).toEqual([expect.stringContaining('SEC-1 will be replaced')]);
    fault.afterEffect = afterEffect;
    await sweeps(world, 2);
    expect([world.tickets.map(({ status }) => status), await problemsOf(world)]).toEqual([after, []]);
  });

  async function hourlySweeps(world) {
    for (let hour = 0; hour < 4; hour++) {
      world.clock.advance(60 * MINUTE);
      await sweeps(world, 1);
    }
  }

  test('a create that is always asked to wait holds up neither the others nor closing', async () => {
    const world = await ticketed(deployment, [a]);
    world.jira.faults.push({ match: namesScript, times: Infinity, answer: WAIT });
    world.project.scan('SAST', [b, c, script]);
    await hourlySweeps(world);
    expect(world.tickets.map(({ status }) => status)).toEqual(['Done', 'To Do', 'To Do']);
  });

  test('a comment that is always asked to wait holds up no other ticket', async () => {
    const world = await ticketed(deployment, [a, b, c], { jira: { concurrency: 1 } });
    const [{ value: first }] = await world.ledger.of(world.project.id).tickets.list();
    world.jira.faults.push({ match: new RegExp(`POST .*${first.id}/comment`), times: Infinity, answer: WAIT });
    world.project.scan('SAST', []);
    await hourlySweeps(world);
    expect(world.tickets.filter(({ status }) => status !== 'Done').map(({ key }) => key)).toEqual([first.key]);
  });

  test("a firewall that refuses a description does not hold back the ticket's priority", async () => {
    const world = await ticketed(deployment, [script]);
    const match = (request) => request.method === 'PUT' && namesScript(request);
    world.jira.faults.push({ match, times: Infinity, answer: { status: 403, body: '<html>Blocked</html>' } });
    expect((await world.scanned([rated(script, 'critical')])).warnings).toEqual([
      expect.stringContaining('refused the new description of SEC-1'),
    ]);
    expect([world.ticket.fields.priority, world.ticket.comments.length]).toEqual(['Highest', 1]);
  });

  test('a rise gets one comment when its answer is lost and the line then moves', async () => {
    const world = await ticketed(deployment, [a]);
    world.project.scan('SAST', [rated(a, 'critical')]);
    world.jira.faults.push({ match: /POST .*comment\?/, answer: 'drop', afterEffect: true });
    await world.attempt('poll');
    world.project.scan('SAST', [changed(a, { severity: 'critical', 'line-number': 9 })]);
    await sweeps(world, 2);
    expect(commentsOn(world.ticket)).toEqual([expect.stringContaining('from high to critical')]);
  });

  test('a priority rises after the severity has fallen and risen in steps', async () => {
    const world = await ticketed(deployment, [a]);
    for (const severity of ['low', 'medium', 'critical']) await world.scanned([rated(a, severity)]);
    expect(world.ticket.fields.priority).toBe('Highest');
  });

  test("a priority that a person lowered stays, even where it is the old severity's", async () => {
    const world = await ticketed(deployment, [a], { rules: [{ name: 'all', ticket: { priority: 'Highest' } }] });
    world.ticket.fields.priority = 'High';
    await world.scanned([rated(a, 'critical')]);
    expect(world.ticket.fields.priority).toBe('High');
  });
});
