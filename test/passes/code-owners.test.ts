import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { readQuery } from '../../cli/commands/explain-query.ts';
import { explainFindings, matchLines } from '../../cli/commands/explain.ts';
import { startHost } from '../../cli/local/host.ts';
import { startWebhookServer } from '../../cli/local/webhook-server.ts';
import { makePlan } from '../../cli/plan/plan.ts';
import { uploadToken } from '../../functions/webhook/request.ts';
import { changed, sast } from '../../sandbox/polaris/issues.ts';
import { createDesktop } from '../support/command.ts';
import { scanCallWithToken, scanFile, SHOP_API, UPLOAD_SECRET, withImports } from '../support/imports.ts';
import { sarifResult } from '../support/sarif.ts';
import { scratch } from '../support/synthesize.ts';
import { deliver, scanCall } from '../support/webhooks.ts';
import { createWorld } from '../support/world.ts';

const OF_WEB = { name: 'web', when: { codeOwner: '@acme/web' }, ticket: true };
const codeowners = '/web/ @acme/web\n';
const page = sast('web/Page.java');
const server = sast('server/Main.java');

const warningsOf = ({ answers }) => answers.flatMap(({ body }) => JSON.parse(body).warnings ?? []);
const explained = async (world, { id }) =>
  matchLines(readQuery(id), (await explainFindings(world.options(), readQuery(id))).explanations);

async function scanned(rules) {
  const world = withImports(await createWorld({ rules }));
  world.project.scan('SAST', [page, server]);
  return world;
}

test('the CODEOWNERS that CI sends decides, and plan and explain show it', async () => {
  const world = await scanned([OF_WEB]);
  expect((await makePlan(world.options())).warnings).toEqual([
    expect.stringContaining('unknown in 1 project: shop/api'),
  ]);
  expect(warningsOf(await deliver(world, scanCallWithToken({ codeowners })))).toEqual([]);
  expect([page, server].map((one) => world.ticketsOf(one).length)).toEqual([1, 0]);
  expect((await makePlan(world.options())).warnings).toEqual([]);
  expect(await explained(world, page)).toContain('Code owners: @acme/web');
  expect(await explained(world, server)).toContain('Code owners: none');
  expect(await world.furtherWrites()).toEqual([]);
});

test("the manual's command sends it", async () => {
  const world = withImports(await createWorld({ rules: [OF_WEB] }));
  world.tenant.addProject('payments', 'checkout-api').scan('SAST', [page, server]);
  const host = await startHost(world.options());
  const endpoint = await startWebhookServer(host);
  onTestFinished(() => Promise.all([endpoint.close(), host.close()]));
  const cwd = scratch();
  mkdirSync(join(cwd, '.github'));
  writeFileSync(join(cwd, '.github/CODEOWNERS'), `# "Quotes" and \\ are text.\n${codeowners}`);
  const [, script] = /```sh\n(jq [^]*?)```/.exec(readFileSync('docs/owners.md', 'utf8'));
  const UPLOAD_TOKEN = uploadToken(UPLOAD_SECRET, { application: 'payments', project: 'checkout-api' });
  const env = { PATH: process.env.PATH, SCAN_WEBHOOK_URL: `${endpoint.url}/webhooks/scan`, UPLOAD_TOKEN };
  await promisify(execFile)('sh', ['-ec', script], { cwd, env });
  expect(await explained(world, page)).toContain('Code owners: @acme/web');
});

test('nothing is dismissed for having no owner while the file is unknown', async () => {
  const triage = { dismiss: 'other', comment: 'Nobody owns it.' };
  const world = await scanned([{ name: 'unowned', when: { not: { codeOwner: '*' } }, triage }]);
  const dismissed = () => [page, server].map((one) => Boolean(world.triageOf(one)['is-dismissed']));
  await world.run();
  expect(dismissed()).toEqual([false, false]);
  await deliver(world, scanCallWithToken({ codeowners }));
  await world.run();
  expect(dismissed()).toEqual([false, true]);
});

test.each([
  ['with the shared secret', scanCall({ ...SHOP_API, codeowners: '* @other' }), "needs the project's own token"],
  ['for another branch', scanCallWithToken({ codeowners: '* @other', branch: 'feature' }), 'default branch'],
  ['that is empty', scanCallWithToken({ codeowners: '' }), 'the last one stays in use'],
])('a file sent %s changes nothing, and the answer says so', async (_, call, warning) => {
  const world = await scanned([OF_WEB]);
  await deliver(world, scanCallWithToken({ codeowners }));
  expect(warningsOf(await deliver(world, call))).toEqual([expect.stringContaining(warning)]);
  expect(await explained(world, page)).toContain('Code owners: @acme/web');
});

test('a policy without codeOwner neither stores nor reads the file', async () => {
  const world = await scanned([{ name: 'all', ticket: true }]);
  const touched = [];
  const { store } = world;
  world.store = Object.fromEntries(
    Object.entries(store).map(([name, call]) => [
      name,
      (...args) => (touched.push(JSON.stringify(args)), call(...args)),
    ]),
  );
  expect(warningsOf(await deliver(world, scanCallWithToken({ codeowners })))).toEqual([
    expect.stringContaining('no rule or route has a "codeOwner"'),
  ]);
  expect([world.tickets.length, touched.filter((args) => args.includes('codeOwner'))]).toEqual([2, []]);
});

test('import takes the file, and refuses one that it cannot read', async () => {
  const world = await createDesktop({ polaris: false, imports: true, rules: [OF_WEB] });
  const results = ['web/page.js', 'server/main.js'].map((uri) => sarifResult({ uri }));
  writeFileSync(join(world.cwd, 'scan.sarif'), scanFile(results).bytes);
  const importWith = (file) => world.command(['import', 'scan.sarif', '--project', 'shop/api', '--codeowners', file]);
  expect(await importWith('CODEOWNERS')).toMatchObject({ code: 2, stderr: expect.stringContaining('--codeowners') });
  writeFileSync(join(world.cwd, 'CODEOWNERS'), codeowners);
  expect((await importWith('CODEOWNERS')).stdout).toContain('2 new');
  await world.command(['run']);
  expect(world.tickets.map(({ fields }) => fields.summary)).toEqual([expect.stringContaining('page.js')]);
});

test('a property of Polaris decides, explain lists it, and plan names one that no finding has', async () => {
  const reachable = changed(page, { Reachability: 'REACHABLE' });
  const rules = ['reachability', 'reachable'].map((key) => ({
    name: key,
    when: { property: { [key]: 'reach*' } },
    ticket: true,
  }));
  const world = await createWorld({ rules });
  world.project.scan('SAST', [reachable, server]);
  expect((await makePlan(world.options())).warnings).toEqual([expect.stringContaining('the property "reachable"')]);
  await world.run();
  expect([page, server].map((one) => world.ticketsOf(one).length)).toEqual([1, 0]);
  expect(await explained(world, page)).toEqual(expect.arrayContaining(['  reachability: REACHABLE', '  cwe: CWE-89']));
});

test('doctor checks properties, the way for CODEOWNERS and the lists of team files', async () => {
  const world = await createDesktop({
    rules: [
      OF_WEB,
      { name: 'odd', when: { property: { cwe: '*', colour: 'red' } }, ticket: true },
      { file: 'team.yaml' },
    ],
  });
  writeFileSync(join(world.cwd, 'team.yaml'), 'routes: [{ project: WEB }]');
  world.project.scan('SAST', [page]);
  const { stdout } = await world.command(['doctor'], { ...world.secrets, UPLOAD_SECRET: undefined });
  expect(stdout).toMatch(/ok +Findings in shop\/api have the property "cwe"/);
  expect(stdout).toMatch(/warning +No finding in shop\/api has the property "colour"/);
  expect(stdout).toMatch(/warning +"codeOwner" needs .* UPLOAD_SECRET/);
  expect(stdout).toMatch(/warning +The "routes" of team.yaml are not used/);
});
