import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { createProgram } from '../cli/program.ts';
import { loadPolicy } from '../functions/lib/policy/load.ts';
import { sourcesOf } from '../functions/lib/policy/scope.ts';
import { sast } from '../sandbox/polaris/issues.ts';
import { addPortfolio, CHECKOUT_CODE } from '../sandbox/portfolio.ts';
import { createDesktop, start } from './support/command.ts';
import { fitsSchema } from './support/json-schema.ts';
import { DEPLOYMENTS } from './support/lifecycle.ts';
import { scratch } from './support/synthesize.ts';
import { DISMISS_TESTS, many, TICKET_NEW } from './support/world.ts';

describe('init', () => {
  test('writes a policy that doctor, plan and run accept, and a CDK app, and overwrites nothing', async () => {
    const { polaris, jira, tenant, secrets, writes } = await createDesktop();
    addPortfolio(tenant);
    const cwd = scratch();
    const command = (...args) => start(args, { cwd, env: secrets }).ended;
    const flags = [
      '--polaris-url',
      `${polaris.url}/`,
      '--jira-url',
      `${jira.url}/browse/SEC-1?focusedCommentId=7`,
      '--application',
      'pay*',
    ];
    expect(await command('init', ...flags)).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('Wrote polaris-triage.yaml, cdk.json, app.mjs'),
    });
    expect(fitsSchema(loadPolicy(join(cwd, 'polaris-triage.yaml')).source)).toBe(true);
    const [, schema] = /\$schema=(.+)/.exec(readFileSync(join(cwd, 'polaris-triage.yaml'), 'utf8'));
    expect(existsSync(join(cwd, schema))).toBe(true);
    expect(await command('doctor')).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('matches 1 project: payments/checkout-api'),
    });
    expect((await command('plan')).stdout).toMatch(
      /new-and-serious +0 +3 +2 +0\n[^]*payments\/checkout-api +0 +6 +2 +0\n/,
    );
    expect([(await command('run')).code, writes()]).toEqual([0, []]);
    expect(await command('init')).toMatchObject({ code: 2, stderr: expect.stringContaining('exists already') });
  });

  const [coverity, squore] = ['https://acme.cop.example.com', 'https://squore.example.com/SQuORE_Server'];
  test.each([
    [['--squore-url', squore], { squore }, 'export SQUORE_API_TOKEN, then'],
    [
      ['--coverity-url', coverity, '--polaris-url', 'https://polaris.example.com'],
      { polaris: 'https://polaris.example.com', coverity },
      'export POLARIS_API_TOKEN, COVERITY_API_TOKEN, then',
    ],
  ])('%j writes a policy for just those sources', async (flags, urls, next) => {
    const cwd = scratch();
    expect((await start(['init', ...flags], { cwd }).ended).stdout).toContain(next);
    const { policy } = loadPolicy(join(cwd, 'polaris-triage.yaml'));
    expect(Object.fromEntries(sourcesOf(policy).map((id) => [id, policy[id]?.url]))).toEqual(urls);
  });

  test.each([
    [['--squore-url', 'squore.example.com'], '--squore-url must be an address that starts with https://'],
    [['--jira-url', 'https://example.atlassian.net'], '--jira-project is needed.'],
    [['--jira-project', 'SEC'], '--jira-url is needed.'],
    [['--polaris-url', 'polaris.example.com'], '--polaris-url must be an address that starts with https://'],
  ])('%j writes nothing and says why', async (flags, message) => {
    const cwd = scratch();
    expect(await start(['init', ...flags], { cwd }).ended).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(message),
    });
    expect(readdirSync(cwd)).toEqual([]);
  });
});

test.each(DEPLOYMENTS)('doctor says what to change on Jira %s, and writes nothing', async (deployment) => {
  const desktop = await createDesktop({
    jira: { deployment, priorities: { high: 'P2' } },
    scope: { projects: 'nope' },
    rules: [{ ...TICKET_NEW, when: { filter: 'occurrence:severty==high' } }],
    routes: ['GONE', 'BARE', 'TEAM'].map((project) => ({ when: { application: project }, project })),
    lifecycle: { resolutions: { Bogus: 'other' } },
  });
  desktop.site.projects.get('SEC').denied = ['TRANSITION_ISSUES'];
  desktop.site.addProject('BARE').fields.splice(4, 1);
  desktop.site.addProject('TEAM').fields.find(({ name }) => name === 'Team').required = true;
  const { code, stdout } = await desktop.command(['doctor']);
  expect([code, desktop.writes()]).toEqual([1, []]);
  expect(stdout.split('\n').filter((line) => /^(failed|warning)/.test(line))).toEqual(
    [
      /scope matches no project.*shop\/api/,
      /^warning.*no value "P2" \(it has Highest/,
      /lacks TRANSITION_ISSUES in SEC/,
      /routes\[0\]: Jira project GONE does not exist/,
      /routes\[1\]: The field "labels" is not on the create screen/,
      /routes\[2\]: Jira requires "Team"/,
      /no resolution "Bogus".*Won't Do/,
      /^warning.*key "occurrence:severty".*nearest is "occurrence:severity"/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  expect((await desktop.command(['doctor'], { JIRA_API_TOKEN: 'dead' })).stdout).toMatch(
    /^failed +POLARIS_API_TOKEN is not set.*\nfailed +Jira rejected/,
  );
});

test('explain shows each rule and condition, and what was done and when', async () => {
  const desktop = await createDesktop();
  addPortfolio(desktop.tenant);
  const { id } = CHECKOUT_CODE.refundQuery;
  expect((await desktop.command(['explain', id.toLowerCase()])).stdout).toMatch(
    /test-code does not match\n +yes +tool is sast\n +no +path is [^]*new-and-serious matches\n +yes +finding is new[^]*Done so far: nothing\.\nStill to do: fix by .*ticket in SEC/,
  );
  await desktop.command(['run']);
  const { stdout } = await desktop.command(['explain', id, '--project', 'checkout-api']);
  expect(stdout).toMatch(
    /\d{4}-\d\d-\d\dT\d\d:\d\dZ +mark to-be-fixed \(new-and-serious: finding is new[^]*Still to do: nothing/,
  );
  expect([stdout.match(/ticket SEC-\d \(new-and-serious/).length, desktop.writes()]).toEqual([1, []]);
  expect(await desktop.command(['explain', 'F'.repeat(32)])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('No watched branch'),
  });
});

test('status shows what is held, failing and waiting, until it is put right', async () => {
  const desktop = await createDesktop({
    limits: { dismissalsPerProjectPerPass: 1, ticketsPerDay: 1 },
    rules: [DISMISS_TESTS, TICKET_NEW],
  });
  desktop.project.scan('SAST', [...many(2, {}, 'src/test'), ...many(3)]);
  const forbidden = Object.assign(desktop.tenant.addProject('shop', 'web'), { forbidden: true });
  expect((await desktop.command(['status'], {})).stdout).toContain('Last passes: none yet.');
  await desktop.command(['run']);
  const { code, stdout } = await desktop.command(['status'], {});
  expect(code).toBe(1);
  for (const part of [
    /Last passes: full 20/,
    /1 open ticket/,
    /later days: 2 to be put on a ticket/,
    /shop\/api: Dismissals are held.*release shop\/api/,
    /shop\/web: Polaris answered 403/,
  ]) {
    expect(stdout).toMatch(part);
  }
  forbidden.forbidden = false;
  await desktop.command(['release', 'api']);
  await desktop.command(['run']);
  expect(await desktop.command(['status'], {})).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Nothing is held or failing.'),
  });
});

describe('undo', () => {
  test('refuses while the rule stands, previews, and takes back only what a corrected rule no longer wants and no person has changed', async () => {
    const wide = { ...DISMISS_TESTS, when: { path: '**/*test*/**' } };
    const desktop = await createDesktop({ rules: [wide, { name: 'rest', triage: { status: 'to-be-fixed' } }] });
    const [right, wrong, theirs] = [sast('src/test/A.java'), sast('src/latest/B.java'), sast('src/latest/C.java')];
    desktop.project.scan('SAST', [right, wrong, theirs]);
    await desktop.command(['run']);
    desktop.project.triage.set(theirs.id, { 'dismissal-reason': 'false-positive' });
    const undo = (...flags) => desktop.command(['undo', '--rule', 'test-code', ...flags]);
    expect(await undo('--yes')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('would make all its 2 changes again'),
    });

    desktop.settings.rules[0] = DISMISS_TESTS;
    expect((await undo()).stdout).toMatch(
      /undo "dismiss as intentional" for src\/latest\/B\.java:1\n1 change can be undone.*1 that someone has changed since, 1 that the rule would make again/,
    );
    expect(desktop.writes()).toEqual([]);
    expect(await undo('--yes')).toMatchObject({ code: 0, stdout: expect.stringContaining('1 undone') });
    expect([right, wrong, theirs].map((issue) => desktop.triageOf(issue).status)).toEqual([
      'dismissed',
      'not-dismissed',
      'dismissed',
    ]);
    await desktop.command(['run']);
    expect(desktop.triageOf(wrong).status).toBe('to-be-fixed');
  });

  test("takes back a resolution's dismissals only once the policy no longer lists it", async () => {
    const desktop = await createDesktop({ rules: [TICKET_NEW], lifecycle: { resolutions: { Duplicate: 'other' } } });
    desktop.project.scan('SAST', many(1));
    await desktop.command(['run']);
    desktop.site.setStatus(desktop.tickets[0], 'Done', 'Duplicate');
    await desktop.command(['run']);
    const undo = () => desktop.command(['undo', '--rule', 'lifecycle.resolutions', '--yes']);
    expect((await undo()).stderr).toContain('would make all its 1 change again');
    desktop.settings.lifecycle = {};
    expect((await undo()).stdout).toContain('1 undone');
  });

  test('lets a corrected rule set a deadline, owner and status again', async () => {
    const owner = '7bcceca3-fa5a-46c9-867c-a1bd8e266107';
    const rule = (fixBy, more) => [{ name: 'all', triage: { fixBy, ...more } }];
    const desktop = await createDesktop({ rules: rule('10d', { owner, status: 'to-be-fixed' }) });
    const [issue] = many(1);
    desktop.project.scan('SAST', [issue]);
    await desktop.command(['run']);
    const first = Date.parse(desktop.triageOf(issue)['fix-by']);
    desktop.settings.rules = rule('30d');
    expect((await desktop.command(['undo', '--rule', 'all', '--yes'])).stdout).toContain('3 undone');
    expect(desktop.triageOf(issue)).toMatchObject({ 'fix-by': null, owner: null, status: 'not-dismissed' });
    desktop.settings.rules = rule('30d', { owner, status: 'to-be-fixed' });
    await desktop.command(['run']);
    expect(desktop.triageOf(issue)).toMatchObject({
      'fix-by': new Date(first + 20 * 86_400_000).toISOString(),
      owner,
      status: 'to-be-fixed',
    });

    rmSync(join(desktop.cwd, '.polaris-triage'), { recursive: true });
    expect(await desktop.command(['undo', '--rule', 'all'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('has no change by a rule "all"'),
    });
  });
});

test('every command has help with an example, and there is a version', async () => {
  const names = [...(await start(['--help']).ended).stdout.split('Commands:')[1].matchAll(/^ {2}(?!help)(\w+)/gm)].map(
    ([, name]) => name,
  );
  const { commands } = createProgram();
  expect([names.length, commands.map((command) => command.name())]).toEqual([16, names]);
  for (const command of commands) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help).toContain(`Example:\n  polaris-triage ${command.name()}`);
  }
  expect((await start(['--version']).ended).stdout).toMatch(/^\d+\.\d+\.\d+\n$/);
});
