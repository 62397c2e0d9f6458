import * as fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { digestInvocation } from '../cli/read-only.ts';
import { fittingMessage, tallyProject } from '../functions/digest/content.ts';
import { periodOf, sendDigests, untilNextLook } from '../functions/digest/digest.ts';
import { payloadOf } from '../functions/lib/chat/webhook.ts';
import { digestSchema } from '../functions/lib/policy/digest.ts';
import { parsePolicy } from '../functions/lib/policy/load.ts';
import { startChat } from '../sandbox/chat.ts';
import { sast, sca } from '../sandbox/polaris/issues.ts';
import { createDesktop } from './support/command.ts';
import { deploy } from './support/deploy.ts';
import { expectFaultsToStrike } from './support/faults.ts';
import { finding, NOW, policyWith } from './support/findings.ts';
import { runs } from './support/properties.ts';
import { synthesize } from './support/synthesize.ts';
import { awkwardText } from './support/texts.ts';
import { crashing, createWorld, DAY, many, MINUTE } from './support/world.ts';

const DAILY = { every: 'day', slack: 'DIGEST_ALL' };

async function withChat(world) {
  const chat = await startChat();
  onTestFinished(() => chat.close());
  expectFaultsToStrike(chat);
  Object.assign(world.secrets, {
    DIGEST_ALL: `${chat.url}/slack/T0/s3cret`,
    DIGEST_PAY: `${chat.url}/teams/pay?sig=s3cret`,
  });
  return Object.assign(world, {
    chat,
    async send(more) {
      // What was detected in this very millisecond belongs to the next digest.
      world.clock.advance(1);
      return (await sendDigests(digestInvocation(world.options(more)))).map(
        ({ outcome, error }) => error?.message ?? outcome,
      );
    },
  });
}

async function withNews(settings = {}, create = createWorld) {
  const world = await withChat(await create({ digest: DAILY, ...settings }));
  world.project.scan('SAST', [sast('src/A.java')]);
  return world;
}

/** The words of a message in order, with each link's address after its text. */
function wordsOf(node) {
  if (!node || typeof node !== 'object') return '';
  const url = node.url ?? node.selectAction?.url;
  const own = typeof node.text === 'string' ? `${node.text}${url ? ` <${url}>` : ''}|` : '';
  return own + Object.values(node).map(wordsOf).join('');
}

test('each route hears what is overdue, due soon and new, with ticket links', async () => {
  const world = await withChat(
    await createWorld({
      digest: { slack: 'DIGEST_ALL' },
      routes: [
        { when: { project: 'api' }, labels: 'api' },
        { when: { application: 'payments', standard: 'A03: Injection' }, digest: { teams: 'DIGEST_PAY' } },
        { when: { severity: 'informational' }, digest: false },
      ],
    }),
  );
  const [soon, later] = [sast('src/Soon.java'), sast('src/Later.java')];
  world.project.scan(
    'SCA',
    [1, 2].map((number) => sca('Lib', '1.0', `CVE-2099-${number}`, { severity: 'critical' })),
  );
  world.project.scan('SAST', [soon, later]);
  await world.run();
  world.clock.advance(14 * DAY);
  world.project.triage.set(soon.id, { 'fix-by': '2026-03-20T12:00:00Z' });
  const quiet = [
    sast('src/test/T.java'),
    sast('src/I.java', { severity: 'informational' }),
    { ...sast('gen/X.java'), excluded: true },
  ];
  world.project.scan('SAST', [soon, later, sast('src/Low.java', { severity: 'low' }), ...quiet]);
  world.tenant.addProject('payments', 'checkout').scan('SAST', [sast('src/Refund.java')]);
  await world.run();
  world.jira.log.length = world.polaris.log.length = 0;

  expect(await world.send()).toEqual(['sent', 'sent']);
  const [slack, teams] = world.chat.posts.map(({ body }) =>
    wordsOf(body)
      .replaceAll(world.jira.url, '')
      .replace(/<http[^>]*>/g, '<polaris>'),
  );
  expect(slack.split('|').slice(1, -1)).toEqual([
    'Security findings: 2 overdue, 1 due soon, 1 new',
    'Overdue: 2 findings',
    'SEC-1 </browse/SEC-1>',
    ' [Critical] Lib 1.0 has 2 vulnerabilities (shop/api, due 2026-03-09)',
    'Due within 7 days: 1 finding',
    expect.stringContaining(`</browse/${world.ticketsOf(soon)[0].key}>`),
    ' [High] SQL Injection in Soon.java:1 (shop/api, due 2026-03-20)',
    'New since 2026-03-09: 1 finding',
    'No ticket <polaris>',
    ' [Low] SQL Injection in Low.java:1 (shop/api)',
  ]);
  expect(teams).toMatch(
    /^Security findings: 1 new\|.*SEC-4 <\/browse\/SEC-4>\| \[High\] SQL Injection in Refund\.java:1 \(payments\/checkout[^|]*\|$/,
  );
  expect([world.jira.log, world.writes()]).toEqual([[], []]);
});

describe('once in a period', () => {
  test('however often and however many ask, and a finding is new in one digest', async () => {
    const world = await withNews();
    expect((await Promise.all([world.send(), world.send(), world.send()])).flat().toSorted()).toEqual([
      'done-before',
      'done-before',
      'sent',
    ]);
    world.project.scan('SAST', [sast('src/A.java'), sast('src/B.java')]);
    world.clock.advance(120 * MINUTE);
    world.settings.digest = { ...DAILY, at: '10:00' };
    world.polaris.log.length = 0;
    expect([await world.send(), world.polaris.log]).toEqual([['done-before'], []]);
    world.clock.advance(DAY);
    expect(await world.send()).toEqual(['sent']);
    expect(world.chat.posts.map(({ body }) => wordsOf(body).match(/\w+\.java/g))).toEqual([['A.java'], ['B.java']]);
  });

  test('and not at all with nothing to say', async () => {
    const world = await withChat(await createWorld({ digest: DAILY }));
    expect(await world.send()).toEqual(['empty']);
    world.project.scan('SAST', many(1));
    expect([await world.send(), world.chat.log]).toEqual([['done-before'], []]);
    world.clock.advance(DAY);
    expect(await world.send()).toEqual(['sent']);
  });

  test.each([
    [
      { status: 410, body: 'channel_is_archived' },
      /Slack answered 410 \(channel_is_archived\) at the address in DIGEST_ALL/,
    ],
    [{ status: 404, body: 'No route for /slack/T0/s3cret' }, /answered 404 at/],
    [{ status: 429, headers: { 'retry-after': '60' } }, /answered 429/],
    [{ status: 302, headers: { location: '/slack/elsewhere' } }, /answered 302/],
  ])('one that is refused with %j is sent at the next attempt', async (answer, message) => {
    const world = await withNews();
    world.chat.faults.push({ match: /./, answer });
    const [error] = await world.send();
    expect(error).toMatch(message);
    expect(error).not.toContain('s3cret');
    expect([await world.send(), await world.send(), world.chat.posts.length]).toEqual([['sent'], ['done-before'], 1]);
  });

  test('a short wait is honoured, and a service that cannot be reached is tried again', async () => {
    const world = await withNews();
    const [address, closed] = [world.secrets.DIGEST_ALL, await startChat()];
    await closed.close();
    world.secrets.DIGEST_ALL = `${closed.url}/slack/s3cret`;
    expect(await world.send()).toEqual([
      expect.stringMatching(/^(?!.*s3cret)Could not reach Slack.*Check DIGEST_ALL.*tried again/),
    ]);
    world.secrets.DIGEST_ALL = address.replace('http:', 'https:');
    expect(await world.send()).toEqual([expect.stringMatching(/Could not reach Slack[^]*tried again/)]);
    world.secrets.DIGEST_ALL = `${address}\n`;
    world.chat.faults.push({ match: /./, answer: { status: 429, headers: { 'retry-after': '0' } } });
    expect(await world.send()).toEqual(['sent']);
  });

  test.each(['drop', 'html'])(
    'one whose answer is lost (%s) is not sent again, and the next covers it',
    async (answer) => {
      const world = await withNews();
      world.chat.faults.push({ match: /./, answer, afterEffect: true });
      expect([await world.send(), await world.send()]).toEqual([
        [expect.stringContaining('may have arrived')],
        ['done-before'],
      ]);
      world.clock.advance(DAY);
      await world.send();
      expect(world.chat.posts.map(({ body }) => wordsOf(body).match(/\w+\.java/g))).toEqual([['A.java'], ['A.java']]);
    },
  );

  test('a crash after sending does not send it again', async () => {
    const world = await withNews();
    const store = crashing(world.store, () => world.chat.posts.length > 0);
    await expect(world.send({ store })).rejects.toThrow('Crashed');
    expect([await world.send(), world.chat.posts.length]).toEqual([['done-before'], 1]);
  });
});

test('a project that cannot be read is owned up to, and its new findings wait for the next digest', async () => {
  const world = await withNews();
  const broken = world.tenant.addProject('shop', 'broken');
  broken.scan('SAST', [sast('src/B.java')]);
  world.polaris.faults.push({ match: new RegExp(`projectId=${broken.id}`), answer: 'html', times: 3 });
  await world.send();
  world.clock.advance(DAY);
  await world.send();
  expect(world.chat.posts.map(({ body }) => wordsOf(body))).toEqual([
    expect.stringMatching(/^(?!.*B\.java).*1 project could not be read/),
    expect.stringContaining('B.java'),
  ]);
});

test.each([
  [500, ['done-before', 'sent']],
  [403, ['done-before', 'done-before']],
])("a team whose project answers %i is a failure, and no other team's concern", async (status, later) => {
  const world = await withNews({ routes: [{ when: { application: 'payments' }, digest: { teams: 'DIGEST_PAY' } }] });
  const own = world.tenant.addProject('payments', 'checkout');
  own.scan('SAST', [sast('src/B.java')]);
  world.polaris.faults.push({ match: new RegExp(`projectId=${own.id}`), answer: { status }, times: Infinity });
  expect(await world.send()).toEqual(['sent', expect.stringMatching(`^Nothing was sent to DIGEST_PAY.*${status}`)]);
  world.polaris.faults.length = 0;
  expect(await world.send()).toEqual(later);
  world.clock.advance(DAY);
  await world.send();
  expect(world.chat.posts.map(({ body }) => wordsOf(body).match(/\w+\.java|could not/g))).toEqual([
    ['A.java'],
    ['B.java'],
  ]);
});

test('a finding that cannot be read is owned up to', async () => {
  const world = await withNews();
  world.project.scan('SAST', [sast('src/A.java'), { ...sast('src/B.java'), corrupt: { occurrenceProperties: 1 } }]);
  await world.send();
  expect(wordsOf(world.chat.posts[0].body)).toMatch(/1 new.*1 project could not be read in full/);
});

test('a route whose condition has no answer sends nothing to another team, and the period stays open', async () => {
  const world = await withNews({
    routes: [{ when: { filter: 'occurrence:language==Java' }, digest: { teams: 'DIGEST_PAY' } }],
  });
  world.polaris.faults.push({ match: /language/, answer: { status: 500 }, times: 3 });
  expect(await world.send()).toEqual(Array(2).fill(expect.stringMatching(/^Nothing was sent.*cannot answer/)));
  expect(await world.send()).toEqual(['empty', 'sent']);
});

test.each([undefined, 'hooks.example.com/s3cret', 'http://hooks.example.com/s3cret'])(
  'the address %s is refused unseen, and other channels go on',
  async (address) => {
    const world = await withNews({ digest: { ...DAILY, teams: 'DIGEST_PAY' } });
    world.secrets.DIGEST_ALL = address;
    expect(await world.send()).toEqual([
      expect.stringMatching(/^(?!.*s3cret)DIGEST_ALL (is not set|must be the https address)/),
      'sent',
    ]);
  },
);

test("a finding's text mentions nobody, and thousands of long ones fit both services", async () => {
  const world = await withChat(await createWorld({ digest: { ...DAILY, teams: 'DIGEST_PAY' } }));
  const type = `<!channel> <@U1> @here <at>All</at> {{DATE(1)}} [a](https://example.com) ${'漢"'.repeat(200)}`;
  const project = world.tenant.addProject('<!everyone>', `@channel ${'字'.repeat(200)}`);
  const issues = many(2000, { type });
  project.scan('SAST', issues);
  for (const [index, { id }] of issues.entries())
    project.triage.set(id, { 'fix-by': `2026-03-0${index % 2 ? 1 : 5}T00:00:00Z` });
  expect(await world.send()).toEqual(['sent', 'sent']);
  for (const { body } of world.chat.posts) {
    expect(JSON.stringify(body)).not.toMatch(/<[!@/a]|@\w|\{\{|mrkdwn|entities/);
    expect(wordsOf(body)).toMatch(/1,000 overdue, 1,000 due soon, 2,000 new.*No ticket.*And 99\d more findings/);
  }
});

test('any text keeps a message within its limit', async () => {
  await fc.assert(
    fc.property(awkwardText, fc.constantFrom(['slack', 12_000], ['teams', 14_000]), (text, [service, limit]) => {
      const open = Array.from({ length: 30 }, (_, index) => [
        finding({ id: `A${index}`, type: text.repeat(20), triage: { fixBy: NOW + (index % 2 ? DAY : -DAY) } }),
      ]);
      const span = { since: 0, until: NOW + 1 };
      const json = JSON.stringify(
        payloadOf(
          service,
          fittingMessage(
            service,
            { tally: tallyProject(open, new Map(), span, policyWith([])), span, gaps: [] },
            'UTC',
          ),
        ),
      );
      expect(Buffer.byteLength(json)).toBeLessThanOrEqual(limit);
      expect(json).not.toMatch(/[<@](?!\u200B)/);
    }),
    runs(50),
  );
});

test.each([
  [{}, 'UTC', '2026-03-02T08:59:00Z', '2026-02-23', '2026-02-16T09:00'],
  [{}, 'UTC', '2026-03-02T09:00:00Z', '2026-03-02', '2026-02-23T09:00'],
  [{ every: 'Weekday' }, 'UTC', '2026-03-08T12:00:00Z', '2026-03-06', '2026-03-05T09:00'],
  [
    { every: ['monday', 'thursday'], at: '7:30' },
    'Asia/Kolkata',
    '2026-03-05T02:00:00Z',
    '2026-03-05',
    '2026-03-02T02:00',
  ],
  [{ every: 'day', at: '02:30' }, 'America/New_York', '2026-03-08T08:00:00Z', '2026-03-08', '2026-03-07T07:30'],
])('%j in %s at %s is in the period of %s', (schedule, timeZone, now, day, previous) => {
  expect(periodOf(digestSchema.parse(schedule), timeZone, Date.parse(now))).toEqual({
    day,
    previousAt: Date.parse(`${previous}Z`),
  });
});

test.each([
  ['2026-03-02T03:29:30Z', 31_000],
  ['2026-03-02T03:30:01Z', 60 * MINUTE],
])('at %s, serve next looks for a due digest in %i ms', (now, ms) => {
  expect(untilNextLook(digestSchema.parse({}), 'Asia/Kolkata', Date.parse(now))).toBe(ms);
});

test.each([
  ['{ slack: "https://hooks.example.com/s3cret" }', /^(?!.*s3cret).*digest\.slack must name the secret/],
  ['{ teams: POLARIS_API_TOKEN }', /starting with DIGEST_/],
  ['{ slack: DIGEST_A, at: 9am }', /digest\.at must be a time of day/],
  ['{ slack: DIGEST_A, every: mondey }', /Did you mean "monday"/],
  ['{ every: day }', /digest goes nowhere/],
])('the digest %s is refused', (digest, message) => {
  expect(() =>
    parsePolicy(`polaris: { url: "https://p.example.com" }\nrules: []\ndigest: ${digest}`, 'p.yaml'),
  ).toThrow(message);
});

test('a dry run shows the exact message, without an address, and does not use up the period', async () => {
  // The command runs on the real clock, so no period may end during the test.
  const at = `${(new Date().getUTCHours() + 12) % 24}:00`;
  const desktop = await withNews({ dryRun: true, digest: { ...DAILY, at } }, createDesktop);
  desktop.project.scans[0].issues.values().next().value.firstDetectedOn = new Date(Date.now() - MINUTE).toISOString();
  const { POLARIS_API_TOKEN } = desktop.secrets;
  const { code, stdout } = await desktop.command(['digest'], { POLARIS_API_TOKEN });
  expect([code, await desktop.send(), await desktop.send(), desktop.chat.log]).toEqual([
    0,
    ['dry-run'],
    ['done-before'],
    [],
  ]);

  desktop.settings.dryRun = false;
  expect((await desktop.command(['digest', '--dry-run'])).stdout).toBe(stdout);
  expect(await desktop.command(['digest'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('has seen no pass'),
  });
  desktop.settings.rules = [];
  await desktop.command(['run']);
  expect((await desktop.command(['digest'])).stdout).toBe('DIGEST_ALL (slack): the digest was sent.\n');
  expect((await desktop.command(['digest'])).stdout).toContain('no digest is due');
  const shown = JSON.parse(stdout.slice(stdout.indexOf('\n')));
  expect([desktop.chat.posts.map(({ body }) => body), desktop.events.at(-1).payload]).toEqual([[shown], shown]);
  expect(await desktop.send()).toEqual(['sent']);
});

test('the stack sends it with a role and a secret of its own', { timeout: 120_000 }, async () => {
  const world = await withNews({ timeZone: 'Europe/Berlin', digest: { ...DAILY, at: '08:15' } }, createDesktop);
  world.project.triage.set(sast('src/A.java').id, { 'fix-by': '2026-01-01T00:00:00Z' });
  const synthesized = await synthesize(world.source);
  const stack = await deploy(synthesized);
  const { POLARIS_API_TOKEN, DIGEST_ALL } = world.secrets;
  stack.secrets.set(stack.output('PolarisSecretArn'), { POLARIS_API_TOKEN });
  await expect(stack.fire('digest')).rejects.toThrow(/^DIGEST_ALL is not set\. Store it .*DigestSecret/);
  stack.secrets.set(stack.output('DigestSecretArn'), { DIGEST_ALL });
  await stack.advance(1);
  await stack.fire('digest');
  expect([world.chat.posts.length, stack.denied]).toEqual([1, []]);
  expect(stack.logs.join() + JSON.stringify(synthesized.template)).not.toContain('s3cret');

  const { ofType } = synthesized;
  expect(ofType('AWS::Scheduler::Schedule').at(-1)).toMatchObject({
    ScheduleExpression: 'cron(15 * * * ? *)',
    ScheduleExpressionTimezone: 'Europe/Berlin',
  });
  const readers = ofType('AWS::IAM::Policy').filter((policy) => JSON.stringify(policy).includes('DigestSecret'));
  expect(readers.map(({ id }) => id)).toEqual([expect.stringContaining('DigestRole')]);
  // An upgrade must not replace these.
  expect(
    [...ofType('AWS::SecretsManager::Secret'), ...ofType('AWS::Logs::LogGroup')]
      .map(({ id }) => id)
      .filter((id) => id.includes('Digest')),
  ).toEqual(['TriageDigestSecret699FAF03', 'TriageDigestLogsDC0C2A49']);
});
