import { describe, expect, onTestFinished, test } from 'vitest';
import { digestInvocation } from '../cli/read-only.ts';
import { releaseProject } from '../cli/commands/release.ts';
import { readStatus } from '../cli/commands/status.ts';
import { sendDigests } from '../functions/digest/digest.ts';
import { openLedger } from '../functions/lib/ledger/ledger.ts';
import { allPartitions } from './support/store.ts';
import { importUpload } from '../functions/lib/runtime/sources.ts';
import { readSarif } from '../functions/lib/sources/sarif/read.ts';
import { startChat } from '../sandbox/chat.ts';
import { sast, sca } from '../sandbox/polaris/issues.ts';
import { EXPLOITED, HOUR, withFeeds } from './support/feeds.ts';
import { importWorld, scanFile, SHOP_API, withImports } from './support/imports.ts';
import { polarisComments, RULES } from './support/lifecycle.ts';
import { driveQueues } from './support/queue-driver.ts';
import { sarifResult } from './support/sarif.ts';
import { violation, withSquore } from './support/squore.ts';
import { createWorld, DAY, DISMISS_TESTS, many, MINUTE, TICKET_NEW } from './support/world.ts';

const CREATE = /POST .*issue\/bulk\?/;
const [first, second, third] = many(3);
const code = (name) => sarifResult({ uri: `src/${name}.js`, snippet: `eval(${name})` });
const statusesOf = (world) => world.tickets.map(({ status }) => status);
const ledgerOf = (world, now = () => world.clock.now()) => openLedger(world.store, { clock: { now } });

describe.each([
  ['two hours', 2 * HOUR],
  ['five days', 5 * DAY],
])('after a pass whose clock was %s ahead', (_, aheadMs) => {
  const ahead = (world) => ({ now: () => world.clock.now() + aheadMs });

  function record(world, results, clock = ahead(world)) {
    const { policy, now } = world.options(clock);
    const run = { invocations: [{ executionSuccessful: true, startTimeUtc: new Date(now()).toISOString() }] };
    return importUpload(
      { policy, now, ledger: ledgerOf(world, now) },
      readSarif([scanFile(results, run)], {}),
      SHOP_API,
    );
  }

  test.each(['poll', 'sweep', 'full'])('(a %s), triage is made and tickets open and close', async (pass) => {
    const world = await createWorld({ rules: RULES });
    await world.run();
    world.project.scan('SAST', [first]);
    await world.run(pass, ahead(world));
    world.clock.advance(MINUTE);
    world.project.scan('SAST', [second]);
    await world.run('poll');
    expect([statusesOf(world), world.triageOf(second).status]).toEqual([['Done', 'To Do'], 'to-be-fixed']);
    expect(await world.furtherWrites()).toEqual([]);
  });

  test('a sweep follows a ticket that a person closed, and makes up for a lost message', async () => {
    const world = await createWorld({ rules: RULES, lifecycle: { resolutions: { "Won't Do": 'intentional' } } });
    world.project.scan('SAST', [first]);
    await world.run('sweep', ahead(world));
    world.site.setStatus(world.tickets[0], 'Done', "Won't Do");
    await world.run('sweep');
    expect(world.triageOf(first).status).toBe('dismissed');

    await world.run('sweep', ahead(world));
    world.project.scan('SAST', [first, second]);
    await driveQueues(world).start('poll');
    await world.run('sweep');
    expect(world.ticketsOf(second)).toHaveLength(1);
  });

  test('status says so, and still shows what is held', async () => {
    const world = await createWorld({ rules: [DISMISS_TESTS], limits: { dismissalsPerProjectPerPass: 1 } });
    await world.run('sweep', ahead(world));
    world.project.scan('SAST', many(2, {}, 'src/test'));
    await world.attempt('poll');
    expect(await readStatus(ledgerOf(world))).toMatchObject({
      warnings: [expect.stringContaining('The last sweep pass is dated in the future')],
      problems: [expect.stringContaining('Dismissals are held')],
    });
  });

  test.each([true, false])('a claim waits out the search lag and then ends (it landed: %s)', async (afterEffect) => {
    const world = await createWorld({ rules: [TICKET_NEW] });
    world.project.scan('SAST', [first]);
    world.site.searchLagMs = 4 * MINUTE;
    world.jira.faults.push({ match: CREATE, answer: { status: 504 }, afterEffect });
    await world.attempt('full', ahead(world));
    for (let tries = 0; tries < 2; tries++) {
      expect((await world.attempt('sweep')).problems).toEqual([expect.stringContaining('may have been created')]);
      expect(world.writes()).toEqual([]);
      world.clock.advance(3 * MINUTE);
    }
    await world.run('sweep');
    expect([world.tickets.length, polarisComments(world, first).length]).toEqual([1, 1]);
  });

  test.each([true, false])('an unanswered triage call is made once (it landed: %s)', async (afterEffect) => {
    const world = await createWorld({ rules: [{ name: 'note', triage: { comment: 'Seen.' } }] });
    world.project.scan('SAST', [first]);
    world.polaris.faults.push({ match: /POST .*_actions\/triage/, answer: 'drop', afterEffect });
    await world.attempt('full', ahead(world));
    world.project.triage.set(first.id, { comment: 'A person' });
    world.clock.advance(MINUTE);
    await world.run('sweep');
    expect(polarisComments(world, first).filter((text) => text === 'Seen.')).toHaveLength(1);
  });

  test('its tickets count against the limit today, and not tomorrow', async () => {
    const world = await createWorld({ rules: [TICKET_NEW], limits: { ticketsPerProjectPerDay: 2 } });
    world.project.scan('SAST', [first, second, third]);
    await world.run('full', ahead(world));
    await world.run('full');
    expect(world.tickets).toHaveLength(2);
    world.clock.advance(DAY);
    await world.run('sweep');
    expect(world.tickets).toHaveLength(3);
  });

  test.each(['hold', 'release'])('a release frees its hold and no later one (the %s was ahead)', async (what) => {
    const world = await createWorld({ rules: [DISMISS_TESTS], limits: { dismissalsPerProjectPerPass: 1 } });
    const noise = many(4, {}, 'src/test');
    world.project.scan('SAST', noise.slice(0, 2));
    await world.attempt('full', what === 'hold' ? ahead(world) : {});
    const { now } = world.options(what === 'release' ? ahead(world) : {});
    await releaseProject(openLedger(world.store, { clock: { now }, savesCorrections: () => true }), 'shop/api', now());
    expect((await world.run('sweep')).triaged).toEqual({ dismiss: 2 });
    world.project.scan('SAST', noise);
    for (const wait of [MINUTE, aheadMs]) {
      world.clock.advance(wait);
      expect(await world.attempt()).toMatchObject({ triaged: {}, problems: [expect.stringContaining('are held')] });
    }
  });

  test('a later import is not taken for an older one', async () => {
    const world = await importWorld();
    await record(world, [code('a')]);
    await world.run('poll', ahead(world));
    world.clock.advance(MINUTE);
    await record(world, [code('b')], {});
    await world.run('poll');
    expect(statusesOf(world)).toEqual(['Done', 'To Do']);
  });

  test("a message does not sit out the sender's wait for longer than was asked", async () => {
    const world = await createWorld({ rules: [TICKET_NEW] });
    world.project.scan('SAST', [first]);
    const driver = driveQueues(world);
    await driver.start('full');
    const at = world.clock.now() + aheadMs;
    const renewed = { times: 1, notBefore: at + 5 * MINUTE, waitMs: 5 * MINUTE, why: 'A rate limit' };
    const [message] = driver.messages;
    message.body = JSON.stringify({ ...JSON.parse(message.body), sentAt: at, scanSeenAt: at, renewed });
    await driver.work(4 * MINUTE);
    expect(world.tickets).toEqual([]);
    await driver.work(2 * MINUTE);
    expect(world.tickets).toHaveLength(1);
  });

  test("today's digest is not repeated, and tomorrow's is sent", async () => {
    const world = await createWorld({ digest: { every: 'day', at: '08:00', slack: 'DIGEST_ALL' } });
    const chat = await startChat();
    onTestFinished(() => chat.close());
    world.secrets.DIGEST_ALL = `${chat.url}/slack/T0/s3cret`;
    const send = async (more) => (await sendDigests(digestInvocation(world.options(more))))[0].outcome;
    await send(ahead(world));
    world.project.scan('SAST', [first]);
    expect(await send()).toBe('done-before');
    world.clock.advance(DAY);
    expect(await send()).toBe('sent');
  });

  test('no time that it stored is read as in the future, apart from deadlines and the ends of waits', async () => {
    const rules = [DISMISS_TESTS, EXPLOITED, ...RULES];
    const limits = { dismissalsPerProjectPerPass: 1, ticketsPerDay: 6 };
    const world = withImports(await withSquore(await withFeeds(await createWorld({ imports: true, rules, limits }))));
    world.squore.site.addProject('ecu').analyse([violation('a.c')]);
    await record(world, [code('a'), code('b')]);
    world.project.scan('SAST', [first, second, third, ...many(2, {}, 'src/test')]);
    await world.attempt('full', ahead(world));
    await record(world, [code('b')]);
    world.project.scan('SCA', [sca('Lib', '1.0', 'CVE-2099-9999')]);
    world.project.scan('SAST', [{ ...second, excluded: true }, third, sast('src/More.java')]);
    for (const { id } of world.ticketsOf(third)) world.tickets.find((ticket) => ticket.id === id).archived = true;
    await world.attempt('sweep', ahead(world));

    const projectIds = (await world.ledger.projects.list()).map(({ key }) => key);
    const futureIn = (items, from) =>
      items.flatMap(({ pk, data }) =>
        [...data.matchAll(/"(\w+)":(\d{13})\b/g)].filter(([, , at]) => at > from).map(([, name]) => `${pk} ${name}`),
      );
    const stored = await Promise.all(allPartitions(projectIds).map((pk) => world.store.list(pk)));
    expect(new Set(futureIn(stored.flat(), world.clock.now() + HOUR)).size).toBeGreaterThan(40);
    const ledger = ledgerOf(world);
    const collections = [ledger, ...projectIds.map((id) => ledger.of(id))].flatMap(Object.entries);
    const read = await Promise.all(
      collections.map(async ([pk, collection]) => ({ pk, data: JSON.stringify((await collection.list?.()) ?? []) })),
    );
    expect(futureIn(read, world.clock.now() + HOUR).filter((name) => !/ (fixBy|until)$/.test(name))).toEqual([]);
    expect(futureIn(read, world.clock.now() + 3 * DAY).filter((name) => !name.endsWith(' fixBy'))).toEqual([]);
  });
});

test('a small difference between two clocks is believed, and a reader that may not write saves nothing', async () => {
  const world = await createWorld();
  const now = world.clock.now();
  await world.ledger.scansSeen.putMany([
    ['near', { at: now + 30_000 }],
    ['far', { at: now + HOUR }],
  ]);
  const timesIn = async ({ scansSeen }) =>
    Object.fromEntries((await scansSeen.list()).map(({ key, value }) => [key, value.at - now]));
  expect(await timesIn(ledgerOf(world, () => now))).toEqual({ near: 30_000, far: 0 });
  expect(await timesIn(world.ledger)).toEqual({ near: 30_000, far: HOUR });
});
