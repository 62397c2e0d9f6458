import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { parseFeed } from '../../functions/lib/sources/feeds.ts';
import { policySchema } from '../../functions/lib/policy/schema.ts';
import { catalogueFile, scoresFile } from '../../sandbox/feeds.ts';
import { sast, sca } from '../../sandbox/polaris/issues.ts';
import { DEADLINES, EXPLOITED, feedWorld, HOUR, LIKELY, watchingFeeds } from '../support/feeds.ts';
import { makePlan } from '../../cli/plan/plan.ts';
import { problemsOf } from '../support/lifecycle.ts';
import { crashing, DAY, MINUTE } from '../support/world.ts';

const cves = (count) => Array.from({ length: count }, (_, index) => `CVE-2099-${10_000 + index}`);
const library = sca('Lib', '1.0', 'CVE-2099-10000');
const served = (body) => ({ status: 200, body });

describe('reading the files', () => {
  test('takes scores with an exponent, other line ends and other columns, packed or plain', () => {
    const text =
      '\uFEFF#model_version:v1\r\npercentile,cve,epss\r\n0.1,CVE-2099-0001,5e-05\r\n1,CVE-2099-1234567,1.0\r\n';
    for (const bytes of [Buffer.from(text), gzipSync(text)])
      expect(Object.fromEntries(parseFeed('epss', bytes))).toEqual({ 'CVE-2099-0001': 0.00005, 'CVE-2099-1234567': 1 });
  });

  test('leaves out a stray bad row, and takes no empty score for 0', () => {
    const bytes = Buffer.from('cve,epss\nCVE-2099-0001,0.2\nCVE-2099-0002,\n');
    expect([...parseFeed('epss', bytes).keys()]).toEqual(['CVE-2099-0001']);
  });

  test.each([
    ['kev', catalogueFile(cves(5)).slice(0, -40), 'cut off'],
    ['kev', '<html>Sign in</html>', 'not JSON'],
    ['kev', catalogueFile([]), 'empty'],
    ['kev', catalogueFile(cves(2)).replace('"count":2', '"count":9'), 'lists 2 of its 9'],
    ['epss', scoresFile(cves(50).map((cve) => [cve, 0.1])).subarray(0, -12), 'cannot be unpacked'],
    ['epss', scoresFile(cves(50).map((cve) => [cve, 42])), '50 of its entries cannot be read'],
    ['epss', '<html>Sign in</html>', 'not CSV'],
    ['epss', '', 'empty'],
  ])('refuses a bad %s file (%#)', (feed, file, words) => {
    expect(() => parseFeed(feed, Buffer.from(file))).toThrow(words);
  });

  test.each([
    [{ rules: [{ ...LIKELY, ticket: false, when: { minEpss: 50 } }] }, '<=1'],
    [{ feeds: { kev: 'http://mirror.example.com/kev.json' } }, 'https://'],
    [{ feeds: { epss: 'https://me:secret@mirror.example.com/epss.gz' } }, 'without a user name'],
  ])('the policy refuses %j', (settings, words) => {
    const { error } = policySchema.safeParse({ imports: true, rules: [], ...settings });
    expect(error.issues.map(({ message }) => message)).toEqual([expect.stringContaining(words)]);
  });
});

describe('cost', () => {
  test.each([
    [[DEADLINES, { ...EXPLOITED, enabled: false }], []],
    [[EXPLOITED], ['/kev.json']],
    [[LIKELY], ['/epss-current.csv.gz', '/epss-dated.csv.gz']],
  ])('only a feed that a rule uses is touched, and with no credential (%#)', async (rules, paths) => {
    const world = await feedWorld(rules);
    world.project.scan('SCA', [library]);
    const { seen, store } = watchingFeeds(world.store);
    await world.run('full', { store });
    expect([world.feedRequests(), seen.calls > 0]).toEqual([paths, paths.length > 0]);
    expect(JSON.stringify(world.feeds.log.map(({ request }) => request.headers))).not.toMatch(/auth|token|cookie/i);
  });

  test('a feed is downloaded once a day, and a pass reads only the parts for its CVEs', async () => {
    const world = await feedWorld([EXPLOITED, LIKELY]);
    world.feeds.scores = new Map(cves(5000).map((cve) => [cve, 0.1]));
    world.project.scan('SAST', [sast('src/Query.java')]);
    await world.run();
    world.project.scan('SCA', [library]);
    const { seen, store } = watchingFeeds(world.store);
    await world.after(22 * HOUR, 'poll', { store });
    expect([world.feedRequests(), seen.keys]).toEqual([[], ['kev 1 0', 'epss 16 0']]);
    const outcome = await world.after(HOUR, 'poll');
    expect([world.feedRequests().length, outcome.projects]).toEqual([3, 0]);
  });

  test('a sweep of a project with a ticket for an exploited finding stays quiet', async () => {
    const world = await feedWorld([EXPLOITED]);
    world.feeds.exploited = ['CVE-2099-10000'];
    world.project.scan('SCA', [library]);
    await world.run();
    const { seen, store } = watchingFeeds(world.store);
    await world.after(HOUR, 'sweep', { store });
    const reads = world.polaris.log.filter(({ request }) => request.query.has('projectId'));
    expect([world.tickets.length, reads.length, world.jira.log.length, seen]).toEqual([
      1,
      2,
      2,
      { keys: [], calls: 1 },
    ]);
  });

  test('a copy that has outgrown its parts leaves none of the old ones', async () => {
    const world = await feedWorld([EXPLOITED]);
    await world.run();
    world.feeds.exploited = cves(500);
    await world.after(DAY);
    expect((await world.ledger.feedParts.list()).map(({ key }) => key)).toEqual(['kev 2 0', 'kev 2 1']);
  });
});

describe('a feed that fails', () => {
  test.each([
    ['is down', { status: 503 }, 'answered 503'],
    ['drops the connection', 'drop', 'Could not reach the feed'],
    ['is cut off', served(catalogueFile(cves(20)).slice(0, 300)), 'cut off'],
    ['is far smaller', served(catalogueFile(cves(20).slice(10))), 'shrunk from 20 entries to 10'],
    ['redirects in a circle', { status: 302, headers: { location: '/kev.json' } }, 'more than 5 times'],
    ['redirects to another scheme', { status: 302, headers: { location: 'data:,x' } }, 'not plain https'],
  ])('one that %s leaves the last copy in use, and is a problem once that is stale', async (_, answer, words) => {
    const world = await feedWorld([EXPLOITED]);
    world.feeds.exploited = cves(20);
    await world.run();
    world.feeds.faults.push({ match: /kev/, times: Infinity, answer });
    expect((await world.after(DAY)).warnings).toEqual([]);
    world.project.scan('SCA', [library]);
    await world.after(5 * MINUTE, 'poll');
    expect([world.feedRequests(), world.daysToFix(library)]).toEqual([[], 4]);
    world.clock.advance(DAY);
    const stale = [expect.stringMatching(`2 days old.*${words}`)];
    for (const pass of ['sweep', 'poll']) expect((await world.attempt(pass)).problems).toEqual(stale);
    expect([await problemsOf(world), (await makePlan(world.options())).problems]).toEqual([stale, stale]);
    world.feeds.faults.length = 0;
    expect([(await world.after(HOUR)).warnings, await problemsOf(world)]).toEqual([[], []]);
  });

  test('a smaller file is taken from a new address', async () => {
    const world = await feedWorld([EXPLOITED]);
    world.feeds.exploited = cves(20);
    await world.run();
    world.settings.feeds = { kev: `${world.feeds.url}/own.json` };
    world.feeds.faults.push({ match: /own/, answer: served(catalogueFile(cves(2))) });
    await world.after(MINUTE, 'poll');
    expect((await world.ledger.feeds.get('kev')).value.copy.entries).toBe(2);
  });

  test('a mirror that no longer changes is a problem', async () => {
    const world = await feedWorld([EXPLOITED]);
    await world.run();
    world.clock.advance(31 * DAY);
    const frozen = [expect.stringContaining('has not changed for 31 days')];
    expect([(await world.attempt('sweep')).problems, await problemsOf(world)]).toEqual([frozen, frozen]);
  });

  test('the projects are queued before a download begins', async () => {
    const world = await feedWorld([EXPLOITED]);
    await world.run();
    world.events.length = 0;
    let before;
    world.feeds.faults.push({ match: /kev/, before: () => (before = world.events.map(({ type }) => type)) });
    await world.after(DAY);
    expect(before).toContain('polled');
  });

  test.each(['feeds', 'feedParts'])(
    'a ledger that does not take "%s" is a problem, and stops no pass',
    async (partition) => {
      const world = await feedWorld([EXPLOITED]);
      world.feeds.exploited = ['CVE-2099-10000'];
      world.project.scan('SCA', [library]);
      const { problems, projects } = await world.attempt('full', {
        store: crashing(world.store, ({ pk }) => pk === partition),
      });
      expect([problems, projects, world.tickets]).toEqual([[expect.stringContaining('Crashed')], 1, []]);
      expect(await problemsOf(world)).toEqual([expect.stringContaining('There is no copy')]);
      await world.after(5 * MINUTE, 'poll');
      expect(world.tickets).toHaveLength(1);
    },
  );
});
