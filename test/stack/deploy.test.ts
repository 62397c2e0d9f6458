import { ReceiveMessageCommand, SendMessageCommand } from '@aws-sdk/client-sqs';
import { expect, test, vi } from 'vitest';
import { sca } from '../../sandbox/polaris/issues.ts';
import { addPortfolio, CHECKOUT_CODE } from '../../sandbox/portfolio.ts';
import { serve } from '../../sandbox/server.ts';
import { start } from '../support/command.ts';
import { deploy } from '../support/deploy.ts';
import { allows } from '../support/iam.ts';
import { synthesize } from '../support/synthesize.ts';
import { issueEvent, jiraCall, scanCall, WEBHOOK_SECRETS } from '../support/webhooks.ts';
import { coveredBy, createWorld, many, START } from '../support/world.ts';

test(
  'the synthesized stack does the whole job with its own bundles, wiring and roles',
  { timeout: 120_000 },
  async () => {
    const world = await createWorld({
      limits: { dismissalsPerProjectPerPass: 5, dismissalsPerDay: 8, ticketsPerDay: 5 },
      lifecycle: { resolutions: { 'False Positive': 'false-positive' } },
    });
    world.clock.advance(Date.now() - START);
    const { checkout, web } = addPortfolio(world.tenant);
    const synthesized = await synthesize(world.source);
    const stack = await deploy(synthesized);
    const { POLARIS_API_TOKEN, JIRA_EMAIL, JIRA_API_TOKEN } = world.secrets;

    await expect(stack.fire('poll')).rejects.toThrow(/^POLARIS_API_TOKEN is not set\. Store it .*PolarisSecret/);
    stack.secrets.set(stack.output('PolarisSecretArn'), { POLARIS_API_TOKEN: `${POLARIS_API_TOKEN}\n` });
    stack.secrets.set(stack.output('JiraSecretArn'), { JIRA_EMAIL, JIRA_API_TOKEN });

    // One lost answer on each side takes the workers through their retries and recovery.
    world.polaris.faults.push({ match: /_actions\/triage/, answer: 'drop', afterEffect: true });
    world.jira.faults.push({ match: /issue\/bulk\?/, answer: 'html', afterEffect: true });
    const logged = (event) => stack.logs.map((line) => JSON.parse(line)).filter((line) => line.event === event);
    const findings = (change) =>
      logged('triaged')
        .filter((line) => line.change === change)
        .flatMap((line) => line.findings);
    await stack.fire('poll');
    expect(await stack.drain(() => findings('link').length === 4 && findings('dismiss').length === 6)).toEqual([]);
    expect(world.tickets).toHaveLength(3);
    expect(findings('dismiss')).toHaveLength(6);
    expect(logged('ticket-opened')).toMatchObject(
      Array.from({ length: 3 }, () => ({
        level: 'INFO',
        rule: 'new-and-serious',
        reason: 'finding is new, severity is critical or high',
      })),
    );

    world.polaris.log.length = world.jira.log.length = 0;
    await stack.fire('sweep');
    expect(await stack.drain()).toEqual([]);
    expect(world.writes()).toEqual([]);

    // Both webhooks, which refuse everyone until their secrets are stored.
    const scanned = scanCall({ application: 'payments', project: 'checkout-api' });
    expect(await stack.call(scanned)).toBe(401);
    stack.secrets.set(stack.output('WebhooksSecretArn'), WEBHOOK_SECRETS);
    const [refund] = world.ticketsOf(CHECKOUT_CODE.refundQuery);
    checkout.scan('SAST', CHECKOUT_CODE.rest);
    expect([await stack.call(scanned), await stack.drain(), refund.status]).toEqual([202, [], 'Done']);
    const [library, upload] = ['Quill', 'uploads'].map((word) =>
      world.tickets.find(({ fields }) => fields.summary.includes(word)),
    );
    world.site.setStatus(upload, 'Done', 'False Positive');
    world.site.delete(library);
    expect([
      await stack.call(issueEvent(upload)),
      await stack.call(issueEvent(library, 'deleted')),
      await stack.call(jiraCall({}, 'wrong')),
    ]).toEqual([200, 200, 401]);
    expect(await stack.drain()).toEqual([]);
    expect([web.triage.current(coveredBy(upload)[0]).status, world.tickets.at(-1).fields.summary]).toEqual([
      'dismissed',
      library.fields.summary,
    ]);

    // A rotated token is picked up, and each limit is met.
    world.tenant.token = 'rotated-polaris-token';
    stack.secrets.set(stack.output('PolarisSecretArn'), { POLARIS_API_TOKEN: world.tenant.token });
    world.project.scan('SCA', [sca('A', '1', 'CVE-2099-1'), sca('B', '1', 'CVE-2099-2')]);
    world.project.scan('SAST', many(3, {}, 'src/test'));
    world.tenant.addProject('shop', 'noisy').scan('SAST', many(6, {}, 'src/test'));
    await stack.fire('poll');
    expect(await stack.drain()).toEqual([]);
    expect(world.tickets).toHaveLength(4);
    await vi.waitFor(() => expect(logged('problem').map(({ kind }) => kind)).toEqual(['held', 'held']));

    // The command finds the stack's ledger through its outputs.
    const outputs = Object.entries(synthesized.template.Outputs).map(
      ([key, { Value }]) =>
        `<member><OutputKey>${key}</OutputKey><OutputValue>${stack.resolve(Value)}</OutputValue></member>`,
    );
    const body = `<DescribeStacksResponse><DescribeStacksResult><Stacks><member><Outputs>${outputs.join('')}</Outputs></member></Stacks></DescribeStacksResult></DescribeStacksResponse>`;
    const cloudFormation = await serve(() => ({ status: 200, headers: { 'content-type': 'text/xml' }, body }));
    const env = {
      AWS_REGION: 'us-east-1',
      AWS_ACCESS_KEY_ID: 'test',
      AWS_SECRET_ACCESS_KEY: 'test',
      AWS_EC2_METADATA_DISABLED: 'true',
      AWS_ENDPOINT_URL: cloudFormation.url,
      AWS_ENDPOINT_URL_DYNAMODB: stack.dynamo.endpoint,
    };
    expect(await start(['release', 'noisy', '--stack', 'PolarisTriage'], { env }).ended).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('6 dismissals will be made'),
    });
    await cloudFormation.close();
    await stack.fire('sweep');
    await stack.drain();
    await vi.waitFor(() => expect(findings('dismiss')).toHaveLength(13));

    // A message that cannot be handled ends in the dead-letter queue.
    await stack.sqs.client.send(
      new SendMessageCommand({
        QueueUrl: stack.queueUrl('TriageQueue'),
        MessageBody: 'not json',
        MessageGroupId: 'x',
        MessageDeduplicationId: 'x',
      }),
    );
    await stack.drain();
    const deadLetters = await stack.sqs.client.send(
      new ReceiveMessageCommand({ QueueUrl: stack.queueUrl('TriageDeadLetters') }),
    );
    expect(deadLetters.Messages).toMatchObject([{ Body: 'not json' }]);

    // An expired token fails the invocation.
    world.site.token = 'expired';
    world.tenant.addProject('shop', 'late').scan('SAST', many(1));
    await stack.fire('poll');
    expect(await stack.drain()).toEqual([expect.stringContaining('Jira rejected JIRA_API_TOKEN')]);

    expect(stack.denied).toEqual([]);
    expect([...stack.calls]).toEqual(
      expect.arrayContaining([
        'dynamodb:PutItem',
        'dynamodb:Query',
        'sqs:SendMessage',
        'sqs:ChangeMessageVisibility',
        'secretsmanager:GetSecretValue',
      ]),
    );
    const metrics = stack.logs.flatMap((line) => JSON.parse(line)._aws?.CloudWatchMetrics ?? []);
    expect(metrics.flatMap(({ Metrics }) => Metrics.map(({ Name }) => Name))).toEqual(
      expect.arrayContaining(['Polls', 'FindingsDismissed', 'TicketsOpened', 'HeldForPerson', 'CredentialsRejected']),
    );
    expect(new Set(metrics.flatMap(({ Dimensions }) => Dimensions.flat()))).toEqual(new Set(['service']));
    for (const secret of [POLARIS_API_TOKEN, JIRA_API_TOKEN, world.tenant.token, ...Object.values(WEBHOOK_SECRETS)])
      expect(stack.logs.join() + JSON.stringify(synthesized.template)).not.toContain(secret);

    // The roles are narrow enough for the check above to mean something.
    const roleOf = (name) =>
      stack.statementsOf(synthesized.ofType('AWS::IAM::Role').find(({ id }) => id.startsWith(`Triage${name}Role`)).id);
    const table = `arn:aws:dynamodb:us-east-1:000000000000:table/${stack.output('LedgerTable')}`;
    const writeTicket = { action: 'dynamodb:PutItem', resource: table, leadingKeys: ['tickets#p'] };
    const readJiraToken = { action: 'secretsmanager:GetSecretValue', resource: stack.output('JiraSecretArn') };
    for (const need of [writeTicket, readJiraToken]) {
      expect(['Poll', 'Webhook', 'Evaluate', 'Triage', 'Tickets'].filter((name) => allows(roleOf(name), need))).toEqual(
        ['Tickets'],
      );
    }
  },
);
