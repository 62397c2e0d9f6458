import { readFileSync, statSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { FUNCTION_NAMES } from '../../functions/lib/aws/topology.ts';
import { synthesize } from '../support/synthesize.ts';

const polaris = { url: 'https://polaris.example.com' };
let ofType;
beforeAll(async () => {
  ({ ofType } = await synthesize({ polaris, rules: [], schedule: { poll: '1m', sweep: '2h' } }));
});

test('a bad policy fails synthesis with its line', async () => {
  await expect(synthesize({ polaris, rules: [], dryrun: true })).rejects.toMatchObject({
    code: 2,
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

test('the ledger is retained and can be restored to a point in time', () => {
  expect(ofType('AWS::DynamoDB::Table')).toMatchObject([
    {
      resource: { DeletionPolicy: 'Retain', UpdateReplacePolicy: 'Retain' },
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

test("each alarm goes to the topic and names an entry of the runbook, and those on queues read SQS's own metrics", () => {
  const alarms = ofType('AWS::CloudWatch::Alarm');
  const headings = [...readFileSync('docs/runbook.md', 'utf8').matchAll(/^## (\w+)$/gm)].map(([, name]) =>
    name.toLowerCase(),
  );
  expect(alarms.map(({ AlarmDescription }) => /runbook\.md#(\w+)/.exec(AlarmDescription)[1])).toEqual(headings);
  expect(new Set(alarms.map(({ AlarmActions }) => AlarmActions[0].Ref))).toEqual(
    new Set([ofType('AWS::SNS::Topic')[0].id]),
  );
  const onQueues = alarms.flatMap(({ Metrics = [] }) => Metrics.flatMap(({ MetricStat }) => MetricStat?.Metric ?? []));
  expect(onQueues.map(({ Namespace, MetricName }) => `${Namespace} ${MetricName}`)).toEqual([
    ...Array(4).fill('AWS/SQS ApproximateNumberOfMessagesVisible'),
    ...Array(3).fill('AWS/SQS ApproximateAgeOfOldestMessage'),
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

test.each(FUNCTION_NAMES)('the %s bundle is under 700 KiB', (name) => {
  expect(statSync(`dist/functions/${name}/index.mjs`).size).toBeLessThan(700 * 1024);
});
