import { describe, expect, test } from 'vitest';
import { sca } from '../../sandbox/polaris/issues.ts';
import { memoryStore } from '../../bench/memory-store.ts';
import { projectMessage } from '../../functions/lib/model/messages.ts';
import { commentsOn } from '../support/lifecycle.ts';
import { driveQueues } from '../support/queue-driver.ts';
import { createWorld, DAY, many, MINUTE, TICKET_NEW } from '../support/world.ts';

async function scanned(world, issues) {
  world.clock.advance(10 * MINUTE);
  world.project.scan('SAST', issues);
  await world.run('poll');
}

/** A store that copies its writes to a backup, up to the first that matches. */
function backedUp(store, backup, isLast) {
  let isDone = false;
  async function copy(items) {
    if (isDone) return;
    isDone = items.some(isLast);
    await backup.put(items);
  }
  return {
    ...store,
    put: async (items) => (await copy(items), store.put(items)),
    swap: async (item, rev) => (await copy([item]), store.swap(item, rev)),
  };
}

test.each([
  ['a claim', ({ data }) => data.includes('"state":"claimed"'), undefined],
  ['a waiting link', ({ pk }) => pk.startsWith('notes#'), undefined],
  ['a waiting link that a person has since commented over', ({ pk }) => pk.startsWith('notes#'), 'On it'],
])('a ledger that is restored with %s does not link the finding again', async (_, isLast, comment) => {
  const [issue] = many(1);
  const world = await createWorld({ rules: [TICKET_NEW] });
  world.project.scan('SAST', [issue]);
  const backup = memoryStore();
  await world.run('full', { store: backedUp(world.store, backup, isLast) });
  if (comment) world.project.triage.set(issue.id, { comment });

  world.clock.advance(10 * MINUTE);
  world.store = backup;
  await world.run('sweep');
  const links = world.project.triage.history(issue.id).filter(({ values }) => values.comment?.includes('SEC-1'));
  expect(links).toHaveLength(1);
  expect(world.tickets).toHaveLength(1);
  expect(await world.ledger.of(world.project.id).triageRequests.list()).toEqual([]);
});

test("a restored ledger that knows none of a project's tickets adopts them at the daily full read", async () => {
  const [fixed] = many(1);
  const world = await createWorld({ rules: [TICKET_NEW] });
  const backup = memoryStore();
  await world.run('full', { store: backedUp(world.store, backup, ({ pk }) => pk === 'adopted') });
  world.clock.advance(MINUTE);
  world.project.scan('SAST', [fixed]);
  await world.run('poll');
  world.clock.advance(MINUTE);
  world.project.scan('SAST', []);
  expect(world.tickets.map(({ status }) => status)).toEqual(['To Do']);

  world.store = backup;
  for (const ms of [DAY, 60 * MINUTE]) {
    world.clock.advance(ms);
    await world.run('sweep');
  }
  expect(world.tickets.map(({ status }) => status)).toEqual(['Done']);
});

describe.each(['cloud', 'datacenter'])('on %s, a restored ledger gives a finding no second ticket', (deployment) => {
  const [first, second] = [1, 2].map((number) => sca('Lib', '1', `CVE-2099-${number}`));

  /** The backup knows the group's ticket with its first finding. `meanwhile` runs before the second is found. */
  async function restoredAfter(meanwhile) {
    const world = await createWorld({ rules: [TICKET_NEW], jira: { deployment } });
    const backup = memoryStore();
    world.project.scan('SCA', [first]);
    await world.run('full', { store: backedUp(world.store, backup, ({ data }) => data.includes('"state":"created"')) });
    meanwhile(world);
    world.clock.advance(MINUTE);
    world.project.scan('SCA', [first, second]);
    await world.run('poll');
    world.clock.advance(10 * MINUTE);
    return Object.assign(world, { store: backup });
  }

  test('if it joined a ticket that has since been closed', async () => {
    const world = await restoredAfter(() => {});
    world.site.setStatus(world.tickets[0], 'Done', "Won't Do");
    await world.run('sweep');
    expect(world.ticketsOf(second).map(({ key }) => key)).toEqual(['SEC-1']);
  });

  test("if it is on the group's next ticket, and the first has been reopened", async () => {
    const world = await restoredAfter(({ site, tickets }) => site.setStatus(tickets[0], 'Done'));
    expect(world.tickets.map(({ status }) => status)).toEqual(['To Do', 'To Do']);
    await world.run('sweep');
    expect(world.ticketsOf(second).map(({ key }) => key)).toEqual(['SEC-2']);
  });
});

test('a restored ledger does not link a finding again on a branch that is no longer watched', async () => {
  const [issue] = many(1);
  const world = await createWorld({ rules: [TICKET_NEW] });
  world.project.scan('SAST', [issue]);
  const backup = memoryStore();
  await world.run('full', { store: backedUp(world.store, backup, ({ pk }) => pk.startsWith('notes#')) });
  world.project.makeDefault('trunk');
  world.project.scan('SAST', []);

  world.clock.advance(10 * MINUTE);
  world.store = backup;
  await world.attempt('sweep');
  const links = world.project.triage.history(issue.id).filter(({ values }) => values.comment?.includes('SEC-1'));
  expect(links).toHaveLength(1);
  expect(await world.ledger.of(world.project.id).triageRequests.list()).toEqual([]);
});

test('a link that has waited is posted on the branch that holds its finding now', async () => {
  const [issue] = many(1);
  const world = await createWorld({ rules: [TICKET_NEW] });
  world.project.scan('SAST', [issue]);
  world.polaris.faults.push({ match: /^POST .*triage/, answer: { status: 403 } });
  await world.attempt('full');
  world.project.makeDefault('trunk');
  world.project.scan('SAST', [issue]);
  world.project.deleteBranch('main');

  world.clock.advance(10 * MINUTE);
  await world.run('full');
  const links = world.project.triage.history(issue.id).filter(({ values }) => values.comment?.includes('SEC-1'));
  expect(links).toHaveLength(1);
});

describe('a restored ledger does not repeat the comment', () => {
  const issues = many(1);
  const countOf = (world, text) => world.tickets[0].comments.filter((one) => JSON.stringify(one).includes(text)).length;

  /** The ticket has the comment on its fix, and is still open. Returns the ledger from before that. */
  async function halfClosed(world) {
    world.project.scan('SAST', issues);
    await world.run('full');
    const backup = await world.copyLedger();
    world.clock.advance(MINUTE);
    world.project.scan('SAST', []);
    world.jira.faults.push({ match: /POST .*transitions/, answer: { status: 500 } });
    await world.attempt('poll');
    expect([world.tickets[0].status, countOf(world, 'Fixed.')]).toEqual(['To Do', 1]);
    world.clock.advance(10 * MINUTE);
    return backup;
  }

  test('of a close that was not finished', async () => {
    const world = await createWorld({ rules: [TICKET_NEW] });
    world.store = await halfClosed(world);
    await world.run('full');
    expect([world.tickets[0].status, countOf(world, 'Fixed.')]).toEqual(['Done', 1]);
  });

  test('that took a close back', async () => {
    const world = await createWorld({ rules: [TICKET_NEW] });
    await halfClosed(world);
    const backup = await world.copyLedger();
    world.project.scan('SAST', issues);
    await world.run('full');
    world.store = backup;
    await world.run('full');
    expect(countOf(world, 'Open again.')).toBe(1);
  });
});

test.each(['cloud', 'datacenter'])(
  'a restored ledger closes a %s ticket only when a finding that joined since is fixed too',
  async (deployment) => {
    const [first, joined] = [1, 2].map((number) => sca('Lib', '1.0', `CVE-2099-${number}`));
    const world = await createWorld({ rules: [TICKET_NEW], jira: { deployment } });
    world.project.scan('SCA', [first]);
    await world.run();
    // Several tickets are read by a search, which on Data Center leaves their findings out.
    world.project.scan('SAST', many(2));
    await world.run('poll');
    const backup = await world.store.list(`tickets#${world.project.id}`);
    world.project.scan('SCA', [first, joined]);
    await world.run('poll');
    world.project.scan('SCA', [joined]);
    // Only the ticket's item goes back, so no rule asks for a ticket again, and only Jira knows of the second finding.
    await world.store.put(backup);
    for (const pass of ['poll', 'sweep', 'full']) await world.run(pass);
    expect(world.tickets[0].trail).toEqual(['To Do']);
    world.project.scan('SCA', [sca('Other', '1.0', 'CVE-2099-3')]);
    await world.run('poll');
    expect(world.tickets[0].trail).toEqual(['To Do', 'Done']);
  },
);

test.each([
  ['we', 'Done'],
  ['we, who then began to close it,', 'Done'],
  ['a person', 'In Progress'],
])('a fixed ticket that %s reopened after the backup ends as %s', async (who, status) => {
  const [issue, other] = many(2);
  const world = await createWorld({ rules: [TICKET_NEW] });
  await scanned(world, [issue, other]);
  await scanned(world, [other]);
  const [ticket] = world.ticketsOf(issue);
  const backup = await world.copyLedger();
  if (who.startsWith('we')) await scanned(world, [issue, other]);
  else world.site.setStatus(ticket, 'In Progress');
  if (who.includes('began')) {
    world.jira.faults.push({ match: /POST .*transitions/, times: Infinity, answer: { status: 500 } });
    world.project.scan('SAST', [other]);
    await world.attempt('poll');
    world.jira.faults.length = 0;
  }
  expect(ticket.status).not.toBe('Done');
  world.store = backup;
  await scanned(world, [other]);
  await world.run();
  expect(ticket.status).toBe(status);
});

test('a ticket that a person closed, and that we reopened after the backup, is closed once it is fixed', async () => {
  const [issue, other] = many(2);
  const world = await createWorld({ rules: [TICKET_NEW] });
  await scanned(world, [issue, other]);
  const [ticket] = world.ticketsOf(issue);
  world.site.setStatus(ticket, 'Done');
  await scanned(world, [other]);
  const backup = await world.copyLedger();
  await scanned(world, [issue, other]);
  expect(ticket.status).toBe('To Do');
  world.store = backup;
  await scanned(world, [other]);
  await world.run();
  expect(ticket.status).toBe('Done');
});

test('a ticket that we reopened after the backup is not closed on the fix that the backup remembers', async () => {
  const [issue, other] = many(2);
  const world = await createWorld({ rules: [TICKET_NEW] });
  await scanned(world, [issue, other]);
  await scanned(world, [other]);
  const backup = await world.copyLedger();
  await scanned(world, [issue, other]);
  const [ticket] = world.ticketsOf(issue);
  const trail = [...ticket.trail];
  world.store = backup;

  // A message from before the restore reaches the tickets function ahead of any pass.
  const queues = driveQueues(world);
  await queues.send('tickets', [{ ...projectMessage(world.project.id, world.clock.now()), isSweep: true }]);
  await queues.work();
  await world.run();
  expect([ticket.status, ticket.trail]).toEqual(['To Do', trail]);
});

test('a rise in severity gets one comment, though the backup remembers the finding on another line', async () => {
  const [issue] = many(1);
  const world = await createWorld({ rules: [TICKET_NEW] });
  await scanned(world, [issue]);
  const backup = await world.copyLedger();
  const [moved] = many(1, { line: 99 });
  const [risen] = many(1, { line: 99, severity: 'critical' });
  for (const one of [moved, risen]) await scanned(world, [{ ...one, id: issue.id }]);
  world.store = backup;
  await world.run();
  expect(commentsOn(world.tickets[0])).toEqual([expect.stringContaining('More severe')]);
});
