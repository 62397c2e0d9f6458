import { execFile } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startHost } from '../../cli/local/host.ts';
import { startWebhookServer } from '../../cli/local/webhook-server.ts';
import { uploadToken } from '../../functions/webhook/request.ts';
import { documentedSteps } from '../support/ci-steps.ts';
import { start } from '../support/command.ts';
import { importWorld, sarifCall, scanFile, SHOP_API, UPLOAD_SECRET } from '../support/imports.ts';
import { sarifResult } from '../support/sarif.ts';
import { scratch } from '../support/synthesize.ts';
import { deliver } from '../support/webhooks.ts';

const code = (name, more) => sarifResult({ uri: `src/${name}.js`, snippet: `eval(${name})`, level: 'error', ...more });
const { bytes } = scanFile([code('a')]);
const detailsOf = ({ answers }) => answers.map(({ statusCode, body }) => `${statusCode} ${JSON.parse(body).detail}`);

describe('the upload route', () => {
  test('records a plain or gzipped scan once, answers with its counts, and starts a pass', async () => {
    const world = await importWorld();
    const { answers } = await deliver(
      world,
      sarifCall(bytes),
      sarifCall(gzipSync(bytes), { application: 'Shop', project: 'API' }),
    );
    expect(answers.map(({ statusCode, body }) => ({ statusCode, ...JSON.parse(body) }))).toMatchObject([
      { statusCode: 202, project: 'shop/api', new: 1, fixed: 0, unchanged: 0 },
      { statusCode: 202, project: 'shop/api', new: 0, unchanged: 1, scans: [{ skipped: 'repeat' }] },
    ]);
    expect(world.tickets).toHaveLength(1);
  });

  test('refuses with the cause, and stores nothing', async () => {
    const world = await importWorld();
    const outcome = await deliver(
      world,
      sarifCall(bytes, SHOP_API, uploadToken(UPLOAD_SECRET, { application: 'shop', project: 'web' })),
      sarifCall(bytes, SHOP_API, UPLOAD_SECRET),
      sarifCall(bytes.subarray(0, 100)),
      sarifCall('{"version": "1.0.0", "runs": []}'),
      sarifCall(bytes, { ...SHOP_API, commit: 'HEAD' }),
      sarifCall(bytes, { ...SHOP_API, repository: 'javascript:alert(1)' }),
      sarifCall(bytes, { ...SHOP_API, brnach: 'feature' }),
      sarifCall(Buffer.alloc(4 * 1024 * 1024 + 1)),
      sarifCall(gzipSync(Buffer.alloc(65 * 1024 * 1024, ' '))),
    );
    expect(detailsOf(outcome)).toEqual(
      [
        /^401 .*token/,
        /^401/,
        /^400 .*cut off/,
        /^400 .*2\.1\.0/,
        /^400 .*"commit"/,
        /^400 .*"repository"/,
        /^400 .*branch/,
        /^413 .*import/,
        /^413 .*64 MiB/,
      ].map((pattern) => expect.stringMatching(pattern)),
    );
    expect(await world.ledger.importedProjects.list()).toEqual([]);
  });

  test('does not exist without "imports"', async () => {
    const world = await importWorld({ imports: false, polaris: {} });
    expect((await deliver(world, sarifCall(bytes))).statuses).toEqual([404]);
  });

  test('lets no secret reach the ledger, a ticket, the log or its answer', async () => {
    const world = await importWorld();
    const secret = 'made-up-value-93f1';
    const results = [
      code('a', { snippet: `eval("${secret}")` }),
      code('b', { rule: 'hardcoded-password', message: `Possible hardcoded password: '${secret}'`, snippet: secret }),
    ];
    const repository = `https://ci:${secret}@github.com/acme/api.git`;
    const outcome = await deliver(world, sarifCall(scanFile(results).bytes, { ...SHOP_API, repository }));
    const [{ key }] = await world.ledger.importedProjects.list();
    const [snapshot] = await world.store.list(`snapshots#${key}`);
    const stored = [
      gunzipSync(Buffer.from(JSON.parse(snapshot.data), 'base64')).toString(),
      await world.store.list(`series#${key}`),
    ];
    const all = JSON.stringify([stored, world.tickets.map(({ fields }) => fields), world.events, outcome]);
    expect([world.tickets.length, all.includes('github.com/acme/api'), all.includes(secret)]).toEqual([2, true, false]);
  });

  test('takes each CI step of the manual', async () => {
    const world = await importWorld();
    const host = await startHost(world.options());
    const server = await startWebhookServer(host);
    onTestFinished(() => Promise.all([server.close(), host.close()]));
    const cwd = scratch();
    const steps = documentedSteps('docs/imports.md');
    const variables = [
      (commit) => ({
        GITHUB_REF_NAME: 'a&b',
        GITHUB_SERVER_URL: 'https://github.com',
        GITHUB_REPOSITORY: 'acme/api',
        GITHUB_SHA: commit,
        GITHUB_WORKSPACE: cwd,
      }),
      (commit) => ({
        CI_COMMIT_BRANCH: 'a&b',
        CI_PROJECT_URL: 'https://gitlab.com/acme/api',
        CI_COMMIT_SHA: commit,
        CI_PROJECT_DIR: cwd,
      }),
      (commit) => ({ GIT_URL: 'git@bitbucket.org:acme/api.git', GIT_COMMIT: commit, WORKSPACE: cwd }),
    ];
    const links = [];
    for (const [index, script] of steps.entries()) {
      writeFileSync(
        join(cwd, 'scan.sarif'),
        scanFile([code(`f${index}`, { uri: `file://${cwd}/src/f${index}.js`, rule: `rule-${index}` })]).bytes,
      );
      const token = uploadToken(UPLOAD_SECRET, { application: 'payments', project: 'checkout-api' });
      const env = { PATH: process.env.PATH, SARIF_WEBHOOK_URL: `${server.url}/webhooks/sarif`, UPLOAD_TOKEN: token };
      const { stdout } = await promisify(execFile)('sh', ['-ec', script], {
        cwd,
        env: { ...env, ...variables[index](String(index).repeat(7)) },
      });
      expect(JSON.parse(stdout)).toMatchObject({ branch: 'a&b', new: 1, fixed: Math.min(index, 1), warnings: [] });
      await host.drain();
      links.push(JSON.stringify(world.tickets[index].fields.description));
    }
    expect(links).toEqual([
      expect.stringContaining('https://github.com/acme/api/blob/0000000/src/f0.js#L10'),
      expect.stringContaining('https://gitlab.com/acme/api/-/blob/1111111/src/f1.js#L10'),
      expect.stringContaining('https://bitbucket.org/acme/api/src/2222222/src/f2.js#lines-10'),
    ]);
  });
});

test('the command goes from init to a plan with no token, and a file that it cannot read changes nothing', async () => {
  const cwd = scratch();
  const command = (line, env) => start(line.split(' '), { cwd, env }).ended;
  writeFileSync(join(cwd, 'scan.sarif'), Buffer.from(`\uFEFF${bytes.toString()}`, 'utf16le'));
  writeFileSync(join(cwd, 'cut.sarif'), bytes.subarray(0, 100));
  expect((await command('init --imports')).stdout).toContain('"polaris-triage import <file>');
  expect(readFileSync(join(cwd, 'polaris-triage.yaml'), 'utf8')).not.toContain('polaris:');

  const [cut, unnamed, token, demo] = await Promise.all([
    command('import scan.sarif cut.sarif --project shop/api'),
    command('import scan.sarif --project api'),
    command('token shop/api', { UPLOAD_SECRET }),
    command('demo --findings scan.sarif'),
  ]);
  expect([cut, unnamed, token, demo]).toMatchObject([
    { code: 2, stderr: expect.stringMatching(/^cut\.sarif .*cut off/) },
    { code: 2, stderr: expect.stringContaining('<application>/<project>') },
    { code: 0, stdout: `${uploadToken(UPLOAD_SECRET, SHOP_API)}\n` },
    { code: 0, stdout: expect.stringContaining('1 ticket opened') },
  ]);
  expect(existsSync(join(cwd, '.polaris-triage'))).toBe(false);
  expect((await command('import scan.sarif --project shop/api')).stdout).toContain(
    'Scanner: 1 new, 0 fixed, 0 unchanged.',
  );
  expect(await command('plan')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('make 2 other triage changes'),
  });
});

test('a token is derived as it always has been', () => {
  expect(uploadToken('secret', SHOP_API)).toBe('656b39db3c31418742560c18f028fb9b25afbbe415b6417e5ad1fc2d7d3e1c70');
});
