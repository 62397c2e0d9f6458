import { describe, expect, test } from 'vitest';
import { changed, sast, sca } from '../../sandbox/polaris/issues.ts';
import { DEADLINES, DISMISS, EXPLOITED, feedWorld, HOUR, LIKELY, withFeeds } from '../support/feeds.ts';
import { importWorld } from '../support/imports.ts';
import { packageResult } from '../support/sarif.ts';
import { DAY, MINUTE } from '../support/world.ts';

const [A, B] = ['CVE-2099-1001', 'CVE-2099-1002'];
const low = (cve) => sca(`Lib ${cve}`, '1.0', cve, { severity: 'low' });
const [a, b] = [low(A), low(B)];
const DISMISS_LOW = { name: 'low', when: { severity: 'low' }, triage: DISMISS };
const dismissing = (when) => ({ name: 'accepted', when, triage: DISMISS });
const onChange = (rule) => ({ ...rule, when: { ...rule.when, delta: ['new', 'worsened'] } });
const goDown = (world) => world.feeds.faults.push({ match: /./, times: Infinity, answer: { status: 503 } });

/** A pass whose only problems are the feeds that have no copy. */
async function runWithoutCopy(world, pass, afterMs = 0) {
  world.clock.advance(afterMs);
  const { problems } = await world.attempt(pass);
  expect(problems).not.toEqual([]);
  expect(problems).toEqual(problems.map(() => expect.stringMatching(/no copy.*answered 503/)));
}

/** Two scans, so that the findings are not new. */
function backlog(world, issues) {
  for (let scan = 0; scan < 2; scan++) world.project.scan('SCA', issues);
}

describe('what the conditions answer', () => {
  const issues = {
    listed: a,
    mild: b,
    unscored: low('CVE-2099-1003'),
    advisory: low('BDSA-2099-0001'),
    code: sast('src/Query.java'),
  };

  test.each([
    [{ knownExploited: true }, ['listed']],
    [{ knownExploited: false }, ['mild', 'unscored']],
    [{ not: { knownExploited: true } }, ['mild', 'unscored']],
    [{ minEpss: 0.5 }, ['listed']],
    [{ not: { minEpss: 0.5 } }, ['mild']],
  ])('%j holds for %j', async (when, names) => {
    const world = await feedWorld([dismissing(when)]);
    Object.assign(world.feeds, { exploited: [A], scores: new Map(Object.entries({ [A]: 0.5, [B]: 0.49999 })) });
    const { code, ...packages } = issues;
    world.project.scan('SCA', Object.values(packages));
    world.project.scan('SAST', [code]);
    await world.run();
    expect(Object.keys(issues).filter((name) => world.isDismissed(issues[name]))).toEqual(names);
  });

  test('they hold for imported findings too', async () => {
    const world = await withFeeds(await importWorld({ rules: [EXPLOITED] }));
    await world.imported([packageResult({ cve: A }), packageResult({ cve: B, name: 'other' })]);
    expect(world.tickets).toEqual([]);
    world.feeds.exploited.push(A);
    await world.after(23 * HOUR, 'poll');
    expect(world.tickets.map(({ fields }) => fields.summary)).toEqual([expect.stringContaining(A)]);
  });
});

describe('with no copy', () => {
  test.each([
    ['knownExploited: false', [dismissing({ knownExploited: false })]],
    ['not', [dismissing({ not: { minEpss: 0.5 } })]],
    ['a rule below one that gives a ticket', [EXPLOITED, DISMISS_LOW]],
    ['a rule below a stop', [{ name: 'keep', when: { any: [{ minEpss: 0.5 }] }, stop: true }, DISMISS_LOW]],
    [
      'a rule below one on both feeds',
      [{ name: 'keep', when: { knownExploited: true, minEpss: 0.5, not: { minEpss: 0.95 } }, stop: true }, DISMISS_LOW],
    ],
  ])('%s dismisses nothing until there is one', async (_, rules) => {
    const world = await feedWorld(rules);
    Object.assign(world.feeds, { exploited: [A], scores: new Map(Object.entries({ [A]: 0.9, [B]: 0.1 })) });
    goDown(world);
    world.project.scan('SCA', [a, b]);
    await runWithoutCopy(world, 'full');
    expect(world.writes()).toEqual([]);
    world.feeds.faults.length = 0;
    await world.after(5 * MINUTE, 'poll');
    expect([a, b].map(world.isDismissed)).toEqual([false, true]);
  });

  test('what every answer calls for is done, and the finding stays new for the rest', async () => {
    const serious = { name: 'serious', when: { severity: 'critical' }, ticket: true };
    const urgent = { ...onChange(EXPLOITED), ticket: { labels: ['urgent'] } };
    const world = await feedWorld([urgent, LIKELY, serious, DEADLINES]);
    const [critical, code] = [sca('Parser', '1.0', B, { severity: 'critical' }), sast('src/Query.java')];
    world.feeds.exploited = [A];
    goDown(world);
    world.project.scan('SCA', [a, critical]);
    world.project.scan('SAST', [code]);
    await runWithoutCopy(world, 'full');
    expect([a, critical].map((issue) => world.ticketsOf(issue).length)).toEqual([0, 1]);
    expect([a, critical, code].map(world.daysToFix)).toEqual([undefined, undefined, 90]);
    world.project.scan('SCA', [a, critical]);
    await runWithoutCopy(world, 'poll', 5 * MINUTE);
    world.feeds.faults.length = 0;
    await world.after(5 * MINUTE, 'poll');
    expect([world.tickets.length, ...[a, critical].map(world.daysToFix)]).toEqual([2, 3, 90]);
  });

  test('a part that is missing from the ledger is no answer either', async () => {
    const world = await feedWorld([dismissing({ knownExploited: false })]);
    await world.run();
    await world.ledger.feedParts.delete(['kev 1 0']);
    world.project.scan('SCA', [a]);
    await world.after(HOUR);
    expect(world.isDismissed(a)).toBe(false);
    await world.after(DAY);
    expect(world.isDismissed(a)).toBe(true);
  });
});

describe('a finding that worsens by a feed', () => {
  const CHANGES = [
    ['enters the catalogue', EXPLOITED, (feeds) => feeds.exploited.push(A), 4],
    ['passes a minEpss', LIKELY, (feeds) => feeds.scores.set(A, 0.6), 8],
  ];

  test.each(CHANGES)(
    'one that %s gets its ticket and an earlier deadline within a day',
    async (_, rule, change, days) => {
      const world = await feedWorld([onChange(rule), DEADLINES]);
      backlog(world, [a, b]);
      await world.run();
      change(world.feeds);
      // The daily full read is not due before the next download.
      await world.after(20 * HOUR, 'full');
      expect([world.tickets.length, world.daysToFix(a)]).toEqual([0, 90]);
      await world.after(3 * HOUR, 'poll');
      expect([world.ticketsOf(a).length, world.tickets.length, ...[a, b].map(world.daysToFix)]).toEqual([
        1,
        1,
        days,
        90,
      ]);
      expect((await world.ledger.of(world.project.id).history.get(a.id)).value).toContainEqual(
        expect.objectContaining({ reason: expect.stringMatching(/^risk has risen/) }),
      );
      expect(await world.furtherWrites()).toEqual([]);
    },
  );

  test('so does one that a poll met first, or whose advisory gains an exploited CVE', async () => {
    const world = await feedWorld([onChange(EXPLOITED)]);
    world.feeds.exploited = [B];
    await world.run();
    const advisory = low('BDSA-2099-0001');
    world.project.scan('SCA', [a, advisory]);
    await world.after(HOUR, 'poll');
    const linked = changed(advisory, { 'linked-vulnerability-id': B });
    world.project.scan('SCA', [a, linked]);
    world.feeds.exploited.push(A);
    await world.after(DAY);
    expect([a, advisory].map((issue) => world.ticketsOf(issue).length)).toEqual([1, 1]);
  });

  test.each([false, true])(
    'a new condition or threshold makes nothing worsened (feeds down at first: %s)',
    async (isDown) => {
      const world = await feedWorld([{ ...LIKELY, when: { minEpss: 0.9 } }, DEADLINES].slice(isDown ? 1 : 0));
      Object.assign(world.feeds, { exploited: [A], scores: new Map([[A, 0.6]]) });
      backlog(world, [a, b]);
      await world.run();
      if (isDown) goDown(world);
      world.settings.rules = [onChange(EXPLOITED), onChange(LIKELY), DEADLINES];
      await (isDown ? runWithoutCopy(world, 'sweep', HOUR) : world.after(HOUR));
      world.feeds.faults.length = 0;
      await world.after(HOUR);
      expect([world.tickets, world.daysToFix(a)]).toEqual([[], 90]);
      world.feeds.exploited.push(B);
      await world.after(DAY);
      expect([a, b].map((issue) => world.ticketsOf(issue).length)).toEqual([0, 1]);
    },
  );

  test.each([
    ['its own condition', [dismissing({ knownExploited: false }), EXPLOITED]],
    ['its own "not"', [dismissing({ severity: 'low', not: { knownExploited: true } }), EXPLOITED]],
    ['an earlier rule', [onChange(EXPLOITED), DISMISS_LOW]],
  ])('a dismissal that no longer fits by %s is withdrawn', async (_, rules) => {
    const world = await feedWorld(rules);
    backlog(world, [a, b]);
    await world.run();
    expect([a, b].map(world.isDismissed)).toEqual([true, true]);
    world.feeds.exploited.push(A);
    await world.after(DAY);
    expect([...[a, b].map(world.isDismissed), world.ticketsOf(a).length, world.daysToFix(a)]).toEqual([
      false,
      true,
      1,
      4,
    ]);
    expect(await world.furtherWrites()).toEqual([]);
  });

  test("a dismissal by a rule above, a person's dismissal and a person's deadline all stand", async () => {
    const c = low('CVE-2099-1003');
    const world = await feedWorld([dismissing({ vulnerability: A }), EXPLOITED, DEADLINES]);
    backlog(world, [a, b, c]);
    await world.run();
    world.clock.advance(HOUR);
    world.project.triage.set(b.id, { 'dismissal-reason': 'false-positive' });
    world.project.triage.set(c.id, { 'fix-by': '2026-04-01T12:00:00.000Z' });
    world.feeds.exploited.push(A, B, 'CVE-2099-1003');
    await world.after(DAY);
    expect([...[a, b].map(world.isDismissed), world.daysToFix(c), world.tickets.length]).toEqual([true, true, 30, 1]);
  });
});
