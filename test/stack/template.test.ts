import { spawnSync } from 'node:child_process';
import { readFileSync, statSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { FUNCTION_NAMES } from '../../functions/lib/runtime/aws/topology.ts';
import { policySchema } from '../../functions/lib/policy/schema.ts';
import { hourlyAt } from '../../infra/triggers.ts';
import { cdkApp, synthesize } from '../support/synthesize.ts';

const polaris = { url: 'https://polaris.example.com' };
let ofType;
beforeAll(async () => {
  ({ ofType } = await synthesize({ polaris, rules: [], schedule: { poll: '1m', sweep: '2h' } }));
});

test('a bad policy fails synthesis with its line', () => {
  const { file, env } = cdkApp({ polaris, rules: [], dryrun: true });
  expect(spawnSync(process.execPath, [file], { env, encoding: 'utf8' })).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/policy\.yaml:4: Unknown key "dryrun"/),
  });
});

test('resources that hold something keep their logical ids, so that an upgrade replaces none', () => {
  const types = ['AWS::DynamoDB::Table', 'AWS::SQS::Queue', 'AWS::SecretsManager::Secret', 'AWS::Logs::LogGroup'];
  expect(types.flatMap(ofType).map(({ id }) => id)).toEqual(
    expect.arrayContaining([
      'TriageWebhooksSecretE4BEBD46',
      'TriageWebhookLogs615A870A',
      'TriageWebhookAccessLogs09BFDD9E',
      'TriageLedgerDD8E3C5B',
      'TriagePolarisSecretD17A956F',
      'TriageJiraSecret968FD09F',
      'TriageProjectsDeadLettersEC2016C8',
      'TriageProjectsQueueB8588A41',
      'TriageTriageDeadLettersEE71B03D',
      'TriageTriageQueue3A78B42C',
      'TriageTicketsDeadLetters9BE66715',
      'TriageTicketsQueueEE01B735',
      'TriagePollLogsA934D027',
      'TriageEvaluateLogsFB2707D7',
      'TriageTriageLogs0FDBA51F',
      'TriageTicketsLogs34CBD5BD',
      'TriageScheduleDeadLettersF0148BAB',
    ]),
  );
});

test('the ledger is retained, protected and can be restored to a point in time', () => {
  expect(ofType('AWS::DynamoDB::Table')).toMatchObject([
    {
      resource: { DeletionPolicy: 'Retain', UpdateReplacePolicy: 'Retain' },
      DeletionProtectionEnabled: true,
      PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true },
    },
  ]);
});

test('the schedules follow the policy', () => {
  expect(
    ofType('AWS::Scheduler::Schedule').map(({ ScheduleExpression, Target }) => [ScheduleExpression, Target.Input]),
  ).toEqual([
    ['rate(1 minute)', '{"pass":"poll"}'],
    ['rate(120 minutes)', '{"pass":"sweep"}'],
  ]);
});

test.each([
  ['+05:30', 15, 'cron(45 * * * ? *)', 'UTC'],
  ['+0545', 50, 'cron(5 * * * ? *)', 'UTC'],
  ['-03:20', 50, 'cron(10 * * * ? *)', 'UTC'],
  ['+02', 0, 'cron(0 * * * ? *)', 'UTC'],
  ['Europe/Berlin', 15, 'cron(15 * * * ? *)', 'Europe/Berlin'],
])('Scheduler is given only IANA zones: %s at minute %i', (zone, minute, expression, given) => {
  const { timeZone } = policySchema.parse({ polaris, rules: [], timeZone: zone });
  expect(hourlyAt(minute, timeZone)).toEqual({ scheduleExpression: expression, scheduleExpressionTimezone: given });
});

test("only this account's schedules may take their role, and what they could not deliver is kept for an hour", () => {
  const role = ofType('AWS::IAM::Role').find(({ id }) => id.includes('ScheduleRole'));
  expect(role.AssumeRolePolicyDocument.Statement).toMatchObject([
    { Condition: { StringEquals: { 'aws:SourceAccount': { Ref: 'AWS::AccountId' } } } },
  ]);
  // On an upgrade, this also expires what the last release left there.
  expect(ofType('AWS::SQS::Queue').find(({ id }) => id.includes('Schedule')).MessageRetentionPeriod).toBe(3600);
});

test("a new account's 10 concurrent executions do for the workers, the schedules, a digest and a webhook", () => {
  const workers = ofType('AWS::Lambda::EventSourceMapping').map(
    ({ ScalingConfig }) => ScalingConfig.MaximumConcurrency,
  );
  expect(workers.reduce((a, b) => a + b) + ofType('AWS::Scheduler::Schedule').length + 2).toBeLessThanOrEqual(10);
  expect(ofType('AWS::Lambda::Function').filter((one) => 'ReservedConcurrentExecutions' in one)).toEqual([]);
});

test('each worker has a FIFO queue with a dead-letter queue, and six times its timeout to handle a message', () => {
  const mappings = ofType('AWS::Lambda::EventSourceMapping');
  expect(mappings).toHaveLength(3);
  for (const { EventSourceArn, FunctionName } of mappings) {
    const queue = ofType('AWS::SQS::Queue').find(({ id }) => id === EventSourceArn['Fn::GetAtt'][0]);
    const { Timeout } = ofType('AWS::Lambda::Function').find(({ id }) => id === FunctionName.Ref);
    expect(queue).toMatchObject({
      FifoQueue: true,
      VisibilityTimeout: 6 * Timeout,
      RedrivePolicy: { maxReceiveCount: 8 },
    });
  }
});

test('the webhooks are throttled, and their access log holds no header', () => {
  const [{ DefaultRouteSettings, AccessLogSettings }] = ofType('AWS::ApiGatewayV2::Stage');
  expect(DefaultRouteSettings).toMatchObject({ ThrottlingRateLimit: 20, ThrottlingBurstLimit: 100 });
  expect(AccessLogSettings.Format).toMatch(/^(?!.*header).*\$context\.status/i);
});

test('each alarm goes to the topic and names an entry of the runbook, and together they read 17 metrics', () => {
  const alarms = ofType('AWS::CloudWatch::Alarm');
  const headings = [...readFileSync('docs/runbook.md', 'utf8').matchAll(/^### (\w+)$/gm)].map(([, name]) =>
    name.toLowerCase(),
  );
  expect(alarms.map(({ AlarmDescription }) => /runbook\.md#(\w+)/.exec(AlarmDescription)[1])).toEqual(headings);
  expect(new Set(alarms.map(({ AlarmActions }) => AlarmActions[0].Ref))).toEqual(
    new Set([ofType('AWS::SNS::Topic')[0].id]),
  );
  const read = alarms.flatMap((alarm) => alarm.Metrics?.flatMap(({ MetricStat }) => MetricStat?.Metric ?? []) ?? alarm);
  expect(read).toHaveLength(17);
  expect(
    read.filter(({ Namespace }) => Namespace !== 'PolarisTriage').map((one) => `${one.Namespace} ${one.MetricName}`),
  ).toEqual([
    ...Array(3).fill('AWS/SQS ApproximateNumberOfMessagesVisible'),
    ...Array(3).fill('AWS/SQS ApproximateAgeOfOldestMessage'),
    ...Array(4).fill('AWS/Lambda Errors'),
    'AWS/Lambda Throttles',
    'AWS/ApiGateway 5xx',
  ]);
  expect(alarms.find(({ MetricName }) => MetricName === 'Polls')).toMatchObject({
    TreatMissingData: 'breaching',
    ComparisonOperator: 'LessThanThreshold',
  });
  expect(ofType('AWS::CloudWatch::Dashboard')).toHaveLength(1);
});

test('secrets have no value that a deploy could write over', () => {
  expect(
    new Set(ofType('AWS::SecretsManager::Secret').flatMap(({ resource }) => Object.keys(resource.Properties))),
  ).toEqual(new Set(['Description']));
});

test('logs expire, and no role has a wildcard or a managed policy', () => {
  expect(new Set(ofType('AWS::Logs::LogGroup').map(({ RetentionInDays }) => RetentionInDays))).toEqual(new Set([90]));
  const statements = ofType('AWS::IAM::Policy').flatMap(({ PolicyDocument }) => PolicyDocument.Statement);
  expect(JSON.stringify(statements.map(({ Action, Resource }) => [Action, Resource]))).not.toContain('*');
  expect(ofType('AWS::IAM::Role').flatMap(({ ManagedPolicyArns }) => ManagedPolicyArns ?? [])).toEqual([]);
});

test.each(FUNCTION_NAMES)('the %s bundle is under 1 MiB', (name) => {
  expect(statSync(`dist/functions/${name}/index.mjs`).size).toBeLessThan(1024 * 1024);
});
