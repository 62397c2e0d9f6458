import { expect, test } from 'vitest';
import { checkFeed } from '../../cli/commands/doctor.ts';
import { readQuery } from '../../cli/commands/explain-query.ts';
import { explainFindings, matchLines } from '../../cli/commands/explain.ts';
import { readStatus } from '../../cli/commands/status.ts';
import { collect } from '../../cli/doctor/check.ts';
import { makePlan } from '../../cli/plan/plan.ts';
import { metricsOf } from '../../functions/lib/runtime/aws/metrics.ts';
import { sca } from '../../sandbox/polaris/issues.ts';
import { createDesktop } from '../support/command.ts';
import { DEADLINES, EXPLOITED, feedWorld, LIKELY, withFeeds } from '../support/feeds.ts';
import { DAY } from '../support/world.ts';

const [listed, other] = ['CVE-2099-9999', 'CVE-2099-1001'].map((cve) => sca(`Lib ${cve}`, '1.0', cve));
const DOWN = { match: /./, times: Infinity, answer: { status: 503 } };

async function scanned() {
  const world = await feedWorld([EXPLOITED, LIKELY]);
  world.project.scan('SCA', [listed, other]);
  return world;
}

async function explained(world, { id }) {
  const query = readQuery(id);
  return matchLines(query, (await explainFindings(world.options(), query)).explanations).join('\n');
}

test('plan downloads the feeds while the ledger has no current copy, and keeps nothing', async () => {
  const world = await scanned();
  const { steps } = await makePlan(world.options());
  expect(steps.filter(({ kind }) => kind === 'ticket')).toMatchObject([
    { reason: 'known to be exploited', findings: [{ id: listed.id }] },
  ]);
  expect([await world.ledger.feeds.list(), await world.ledger.feedParts.list()]).toEqual([[], []]);

  await world.run();
  world.feeds.exploited.push('CVE-2099-1001');
  world.feeds.log.length = 0;
  expect([(await makePlan(world.options())).totals.tickets, world.feedRequests()]).toEqual([0, []]);
  world.clock.advance(DAY);
  expect((await makePlan(world.options())).totals.tickets).toBe(1);
});

test('explain says what the feeds know of each CVE', async () => {
  const world = await scanned();
  expect(await explained(world, listed)).toMatch(
    /9999: known to be exploited; EPSS score 0\.9\.[^]*yes +EPSS score is at least 0\.5/,
  );
  expect(await explained(world, other)).toMatch(/1001: not known to be exploited; no EPSS score\.[^]*unknown +EPSS/);
});

test('plan, explain, run and status say that there is no copy, status for as long as the policy uses the feed', async () => {
  const world = await scanned();
  world.feeds.faults.push({ ...DOWN });
  const both = [expect.stringMatching(/no copy of CISA.*503/), expect.stringMatching(/no copy of the EPSS.*503/)];
  expect(await makePlan(world.options())).toMatchObject({ steps: [], warnings: [], problems: both });
  expect(await explained(world, listed)).toContain("there is no copy of CISA's catalogue");
  expect((await world.attempt()).problems).toEqual(both);
  expect((await readStatus(world.ledger)).problems).toEqual(both);
  world.settings.rules = [DEADLINES];
  await world.run('poll');
  expect((await readStatus(world.ledger)).problems).toEqual([]);
});

test('a feed without a copy fails the commands, and counts for the alarm', async () => {
  const desktop = await withFeeds(await createDesktop({ rules: [EXPLOITED] }));
  desktop.feeds.faults.push({ ...DOWN });
  for (const command of ['plan', 'run', 'status'])
    expect(await desktop.command([command])).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("Problem: There is no copy of CISA's catalogue"),
    });
  await desktop.attempt('poll');
  expect(desktop.events.flatMap(metricsOf)).toContainEqual(['HeldForPerson', 1]);
});

test('doctor warns of a threshold that nothing reaches', async () => {
  const world = await feedWorld([LIKELY, { ...LIKELY, name: 'sure', when: { minEpss: 1 } }]);
  const checks = await collect(checkFeed(world.options().policy, 'epss'));
  expect(checks.map(({ level }) => level)).toEqual(['ok', 'ok', 'warning']);
});

test('doctor reads each feed in use, and fails on one that is down', async () => {
  const desktop = await withFeeds(await createDesktop({ rules: [EXPLOITED, LIKELY] }));
  desktop.project.scan('SCA', [listed]);
  desktop.feeds.faults.push({ ...DOWN, match: /epss/ });
  const { code, stdout } = await desktop.command(['doctor']);
  expect(stdout).toMatch(/^ok +Read CISA's catalogue.*1 CVE\.$/m);
  expect([code, stdout.match(/^failed.*/gm)]).toEqual([1, [expect.stringContaining('503. Check feeds.epss')]]);
});
