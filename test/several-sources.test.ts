import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { explainFindings } from '../cli/commands/explain.ts';
import { readQuery } from '../cli/commands/explain-query.ts';
import { releaseProject } from '../cli/commands/release.ts';
import { readStatus } from '../cli/commands/status.ts';
import { previewUndo } from '../cli/commands/undo.ts';
import { makePlan } from '../cli/plan/plan.ts';
import { digestInvocation, readOnlyInvocation } from '../cli/read-only.ts';
import { writeReport } from '../cli/commands/report.ts';
import { previewDigests, sendDigests } from '../functions/digest/digest.ts';
import { startChat } from '../sandbox/chat.ts';
import { issue } from '../sandbox/coverity/issues.ts';
import { sast } from '../sandbox/polaris/issues.ts';
import { createDesktop } from './support/command.ts';
import { coverityWorld, idOf } from './support/coverity.ts';
import { EXPLOITED, withFeeds } from './support/feeds.ts';
import { importWorld, scanCallWithToken, scanFile, SHOP_API, withImports } from './support/imports.ts';
import { driveQueues } from './support/queue-driver.ts';
import { packageResult, sarifResult } from './support/sarif.ts';
import { violation, withSquore } from './support/squore.ts';
import { scratch } from './support/synthesize.ts';
import { deliver, scanCall } from './support/webhooks.ts';
import { createWorld, DAY, many, MINUTE } from './support/world.ts';

const DEADLINES = { name: 'deadlines', triage: { fixBy: '30d' }, ticket: true };
const always = (answer) => ({ match: /./, times: Infinity, answer });

/** Polaris and imports each have a project shop/api, with one finding in src/a.js. */
async function twoSources(settings = {}) {
  const world = await importWorld({ polaris: {}, rules: [DEADLINES], ...settings });
  world.project.scan('SAST', [sast('src/a.js')]);
  await world.record(scanFile([sarifResult({ uri: 'src/a.js' })]));
  return world;
}

const statusOf = (world) => readStatus(world.ledger, undefined);
const bodyOf = ({ answers: [{ body }] }) => JSON.parse(body);

describe('a source that is down', () => {
  function hang(world) {
    world.settings.polaris = { timeout: '0.05s' };
    world.polaris.faults.push(always('hang'));
  }

  test.each([
    ['Polaris answered 503', (world) => world.polaris.faults.push(always({ status: 503 }))],
    ['Polaris rejected POLARIS_API_TOKEN', (world) => (world.secrets.POLARIS_API_TOKEN = 'wrong')],
    ['POLARIS_API_TOKEN is not set', (world) => delete world.secrets.POLARIS_API_TOKEN],
    ['no answer within', hang],
  ])('holds up no other, and is named everywhere: %s', async (cause, bringDown) => {
    const world = await twoSources({ digest: { slack: 'DIGEST_ALL' } });
    const { POLARIS_API_TOKEN } = world.secrets;
    bringDown(world);
    const problems = [expect.stringContaining(cause)];
    expect(await world.attempt('sweep')).toMatchObject({
      problems,
      ticketsOpened: [{ project: 'shop/api' }],
    });
    world.settings.rules = [];
    world.clock.advance(MINUTE);

    const out = join(scratch(), 'report.html');
    const [status, plan, report, explained, undoing, [digest], hook] = await Promise.all([
      statusOf(world),
      makePlan(world.options()),
      writeReport(world.options(), out, 'html'),
      explainFindings(world.options(), readQuery('a.js')),
      previewUndo(world.options(), 'deadlines'),
      previewDigests(readOnlyInvocation(world.options())),
      deliver(world, scanCall(SHOP_API)),
      // It is not known that there is no such project.
      expect(makePlan(world.options({ only: { project: 'web' } }))).rejects.toThrow(cause),
    ]);
    expect(status).toMatchObject({ problems, lastPasses: { sweep: expect.any(String) } });
    expect(plan).toMatchObject({ problems, findingsRead: 1, isPartial: true });
    expect(report).toMatchObject({ problems, findings: 1 });
    expect(readFileSync(out, 'utf8')).toMatch(/This report is incomplete.*Nothing from Polaris is included/);
    expect(explained).toMatchObject({ problems, explanations: [{ project: 'shop/api' }] });
    expect(undoing).toMatchObject({ problems, changes: [{ project: 'shop/api' }] });
    expect(digest.message).toMatchObject({
      title: 'Security findings: 1 new',
      caveat: 'Polaris could not be read, so this may be incomplete.',
    });
    expect(bodyOf(hook)).toMatchObject({
      sources: ['import'],
      warnings: [expect.stringMatching(/^Polaris could not/)],
    });

    world.polaris.faults.length = 0;
    world.settings.polaris = {};
    Object.assign(world.secrets, { POLARIS_API_TOKEN });
    await world.run('sweep');
    expect((await statusOf(world)).problems).toEqual([]);
  });

  test('is not taken for one without projects', async () => {
    const world = await twoSources();
    await world.run();
    world.clock.advance(MINUTE);
    world.secrets.POLARIS_API_TOKEN = 'wrong';
    await world.attempt('sweep');
    expect([world.writes(), (await statusOf(world)).projects]).toEqual([[], 2]);
    expect((await deliver(world, scanCall({ ...SHOP_API, project: 'web' }))).statuses).toEqual([503]);
    expect((await makePlan(world.options({ only: { source: 'import' } }))).problems).toEqual([]);
  });

  test('is left out alone if its token dies in the middle of a command', async () => {
    const world = await twoSources();
    world.polaris.faults.push({
      match: /findings/,
      before: () => (world.secrets.POLARIS_API_TOKEN = 'wrong'),
      answer: { status: 401 },
    });
    expect(await makePlan(world.options())).toMatchObject({
      findingsRead: 1,
      problems: [expect.stringMatching(/^Nothing from Polaris is included. Polaris rejected/)],
    });
  });

  test('is not waited for in each of its queued projects, and is taken up again', async () => {
    const world = await twoSources({ polaris: { timeout: '0.2s' }, rules: [{ ...DEADLINES, triage: undefined }] });
    for (let index = 0; index < 20; index++) world.tenant.addProject('shop', `p${index}`);
    const driver = driveQueues(world);
    await driver.start('full');
    world.polaris.log.length = 0;
    world.polaris.faults.push(always('hang'));
    await driver.work(1);
    expect(world.tickets).toHaveLength(1);
    expect(world.polaris.log.length).toBeLessThan(20);
    world.polaris.faults.length = 0;
    await driver.work();
    expect([world.tickets.length, driver.deadLetters]).toEqual([2, []]);
  });

  test('does not keep "run" from starting on the others', async () => {
    const world = await twoSources({ polaris: { timeout: '3s' } });
    world.polaris.faults.push({ match: /./, answer: 'hang' });
    await world.run('sweep');
    const types = world.events.map(({ type }) => type);
    expect([types.indexOf('evaluated') < types.indexOf('polled'), world.tickets.length]).toEqual([true, 2]);
  });

  test("does not keep a feed's news from the others", async () => {
    const world = await withFeeds(await twoSources({ rules: [EXPLOITED] }));
    await world.record(scanFile([packageResult({ cve: 'CVE-2099-10000' })], { scanner: 'Trivy' }));
    await world.run();
    delete world.secrets.POLARIS_API_TOKEN;
    // The feed is due, and the daily full read is not.
    world.clock.advance(DAY - 30 * MINUTE);
    world.feeds.exploited.push('CVE-2099-10000');
    await world.attempt('sweep');
    expect(world.tickets).toHaveLength(1);
  });

  test("has its new findings in the next digest, and is no concern of another source's channel", async () => {
    const routes = [{ when: { source: 'import' }, digest: { slack: 'DIGEST_IMPORTS' } }];
    const world = await twoSources({ digest: { every: 'day', slack: 'DIGEST_ALL' }, routes });
    const chat = await startChat();
    onTestFinished(() => chat.close());
    Object.assign(world.secrets, { DIGEST_ALL: `${chat.url}/slack/T0/a`, DIGEST_IMPORTS: `${chat.url}/slack/T0/b` });
    const send = async (secrets) => {
      Object.assign(world.secrets, secrets);
      world.clock.advance(MINUTE);
      return (await sendDigests(digestInvocation(world.options()))).map(({ outcome }) => outcome);
    };
    const { POLARIS_API_TOKEN } = world.secrets;
    expect(await send({ POLARIS_API_TOKEN: 'wrong' })).toEqual(['failed', 'sent']);
    expect(await send({ POLARIS_API_TOKEN })).toEqual(['done-before', 'sent']);
    expect(chat.posts.map(({ body }) => JSON.stringify(body).match(/shop\/api[^,"]*|could not/g))).toEqual([
      ['shop/api)'],
      ['shop/api)'],
    ]);
  });

  test('leaves "serve" running, and makes the commands exit with 1', async () => {
    const desktop = withImports(await createDesktop({ imports: true, rules: [DEADLINES] }));
    writeFileSync(join(desktop.cwd, 'a.sarif'), scanFile([sarifResult()]).bytes);
    delete desktop.secrets.POLARIS_API_TOKEN;
    const server = desktop.launch(['serve', '--port', '0']);
    await vi.waitFor(() => expect(server.stderr).toContain('pass failed: POLARIS_API_TOKEN is not set'), 20_000);
    await desktop.command(['import', 'a.sarif', '--project', 'shop/api']);
    await vi.waitFor(() => expect(server.stdout).toContain('shop/api: SEC-1 opened'), 20_000);
    const ended = await Promise.all(
      [['status'], ['plan'], ['plan', '--source', 'import']].map((args) => desktop.command(args)),
    );
    expect(ended.map(({ code }) => code)).toEqual([1, 1, 0]);
    server.child.kill('SIGINT');
    expect((await server.ended).code).toBe(0);
  });
});

describe('projects of one name', () => {
  /** Names are marked once a policy has Coverity or Squore. */
  async function threeSources(settings) {
    const world = await withSquore(await twoSources(settings));
    world.squore.site.addProject('ecu').analyse([]);
    return world;
  }

  test('are apart in a plan, and can be selected', async () => {
    const world = await threeSources();
    const planned = async (only) => Object.keys((await makePlan(world.options({ only }))).byProject);
    expect(await planned({ project: 'shop/api' })).toEqual(['shop/api', 'shop/api (imported)']);
    expect(await planned({ project: 'api', source: 'polaris' })).toEqual(['shop/api']);
    expect(await planned({ project: 'shop/api (imported)' })).toEqual(['shop/api (imported)']);
    await expect(planned({ source: 'coverity' })).rejects.toThrow('The policy does not have the source "coverity".');
  });

  test('are each queued by the webhook, unless it names a source', async () => {
    const world = await twoSources();
    const both = await deliver(world, scanCall(SHOP_API));
    expect([bodyOf(both), both.projects]).toEqual([{ queued: 'shop/api', sources: ['polaris', 'import'] }, 2]);
    const one = await deliver(world, scanCallWithToken({ source: 'Import' }));
    expect([bodyOf(one).sources, world.polaris.log]).toEqual([['import'], []]);
    const calls = ['squore', 'sonar'].map((source) => scanCall({ ...SHOP_API, source }));
    const { statuses, answers } = await deliver(world, ...calls);
    expect([statuses, answers[1].body]).toEqual([[404, 202], expect.stringContaining('was ignored')]);
  });

  const HOLDING = {
    rules: [{ name: 'no', when: { path: 'src/**' }, triage: { dismiss: 'intentional', comment: 'No.' } }],
    limits: { dismissalsPerProjectPerPass: 1 },
  };

  test('are released one at a time', async () => {
    const world = await withSquore(await createWorld({ ...HOLDING }), { application: 'shop' });
    world.project.scan('SAST', many(2));
    world.squore.site.addProject('api').analyse([violation('src/a.c'), violation('src/b.c')]);
    await world.attempt();
    expect((await statusOf(world)).problems.toSorted()).toEqual([
      expect.stringMatching(/^shop\/api \(Squore\): .*release shop\/api --source squore"/),
      expect.stringMatching(/^shop\/api: /),
    ]);
    const release = (source) => releaseProject(world.ledger, 'shop/api', world.clock.now(), source);
    await expect(release()).rejects.toThrow(/several sources. Add --source/);
    expect((await release('squore')).project).toBe('shop/api (Squore)');
    world.clock.advance(MINUTE);
    expect(await world.attempt('sweep')).toMatchObject({
      triaged: { dismiss: 2 },
      problems: [expect.stringMatching(/^shop\/api: Dismissals are held/)],
    });
    expect(await release()).toEqual({ project: 'shop/api', released: ['2 dismissals will be made'] });
  });

  test('keep their plain names and are released together, with Polaris and imports alone', async () => {
    const world = await twoSources(HOLDING);
    world.project.scan('SAST', many(2));
    await world.record(scanFile([sarifResult({ uri: 'src/a.js' }), sarifResult({ uri: 'src/b.js' })]));
    const { problems } = await world.attempt();
    expect([problems.join(), await releaseProject(world.ledger, 'shop/api', world.clock.now())]).toEqual([
      expect.not.stringContaining('(imported)'),
      { project: 'shop/api', released: ['2 dismissals will be made', '2 dismissals will be made'] },
    ]);
  });
});

test('a plan names the rules and routes that a source cannot answer', async () => {
  const filter = "occurrence:severity=='high'";
  const world = await twoSources({
    rules: [
      { name: 'anywhere', when: { not: { filter } }, ticket: true },
      { name: 'on-polaris', when: { source: 'polaris', filter }, ticket: true },
    ],
    routes: [{ when: { filter }, labels: 'x' }],
  });
  expect((await makePlan(world.options())).warnings).toEqual([
    expect.stringMatching(/unknown for findings from imports.*: filter in rule "anywhere", filter in routes\[0\]\.$/),
  ]);
});

test('a whole Coverity issue key stands for its finding', () => {
  const key = 'ab12'.repeat(16);
  for (const given of [key, key.slice(0, 40)])
    expect(readQuery(given)).toMatchObject({ id: 'AB12'.repeat(8), isWholeId: true });
});

describe('Coverity and Squore', () => {
  /** Each has a project shop/api with two findings, one of which a person has dismissed. */
  async function both() {
    const settings = { rules: [DEADLINES], digest: { slack: 'DIGEST_ALL' } };
    const world = await withSquore(await coverityWorld(settings), { application: 'shop' });
    const defects = ['A', 'B'].map((name) => issue(`src/${name}.java`));
    const violations = ['a', 'b'].map((name) => violation(`src/${name}.c`));
    const analysed = world.squore.site.addProject('api');
    world.project.scan(defects);
    world.project.triage.set(defects[1].key, { DISMISS: 'DISMISSED_OTHER' });
    analysed.analyse(violations);
    analysed.relax(violations[1]);
    return Object.assign(world, { defects, analysed });
  }

  test('are in the report and the digest, which owns up to projects that no pass has read', async () => {
    const world = await both();
    const chatMessage = async () => (await previewDigests(readOnlyInvocation(world.options())))[0].message;
    await chatMessage();
    expect(world.events.map(({ message }) => message)).toEqual(
      Array(2).fill(expect.stringContaining('No pass has read')),
    );
    await world.run();
    world.clock.advance(40 * DAY);
    expect(await chatMessage()).toMatchObject({ title: 'Security findings: 2 overdue', caveat: undefined });
    const out = join(scratch(), 'report.html');
    expect(await writeReport(world.options(), out, 'html')).toMatchObject({
      scorecard: { open: 2, overdue: 2 },
      problems: [],
    });
    const page = readFileSync(out, 'utf8');
    expect(page).toMatch(/api \(Coverity\)[^]*api \(Squore\)/);
    expect(page).not.toMatch(/Polaris|Underlined|by a suppression/);
  });

  test('are found by their ids, and a commit is kept only for a source that is named', async () => {
    const world = await both();
    const answerTo = async (call) => bodyOf(await deliver(world, call));
    for (const [projectId, source] of [
      [world.project.id, 'coverity'],
      [`coverity-${world.project.id}`, 'coverity'],
      [`squore-${world.analysed.id}`, 'squore'],
    ])
      expect(await answerTo(scanCall({ projectId }))).toEqual({ queued: 'shop/api', sources: [source] });

    withImports(world);
    const commits = () =>
      Promise.all(
        [`coverity-${world.project.id}`, `squore-${world.analysed.id}`].map(async (id) =>
          (await world.ledger.of(id).revisions.list()).flatMap(({ value }) => value.commit ?? []),
        ),
      );
    const unnamed = await answerTo(scanCallWithToken({ commit: '4f2a9c1' }));
    expect([unnamed.warnings, await commits()]).toEqual([[expect.stringContaining('"commit" was ignored')], [[], []]]);
    await answerTo(scanCallWithToken({ commit: '4f2a9c1', source: 'squore' }));
    expect(await commits()).toEqual([[], ['4f2a9c1']]);

    const { explanations } = await explainFindings(world.options(), readQuery(world.defects[0].key));
    expect(explanations).toMatchObject([{ project: 'shop/api (Coverity)', id: idOf(world.defects[0]) }]);
  });
});
