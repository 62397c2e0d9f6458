import { expect, onTestFinished, test } from 'vitest';
import { allPartitions } from './support/store.ts';
import { uploadToken } from '../functions/webhook/request.ts';
import { startChat } from '../sandbox/chat.ts';
import { issue } from '../sandbox/coverity/issues.ts';
import { sca } from '../sandbox/polaris/issues.ts';
import { withCoverity } from './support/coverity.ts';
import { EXPLOITED, withFeeds } from './support/feeds.ts';
import { copyleft, harmless, LISTED } from './support/licences.ts';
import { problemsOf, RULES } from './support/lifecycle.ts';
import { loadRelease } from './support/releases.ts';
import { collectWrites, expectRoundTrips } from './support/round-trip.ts';
import { sarifLog, sarifResult, sarifRun } from './support/sarif.ts';
import { violation, withSquore } from './support/squore.ts';
import { deliver, issueEvent, scanCall, uploadCall } from './support/webhooks.ts';
import { createWorld, DAY, DISMISS_TESTS, many, MINUTE } from './support/world.ts';

const code = (name) => sarifResult({ uri: `src/${name}.js`, snippet: `eval(${name})` });
const upload = (...results) => uploadCall(sarifLog(sarifRun(results)), { project: 'web' });
const [stays, goes, deleted] = many(3);
const library = sca('Lib', '1.0', 'CVE-2099-1000');

/** Every source and feature of the last release, after a few days in which it met some trouble. */
async function released() {
  const old = await loadRelease('ee62eae');
  const world = await createWorld({
    imports: true,
    polaris: { licenses: LISTED },
    jira: { assignee: 'lee@example.com' },
    digest: { every: 'day', slack: 'DIGEST_ALL' },
    limits: { dismissalsPerProjectPerPass: 1, ticketsPerDay: 5 },
    routes: [{ when: { codeOwner: '@shop/api' }, labels: ['api'] }],
    rules: [
      DISMISS_TESTS,
      EXPLOITED,
      { name: 'public', when: { source: 'polaris', label: 'public' }, triage: { owner: 'dana@example.com' } },
      { name: 'all', triage: { fixBy: '30d' } },
      ...RULES,
    ],
  });
  await withCoverity(await withSquore(await withFeeds(world)));
  const chat = await startChat();
  onTestFinished(() => chat.close());
  world.secrets.DIGEST_ALL = `${chat.url}/slack/T0/s3cret`;
  world.tenant.addUser('dana@example.com');
  world.site.addUser('id-lee', { email: 'lee@example.com' });
  world.tenant.applications.shop = { labels: ['public'] };
  world.feeds.exploited = ['CVE-2099-1000'];
  const items = collectWrites(world);
  const ecu = world.squore.site.addProject('ecu');
  const engine = world.coverity.site.addProject('shop', 'engine');

  function byRelease(start) {
    world.clock.advance(10 * MINUTE);
    return old.outcomeOf(world.options({ policy: old.policySchema.parse(world.source) }), start);
  }
  const pass = (name) => byRelease((host) => host.startPass(name));
  const call = (event) => byRelease(async (host) => expect((await host.webhook(event)).statusCode).toBeLessThan(300));
  function scan(files, polarisFindings) {
    world.project.scan('SAST', polarisFindings);
    ecu.analyse(files.map((name) => violation(`${name}.c`)));
    engine.scan(files.map((name) => issue(`src/${name}.java`)));
    return call(upload(...files.map(code)));
  }

  world.project.scan('SCA', [library], { components: [harmless, copyleft] });
  await scan(['a', 'b', 'c'], [stays, goes, deleted, ...many(2, {}, 'src/test')]);
  const checkout = { repository: 'https://github.com/shop/api', commit: 'a'.repeat(40), codeowners: '* @shop/api' };
  const names = { application: 'shop', project: 'api' };
  const authorization = `Bearer ${uploadToken(world.secrets.UPLOAD_SECRET, names)}`;
  await call(scanCall({ ...names, ...checkout }, { authorization }));
  await pass('full');
  const ledger = old.openLedger(world.store);
  await ledger.releases.put(world.project.id, { at: world.clock.now(), tickets: [] });
  for (let day = 0; day < 4; day++) {
    world.clock.advance(DAY);
    await pass('sweep');
  }
  world.squore.server.faults.push({ match: /./, times: Infinity, answer: { status: 400 } });
  await pass('sweep');
  world.squore.server.faults.length = 0;
  await scan(['a', 'b'], [stays, deleted, ...many(2, {}, 'src/test')]);
  await pass('poll');
  const [ticket] = world.ticketsOf(deleted);
  world.tickets.splice(world.tickets.indexOf(ticket), 1);
  await call(issueEvent(ticket, 'deleted'));
  await byRelease((host) => host.digest());
  for (const name of ['sweep', 'full', 'sweep']) await pass(name);
  return Object.assign(world, { items, oldLedger: ledger, ecu, engine });
}

/** The kinds that only a timeout, a backlog, a directory or an unusual site leads to. */
async function addRareItems({ oldLedger, project, clock }) {
  const at = clock.now();
  const bookmarks = await oldLedger.of(project.id).bookmarks.put({ new: { ids: ['A'], position: '2' } });
  await oldLedger.slowReads.put(project.id, { bookmarks, maxFindings: 500 });
  await oldLedger.visits.put(`${project.id} sweep`, { at });
  await oldLedger.groups.put('leads', { members: ['lee'], syncedAt: at, triedAt: at, policyHash: 'p', staleAt: at });
  await oldLedger.learned.put('https://polaris.example.com', { triageSelector: 'issue', triageGuards: ['status'] });
}

test('every kind of item that the last release wrote is read, and stored again as it was', async () => {
  const world = await released();
  await addRareItems(world);
  const kindOf = (pk) => pk.split('#')[0];
  expect(new Set(world.items.map(({ pk }) => kindOf(pk)))).toEqual(new Set(allPartitions(['any']).map(kindOf)));
  await expectRoundTrips(world.items);
});

test("the last release's snapshots and kept triage lead to no write, and later scans are compared with them", async () => {
  const world = await released();
  const before = world.items.length;
  expect([await world.furtherWrites(), await problemsOf(world)]).toEqual([[], []]);
  expect(world.items.slice(before).filter(({ pk }) => /^(keptTriage|history|snapshots)#/.test(pk))).toEqual([]);

  async function scanned(...files) {
    world.clock.advance(DAY);
    world.ecu.analyse(files.map((name) => violation(`${name}.c`)));
    world.engine.scan(files.map((name) => issue(`src/${name}.java`)));
    const outcomes = [await deliver(world, upload(...files.map(code))), await world.run('poll')];
    return {
      opened: outcomes.flatMap(({ ticketsOpened }) => ticketsOpened).length,
      changes: outcomes.flatMap(({ ticketsChanged }) => ticketsChanged).map(({ change }) => change),
    };
  }
  expect(await scanned('a')).toEqual({ opened: 0, changes: ['closed', 'closed', 'closed'] });
  expect(await scanned('a', 'c')).toEqual({ opened: 0, changes: ['reopened', 'reopened', 'reopened'] });
  expect(await scanned('a', 'c', 'new')).toEqual({ opened: 3, changes: [] });
});
