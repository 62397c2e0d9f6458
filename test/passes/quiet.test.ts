import { describe, expect, test } from 'vitest';
import { sast, sca } from '../../sandbox/polaris/issues.ts';
import { memoryQueues } from '../support/queues.ts';
import { createWorld, DAY, many, MINUTE, NO_LIMITS } from '../support/world.ts';

const HOUR = 60 * MINUTE;
const [query, mild] = [sast('src/Query.java'), sast('src/Mild.java', { severity: 'medium' })];
const library = sca('Lib', '1.0', 'CVE-2099-1', { severity: 'critical' });

/** A project with both kinds of scan and two open tickets, an hour after its first pass. */
async function quietWorld(settings = {}, quirks = {}) {
  const world = await createWorld({ limits: NO_LIMITS, ...settings });
  Object.assign(world.tenant.quirks, quirks);
  world.project.scan('SAST', [query, mild]);
  const scaScan = world.project.scan('SCA', [library]);
  await world.run();
  const sweep = (more) => (world.clock.advance(HOUR), world.run('sweep', more));
  return Object.assign(world, { scaScan, sweep, ticket: world.ticketsOf(query)[0] });
}

const findingReads = (world) => world.polaris.log.filter(({ request }) => request.query.has('projectId')).length;

/** A store that adds up the bytes that are read, and lists the partitions that are written. */
function watched(store, used) {
  const reading =
    (read) =>
    async (...args) => {
      const items = await read(...args);
      used.bytes += JSON.stringify(items).length;
      return items;
    };
  const put = (items) => (used.written.push(...items.map(({ pk }) => pk)), store.put(items));
  return { ...store, get: reading(store.get), list: reading(store.list), put };
}

/** Queues that lose every message that `isLost` picks. */
const losing = (isLost) => async () => {
  const sqs = memoryQueues();
  const send = (command) => {
    const { QueueUrl, Entries } = command.input;
    if (Entries) command.input.Entries = Entries.filter((entry) => !isLost(QueueUrl, entry.MessageGroupId));
    return sqs.client.send(command);
  };
  return { ...sqs, client: { send } };
};

describe('a sweep of a quiet project', () => {
  test('makes two Polaris calls, one of them for what is due, and shares two Jira calls with all others', async () => {
    const world = await quietWorld();
    for (const name of ['web', 'app']) world.tenant.addProject('shop', name).scan('SAST', many(2));
    await world.run('poll');
    const used = { bytes: 0, written: [] };
    await world.sweep({ store: watched(world.store, used) });
    const own = world.polaris.log.filter(({ request }) => request.query.get('projectId') === world.project.id);
    expect(own.map(({ request }) => request.query.get('_filter'))).toEqual([
      expect.stringMatching(/^derived:fix-by-status=in=\(.*\),occurrence:issue-id=in=/),
      'special:delta==new-post-test',
    ]);
    expect([findingReads(world), world.jira.log.length, used.written]).toEqual([4, 2, ['passes', 'jiraSearches']]);
  });

  test('reads no more of the ledger after 200 tickets have closed', async () => {
    const bytes = [];
    for (const closed of [0, 200]) {
      const world = await quietWorld({ jira: { linkBack: false, requestsPerSecond: 1000 } });
      for (const issues of [many(closed, {}, 'old'), []]) {
        for (let scan = 0; scan < 2; scan++) world.project.scan('SAST', [query, mild, ...issues]);
        await world.run('poll');
      }
      expect(world.tickets.filter(({ status }) => status === 'Done')).toHaveLength(closed);
      await world.sweep();
      const used = { bytes: 0, written: [] };
      await world.sweep({ store: watched(world.store, used) });
      bytes.push(used.bytes);
    }
    expect(bytes[1]).toBe(bytes[0]);
  });
});

describe.each([
  ['cloud', 'works'],
  ['datacenter', 'refused'],
  ['cloud', 'matches-nothing'],
])('on Jira %s, where an OR of two keys %s, a sweep after a quiet one sees', (deployment, eitherFilter) => {
  async function afterQuietSweep(lifecycle = {}) {
    const world = await quietWorld({ jira: { deployment }, lifecycle }, { eitherFilter });
    await world.sweep();
    await world.sweep();
    expect(findingReads(world)).toBe(eitherFilter === 'works' ? 2 : 3);
    return world;
  }

  test('a deadline that has passed, with a ticket and without', async () => {
    const world = await afterQuietSweep({ onOverdue: { labels: 'overdue' } });
    const soon = new Date(world.clock.now() + 90 * MINUTE).toISOString();
    for (const { id } of [query, mild]) world.project.triage.set(id, { 'fix-by': soon });
    await world.sweep();
    expect([world.ticketsOf(mild), world.ticket.fields.duedate]).toEqual([[], '2026-03-02']);
    await world.sweep();
    expect([world.ticketsOf(mild).length, world.ticket.fields.labels.includes('overdue')]).toEqual([1, true]);
  });

  test('a late CVE, and is quiet again afterwards', async () => {
    const world = await afterQuietSweep();
    const late = sca('Other', '2.0', 'CVE-2099-2');
    world.project.addLate(world.scaScan, late);
    await world.sweep();
    expect(world.ticketsOf(late)).toHaveLength(1);
    await world.sweep();
    expect(world.jira.log).toHaveLength(2);
  });

  test('a dismissal in Polaris, and its withdrawal', async () => {
    const world = await afterQuietSweep();
    world.project.triage.set(query.id, { 'dismissal-reason': 'other' });
    await world.sweep();
    expect(world.ticket.status).toBe('Done');
    await world.sweep();
    world.project.triage.set(query.id, { status: 'not-dismissed' });
    await world.sweep();
    expect(world.ticket.status).toBe('To Do');
  });

  test('a close in Jira that its search shows late, even if the message about it is lost', async () => {
    const world = await afterQuietSweep({ resolutions: { 'False Positive': 'false-positive' } });
    world.site.searchLagMs = 4 * MINUTE;
    world.site.setStatus(world.ticket, 'Done', 'False Positive');
    await world.run('sweep');
    await world.sweep({ startQueues: losing((queue, group) => queue.startsWith('tickets') && group !== 'portfolio') });
    expect(world.triageOf(query).status).toBe('to-be-fixed');
    await world.sweep();
    expect(world.triageOf(query).status).toBe('dismissed');
  });

  test('a ticket that a person has reopened', async () => {
    const world = await afterQuietSweep();
    const closure = async () =>
      (await world.ledger.of(world.project.id).tickets.list()).find(({ value }) => value.id === world.ticket.id).value
        .phase.closure;
    world.site.setStatus(world.ticket, 'Done', "Won't Do");
    await world.sweep();
    expect(await closure()).toMatchObject({ by: 'person' });
    await world.sweep();
    world.site.setStatus(world.ticket, 'In Progress');
    await world.sweep();
    expect(await closure()).toBeUndefined();
  });

  test("a scan whose poll's message was lost", async () => {
    const world = await afterQuietSweep();
    const added = sast('src/Added.java');
    world.project.scan('SAST', [query, mild, added]);
    await world.run('poll', { startQueues: losing(() => true) });
    await world.sweep();
    expect(world.ticketsOf(added)).toHaveLength(1);
  });
});

test('where Jira refuses the search for changed tickets, each sweep reads them all and says so', async () => {
  const world = await quietWorld({ lifecycle: { resolutions: { 'False Positive': 'false-positive' } } });
  world.jira.faults.push({ match: ({ body }) => /CHANGED/.test(body?.jql), times: Infinity, answer: { status: 400 } });
  world.site.setStatus(world.ticket, 'Done', 'False Positive');
  expect((await world.sweep()).warnings).toEqual([expect.stringContaining('refuses the search for changed tickets')]);
  expect(world.triageOf(query).status).toBe('dismissed');
});

test('a ticket that has vanished is named by the daily read, and then by every sweep', async () => {
  const world = await quietWorld();
  world.site.delete(world.ticket);
  await world.sweep();
  for (const ms of [DAY, HOUR]) {
    world.clock.advance(ms);
    expect((await world.attempt('sweep')).problems).toEqual([expect.stringContaining('has vanished')]);
  }
});

test('a ledger from an hour ago doubles no ticket, and takes up those that it lacks', async () => {
  const world = await quietWorld();
  const copy = await world.copyLedger();
  const [fixed, stays] = [sast('src/Fixed.java'), sast('src/Stays.java')];
  const joins = sca('Lib', '1.0', 'CVE-2099-2');
  world.project.scan('SAST', [query, mild, fixed, stays]);
  world.project.scan('SCA', [library, joins]);
  await world.run('poll');
  world.clock.advance(HOUR);
  world.project.scan('SAST', [query, mild, stays]);

  world.store = copy;
  for (const pass of ['poll', 'full', 'sweep']) await world.run(pass);
  expect([fixed, stays, joins].map((issue) => world.ticketsOf(issue).map(({ status }) => status))).toEqual([
    ['Done'],
    ['To Do'],
    ['To Do'],
  ]);
  expect([world.tickets.length, world.ticketsOf(joins)[0].comments.length]).toEqual([4, 1]);
});
