import { SendMessageCommand } from '@aws-sdk/client-sqs';
import { expect, test } from 'vitest';
import { sast } from '../../sandbox/polaris/issues.ts';
import { deploy } from '../support/deploy.ts';
import { commandFor } from '../support/stack-command.ts';
import { sharedStack } from '../support/synthesize.ts';
import { jiraCall, scanCall, WEBHOOK_SECRETS } from '../support/webhooks.ts';
import { createWorld, many, MINUTE, START, TICKET_NEW } from '../support/world.ts';

const SLOW = { timeout: 120_000 };

async function liveWorld() {
  const world = await createWorld({ rules: [TICKET_NEW] });
  world.clock.advance(Date.now() - START);
  return world;
}

async function deployFor(world, synthesized, options) {
  const stack = await deploy(synthesized, { policy: world.source, ...options });
  return Object.assign(stack, {
    store: (...groups) =>
      groups.forEach((group) => stack.secrets.set(stack.output(`${group}SecretArn`), world.secrets)),
    /** Time passes, with a poll every five minutes. Returns the errors of the invocations that failed. */
    async runFor(minutes) {
      const errors = [];
      for (let passed = 0; passed < minutes; passed += 5) {
        world.clock.advance(5 * MINUTE);
        await stack.advance(5);
        await stack.fire('poll').catch((error) => errors.push(error.message));
        errors.push(...(await stack.drain()));
      }
      return errors;
    },
  });
}

test('a first deploy ends quiet once the secrets are in, and then each new dead letter is heard', SLOW, async () => {
  const world = await liveWorld();
  world.project.scan('SAST', many(2));
  const synthesized = await sharedStack();
  const stack = await deployFor(world, synthesized);
  const command = await commandFor(stack, synthesized, world);

  await expect(stack.fire('sweep')).rejects.toThrow(/^POLARIS_API_TOKEN is not set\. Store it .*PolarisSecret/);
  await stack.runFor(10);
  expect(stack.alarmsOn()).toEqual(['NoSuccessfulPoll', 'CredentialsRejected', 'FunctionErrors']);

  // The Jira token comes later than the other, and its alarm stays on until it does.
  stack.store('Polaris');
  for (let round = 0; round < 6; round++) {
    await stack.runFor(5);
    expect(stack.alarmsOn()).toContain('CredentialsRejected');
  }
  stack.store('Jira');
  expect(await stack.runFor(20)).toEqual([]);
  expect([stack.alarmsOn(), world.tickets.length, stack.denied]).toEqual([[], 2, []]);
  // The sweep that failed for want of a token shows until a sweep works.
  expect(await command('status')).toMatchObject({ code: 1, stdout: expect.stringMatching(/sweep.*POLARIS_API_TOKEN/) });
  await stack.fire('sweep');
  await stack.drain();
  const status = await command('status', '--json');
  expect([status.code, JSON.parse(status.stdout).queues.map(({ deadLetters }) => deadLetters)]).toEqual([
    0,
    [0, 0, 0, 0],
  ]);

  // Two messages that fail in one queue, half an hour apart. The first is still there when the second comes.
  for (const id of ['first', 'second']) {
    const message = { MessageBody: 'not json', MessageGroupId: id, MessageDeduplicationId: id };
    await stack.sqs.client.send(new SendMessageCommand({ QueueUrl: stack.queueUrl('TriageQueue'), ...message }));
    await stack.drain();
    await stack.runFor(5);
    expect(stack.alarmsOn()).toEqual(['DeadLetters']);
    await stack.runFor(25);
    expect(stack.alarmsOn()).toEqual([]);
  }
  expect((await command('status')).stdout).toContain('The triage queue has 2 dead letters');

  // A poll that works at Lambda's second try is no alarm. One that fails twice is.
  const outage = (times) => world.polaris.faults.push({ match: /./, answer: { status: 400 }, times });
  outage(1);
  expect([await stack.runFor(5), stack.alarmsOn()]).toEqual([[], []]);
  await stack.runFor(15);
  outage(2);
  expect([(await stack.runFor(5)).length, stack.alarmsOn()]).toEqual([1, ['FunctionErrors']]);
  await stack.runFor(15);
  stack.cloudWatch.put('AWS/Lambda', 'Throttles', { FunctionName: stack.output('PollFunction') }, 1);
  expect(stack.alarmsOn()).toEqual(['Throttles']);
});

test('anonymous callers cost one Secrets Manager call in a while, whatever state the secret is in', async () => {
  const world = await liveWorld();
  const stack = await deployFor(world, await sharedStack());
  const calls = [scanCall({}, {}), scanCall({}, { authorization: 'Bearer wrong' }), jiraCall({}, 'wrong')];
  const states = [
    [undefined, 401],
    [{ OTHER: 'key' }, 401],
    [['not an object'], 503],
    [WEBHOOK_SECRETS, 401],
  ];
  for (const [value, status] of states) {
    stack.secrets.set(stack.output('WebhooksSecretArn'), value);
    await stack.advance(0.25);
    stack.secretReads = 0;
    for (const call of [...calls, ...calls]) expect(await stack.call(call)).toBe(status);
    expect(stack.secretReads).toBe(1);
  }
  await stack.advance(4);
  await stack.call(calls[0]);
  expect([stack.secretReads, [...stack.calls].filter((call) => /^dynamodb|SendMessage/.test(call))]).toEqual([1, []]);
  expect([world.polaris.log, world.jira.log]).toEqual([[], []]);
  expect(stack.alarmsOn()).toContain('WebhookErrors');
});

test('a ledger that is restored from before the last tickets doubles none', SLOW, async () => {
  const world = await liveWorld();
  const [old, kept, fixed, later] = ['Old', 'Kept', 'Fixed', 'Later'].map((name) => sast(`src/${name}.java`));
  const [plain, withLedger] = await Promise.all([
    sharedStack(),
    sharedStack({ ledger: 'Restored', webhooks: 'false', dashboard: false }),
  ]);
  const before = await deployFor(world, plain);
  before.store('Polaris', 'Jira');
  world.project.scan('SAST', [old]);
  await before.runFor(5);
  const copy = await before.copyOf(before.output('LedgerTable'));
  world.project.scan('SAST', [old, kept, fixed]);
  await before.runFor(5);
  expect(world.tickets).toHaveLength(3);

  world.project.scan('SAST', [old, kept, later]);
  const stack = await deployFor(world, withLedger, { tables: { Restored: copy } });
  stack.store('Polaris', 'Jira');
  await stack.advance(Math.round((world.clock.now() - Date.now()) / MINUTE));
  expect([withLedger.ofType('AWS::DynamoDB::Table'), await stack.runFor(5)]).toEqual([[], []]);
  for (let sweep = 0; sweep < 2; sweep++) {
    await stack.advance(1);
    await stack.fire('sweep');
    expect([await stack.drain(), stack.denied]).toEqual([[], []]);
  }
  const states = [old, kept, fixed, later].map((one) => world.ticketsOf(one).map(({ status }) => status));
  expect(states).toEqual([['To Do'], ['To Do'], ['Done'], ['To Do']]);
});

test('a slow project fails no other in its batch, and is finished by later invocations', SLOW, async () => {
  const world = await liveWorld();
  world.settings.rules = [{ ...TICKET_NEW, when: { delta: 'new', severity: 'high' } }];
  world.tenant.maxPageSize = 10;
  for (let index = 0; index < 8; index++) world.tenant.addProject('shop', `quick-${index}`).scan('SAST', many(1));
  const slow = world.tenant.addProject('shop', 'slow');
  const last = sast('src/Last.java');
  slow.scan('SAST', [...many(700, { severity: 'low' }), last]);
  const stack = await deployFor(world, await sharedStack());
  stack.store('Polaris', 'Jira');
  const logged = (event) => stack.logs.map((line) => JSON.parse(line)).filter((line) => line.event === event);
  // Once the others are done, each of its pages takes six seconds.
  world.polaris.faults.push({
    match: ({ query }) => query.get('projectId') === slow.id && logged('evaluated').length >= 9,
    times: Infinity,
    before: () => stack.useUpTime.evaluate(6000),
  });

  await stack.fire('poll');
  expect(await stack.drain(() => world.ticketsOf(last).length > 0)).toEqual([]);
  expect([world.tickets.length, stack.denied]).toEqual([9, []]);
  expect(logged('deferred').length).toBeGreaterThan(1);
  expect(new Set(logged('deferred').map(({ projectId, failed }) => `${projectId} ${failed}`))).toEqual(
    new Set([`${slow.id} false`]),
  );
  expect(logged('evaluated').filter(({ projectId }) => projectId !== slow.id)).toHaveLength(9);
});
