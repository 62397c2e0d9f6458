import { once } from 'node:events';
import { chmodSync, existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { withExistingLedger } from '../cli/commands/ledger.ts';
import { accessFilePath, findState, ledgerStore, startDynamo } from '../cli/local/ledger.ts';
import { connectToServe, publishAccess } from '../cli/local/serving.ts';
import { startSqs } from '../cli/local/sqs.ts';
import { startWebhookServer, watchHealth } from '../cli/local/webhook-server.ts';
import { sast } from '../sandbox/polaris/issues.ts';
import { createDesktop, start } from './support/command.ts';
import { sarifLog, sarifResult, sarifRun } from './support/sarif.ts';
import { scratch } from './support/synthesize.ts';
import { DISMISS_TESTS, MINUTE, TICKET_NEW } from './support/world.ts';

const modeOf = (path) => statSync(path).mode & 0o777;

test('the commands work beside serve, which does their writing', async () => {
  const wide = { ...DISMISS_TESTS, when: { path: '**/*test*/**' } };
  const desktop = await createDesktop({ imports: true, rules: [wide, TICKET_NEW], digest: { slack: 'DIGEST_ALL' } });
  const wrong = sast('src/latest/B.java');
  desktop.project.scan('SAST', [sast('src/A.java'), wrong]);
  await desktop.run();
  const state = join(desktop.cwd, '.polaris-triage');
  const dynamo = await startDynamo(state);
  await desktop.copyLedger(await ledgerStore(dynamo));
  await dynamo.close();
  desktop.settings.rules = [DISMISS_TESTS, TICKET_NEW];
  const server = desktop.launch(['serve', '--port', '0']);
  await vi.waitFor(() => expect(server.stdout).toContain('sweep pass'), 20_000);
  const health = await fetch(/GET (\S+)/.exec(server.stderr)[1]);
  expect([health.status, await health.text(), modeOf(accessFilePath(state))]).toEqual([200, 'ok\n', 0o600]);

  writeFileSync(join(desktop.cwd, 'scan.sarif'), JSON.stringify(sarifLog(sarifRun([sarifResult()]))));
  const config = join(desktop.cwd, 'polaris-triage.yaml');
  const other = join(desktop.cwd, 'other.yaml');
  writeFileSync(other, `${readFileSync(config, 'utf8')}grace: 1d\n`);
  const cases = [
    [['status'], 0, /where "serve" is running[^]*1 open ticket/],
    [['plan', '--project', 'api'], 0, /Read 2 findings in 1 project/],
    [['explain', 'SEC-1'], 0, /src\/A\.java:1[^]*ticket SEC-1/],
    [['report', '--out', 'r.csv', '--application', 'shop'], 0, /in 1 project/],
    [['release', 'api'], 0, /Nothing is held/],
    [['digest', '--dry-run'], 0, /^DIGEST_ALL/],
    [['import', join(desktop.cwd, 'scan.sarif'), '--project', 'lab/web'], 0, /"serve" is acting on/],
    [['undo', '--rule', 'test-code', '--yes'], 0, /1 change can be undone[^]*queued for "serve"/],
    [['undo', '--rule', 'test-code', '--yes', '--config', other], 1, /running another policy/],
    [['run'], 1, /Another polaris-triage is using/],
    [['serve', '--port', '0'], 1, /Another polaris-triage is using/],
  ];
  // Each from a folder of its own, so that it has to find the ledger beside the policy.
  const results = await Promise.all(
    cases.map(([[name, ...args]]) => start([name, '--config', config, ...args], { env: desktop.secrets }).ended),
  );
  expect(results.map(({ code, stdout, stderr }) => [code, stdout + stderr])).toEqual(
    cases.map(([, code, pattern]) => [code, expect.stringMatching(pattern)]),
  );
  await vi.waitFor(() => {
    expect(server.stdout).toContain('1 finding undone');
    expect(server.stdout).toMatch(/lab\/web: SEC-\d opened/);
  }, 10_000);
  expect(desktop.triageOf(wrong).status).toBe('not-dismissed');

  server.child.kill('SIGINT');
  expect(await server.ended).toMatchObject({ code: 0, stderr: expect.stringContaining('safe to run it again') });
  expect(existsSync(accessFilePath(state))).toBe(false);
});

test('Ctrl-C ends a run as the shell expects, and says that it is safe to run again', async () => {
  const desktop = await createDesktop({ rules: [TICKET_NEW] });
  desktop.project.scan('SAST', [sast('src/A.java')]);
  desktop.jira.faults.push({ match: /issue\/bulk\?/, answer: 'hang', afterEffect: true });
  const running = desktop.launch(['run']);
  await vi.waitFor(() => expect(desktop.tickets).toHaveLength(1), 20_000);
  running.child.kill('SIGINT');
  expect([(await running.ended).stderr, running.child.signalCode]).toEqual([
    expect.stringContaining('It is safe to run the command again'),
    'SIGINT',
  ]);
});

describe('the embedded engines', () => {
  const signedBy = (key) =>
    `AWS4-HMAC-SHA256 Credential=${key}/20260101/us-east-1/x/aws4_request, SignedHeaders=host, Signature=0`;

  test.each([
    ['DynamoDB_20120810.ListTables', startDynamo],
    ['AmazonSQS.ListQueues', startSqs],
  ])('answer %s only with their own key', async (target, startEngine) => {
    const [engine, another] = [await startEngine(), await startEngine()];
    onTestFinished(() => Promise.all([engine.close(), another.close()]));
    async function statusWith(key) {
      const headers = {
        'x-amz-target': target,
        'x-amz-date': '20260101T000000Z',
        'content-type': 'application/x-amz-json-1.0',
      };
      if (key) headers.authorization = signedBy(key);
      return (await fetch(engine.endpoint, { method: 'POST', headers, body: '{}' })).status;
    }
    const keys = [undefined, 'local', another.accessKey, engine.accessKey];
    expect(await Promise.all(keys.map(statusWith))).toEqual([403, 403, 403, 200]);
  });

  test('outlive a command that is interrupted in the middle of a request', async () => {
    const dynamo = await startDynamo();
    onTestFinished(() => dynamo.close());
    const socket = connect(new URL(dynamo.endpoint).port, '127.0.0.1');
    const head = `host: x\r\nauthorization: ${signedBy(dynamo.accessKey)}\r\nexpect: 100-continue\r\ncontent-length: 9`;
    socket.write(`POST / HTTP/1.1\r\n${head}\r\n\r\n`);
    await once(socket, 'data');
    socket.destroy();
    expect(await (await ledgerStore(dynamo)).list('poll')).toEqual([]);
  });

  test('close a folder that was open to others, and forget the keys of a serve that crashed', async () => {
    const state = scratch();
    mkdirSync(join(state, 'ledger'));
    chmodSync(join(state, 'ledger'), 0o777);
    const gone = await startDynamo();
    await gone.close();
    await publishAccess(state, { policyHash: '', dynamo: gone, sqs: gone, queueUrls: {} });
    await expect((await connectToServe(state)).store.list('poll')).rejects.toThrow('"serve" stopped');

    const holder = await startDynamo(state);
    onTestFinished(() => holder.close());
    expect([modeOf(join(state, 'ledger')), existsSync(accessFilePath(state))]).toEqual([0o700, false]);
    await expect(withExistingLedger({ config: 'p.yaml', state }, async () => {})).rejects.toThrow('Another polaris');
  });
});

test('/health is 200 while passes run on time, and otherwise 503', async () => {
  let now = 0;
  const schedule = { poll: 5 * MINUTE, sweep: 60 * MINUTE };
  const health = watchHealth(schedule, () => now);
  const server = await startWebhookServer({}, 0, '127.0.0.1', health);
  onTestFinished(() => server.close());
  async function after(minutes, event) {
    now += minutes * MINUTE;
    if (event) health[event === 'failed' ? event : 'passed'](event);
    return (await fetch(`${server.url}/health`)).status;
  }
  expect([await after(0), await after(0, 'failed'), await after(1, 'sweep')]).toEqual([200, 503, 200]);
  expect([await after(5, 'failed'), await after(7, 'failed'), await after(3, 'poll')]).toEqual([200, 503, 200]);
  expect([await after(120, 'poll'), await after(0, 'sweep')]).toEqual([503, 200]);
});

describe('the ledger', () => {
  test.each([
    [[], 'here', false],
    [['here'], 'here', false],
    [['policy'], 'policy', false],
    [['here', 'policy'], 'here', true],
  ])('with one in %j is that in "%s"', (having, expected, isSecondNamed) => {
    const folders = { here: scratch(), policy: scratch() };
    for (const name of having) mkdirSync(join(folders[name], '.polaris-triage/ledger'), { recursive: true });
    const config = join(folders.policy, 'p.yaml');
    const { dir, hasLedger, other } = findState({ config }, folders.here);
    expect([dir, hasLedger, other !== undefined]).toEqual([
      expected === 'here' ? '.polaris-triage' : join(folders.policy, '.polaris-triage'),
      having.length > 0,
      isSecondNamed,
    ]);
    expect(findState({ config, state: 'named' }, folders.here)).toMatchObject({ dir: 'named', hasLedger: false });
  });

  test('is said to be missing, with where it was looked for, and a run says that it starts one', async () => {
    const desktop = await createDesktop();
    const plan = await desktop.command(['plan']);
    expect(plan.stderr).toContain(`There is no ledger in ${join(desktop.cwd, '.polaris-triage')}`);
    const cwd = scratch();
    const status = await start(['status', '--config', join(desktop.cwd, 'polaris-triage.yaml')], { cwd }).ended;
    expect(status.stdout).toContain(`no ledger in ${cwd}/.polaris-triage or ${desktop.cwd}/.polaris-triage`);
    expect([status.code, status.stdout.includes('Nothing is held')]).toEqual([0, false]);
    expect((await desktop.command(['run'])).stderr).toContain(`Started a new ledger in ${desktop.cwd}`);
  });
});
