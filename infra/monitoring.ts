import { isDeepStrictEqual } from 'node:util';
import { Annotations, AspectPriority, Aspects, Duration, Resource, Stack } from 'aws-cdk-lib';
import type { IHttpApi } from 'aws-cdk-lib/aws-apigatewayv2';
import {
  Alarm,
  type AlarmProps,
  AlarmStatusWidget,
  ComparisonOperator,
  Dashboard,
  GraphWidget,
  type IAlarm,
  type IMetric,
  MathExpression,
  Metric,
  TreatMissingData,
} from 'aws-cdk-lib/aws-cloudwatch';
import { SnsAction } from 'aws-cdk-lib/aws-cloudwatch-actions';
import { PolicyStatement, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import type { IKey } from 'aws-cdk-lib/aws-kms';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import { CfnTopicPolicy, type ITopic, Topic, TopicPolicy } from 'aws-cdk-lib/aws-sns';
import type { IQueue } from 'aws-cdk-lib/aws-sqs';
import type { Construct, IConstruct } from 'constructs';
import type { QueueName } from '../functions/lib/model/messages.ts';
import type { Policy } from '../functions/lib/policy/schema.ts';
import { METRIC_NAMESPACE, type MetricName } from '../functions/lib/runtime/aws/metrics.ts';
import type { WorkerName } from '../functions/lib/runtime/aws/topology.ts';
import { DAY_MS, HOUR_MS, MINUTE_MS } from '../functions/lib/util/time.ts';
import { differs } from './existing.ts';
import type { PolarisTriageAlarms } from './props.ts';

// The topic that the alarms go to, and CloudWatch's permission to publish there.

const CLOUDWATCH = 'cloudwatch.amazonaws.com';

function isPolicyOf(topic: ITopic, node: IConstruct): node is TopicPolicy {
  const resource = node.node.defaultChild;
  if (!(node instanceof TopicPolicy && resource instanceof CfnTopicPolicy)) return false;
  const { stack, topics } = resource;
  return topics.some((arn) => isDeepStrictEqual(stack.resolve(arn), stack.resolve(topic.topicArn)));
}

/**
 * A topic's default policy lets the account's alarms publish, and any policy in a template replaces it. So the grant
 * joins a policy that the topic has by the time of synthesis, and never starts one.
 */
function allowOnTopic(scope: Construct, topic: ITopic): void {
  const { account } = Stack.of(scope);
  const statement = new PolicyStatement({
    principals: [new ServicePrincipal(CLOUDWATCH)],
    actions: ['sns:Publish'],
    resources: [topic.topicArn],
    conditions: { StringEquals: { 'aws:SourceAccount': account } },
  });
  const visit = (node: IConstruct): void => {
    if (isPolicyOf(topic, node)) node.document.addStatements(statement);
  };
  Aspects.of(Stack.of(topic)).add({ visit }, { priority: AspectPriority.DEFAULT });
  if (!Resource.isOwnedResource(topic) || differs(topic.env.account, account))
    Annotations.of(scope).addWarningV2(
      'polaris-triage:alarmTopicPolicy',
      `alarmTopic is imported or in another account, so the alarms may not be able to publish to it. Check that its policy allows ${CLOUDWATCH} sns:Publish, and that the policy of its key, if it has one, allows kms:Decrypt and kms:GenerateDataKey*.`,
    );
}

function allowOnKey(scope: Construct, key: IKey): void {
  const { statementAdded } = key.addToResourcePolicy(
    new PolicyStatement({
      principals: [new ServicePrincipal(CLOUDWATCH)],
      actions: ['kms:Decrypt', 'kms:GenerateDataKey*'],
      resources: ['*'],
      conditions: { StringEqualsIfExists: { 'aws:SourceAccount': Stack.of(scope).account } },
    }),
  );
  if (statementAdded) return;
  Annotations.of(scope).addWarningV2(
    'polaris-triage:alarmTopicKey',
    key.keyArn.includes('alias/aws/')
      ? 'alarmTopic is encrypted with an AWS-managed key, which CloudWatch may not use, so no alarm will arrive. Give the topic a key of your own.'
      : `The key of alarmTopic is imported, so CDK cannot let the alarms use it. Check that it is not AWS-managed, and that its policy allows ${CLOUDWATCH} kms:Decrypt and kms:GenerateDataKey*.`,
  );
}

export function prepareAlarmTopic(scope: Construct, given: ITopic | undefined): ITopic {
  const topic: ITopic = given ?? new Topic(scope, 'Alarms', { displayName: 'polaris-triage', enforceSSL: true });
  allowOnTopic(scope, topic);
  if (topic.masterKey) allowOnKey(scope, topic.masterKey);
  return topic;
}

// The alarms and the dashboard.

interface Watched {
  deploymentName: string;
  queues: Record<QueueName, IQueue>;
  deadLetters: Record<QueueName, IQueue>;
  functions: Record<'poll' | WorkerName, IFunction> & { digest?: IFunction; directory?: IFunction };
  api?: IHttpApi;
}

/** One of the functions' own metrics. */
function count({ deploymentName }: Watched, metricName: MetricName, periodMs: number): Metric {
  return new Metric({
    namespace: METRIC_NAMESPACE,
    metricName,
    dimensionsMap: { service: deploymentName },
    statistic: 'Sum',
    period: Duration.millis(Math.min(periodMs, DAY_MS)),
  });
}

/** The greatest value of one metric over several resources. `term` makes each one's expression from its name. */
function greatest<T>(
  label: string,
  resources: Record<string, T>,
  metricOf: (resource: T) => IMetric,
  term = (name: string): string => name,
): MathExpression {
  return new MathExpression({
    label,
    expression: `MAX([${Object.keys(resources).map(term).join(', ')}])`,
    usingMetrics: Object.fromEntries(Object.entries(resources).map(([name, resource]) => [name, metricOf(resource)])),
  });
}

/** Longer than a message waits for a rate limit or after one crash. */
const OLD_MESSAGE_SECONDS = 2 * 3600;

/** Four periods of five minutes outlast a worker's 15-minute wait, and the delay of an idle queue's metrics. */
const IN_THE_LAST_20_MINUTES = { evaluationPeriods: 4, datapointsToAlarm: 1 };

/** Measures growth, as an alarm on the count would stay on and hide later dead letters. An empty queue stops reporting, hence FILL. */
function newDeadLetters({ deadLetters }: Watched): IMetric {
  return greatest(
    'New dead letters',
    deadLetters,
    (queue) => queue.metricApproximateNumberOfMessagesVisible(),
    (name) => `DIFF(FILL(${name}, 0))`,
  );
}

/** Lambda tries a failed poll once more, so it takes two errors to fail a pass. */
function failedInvocations({ functions }: Watched): IMetric {
  return greatest(
    'Failed invocations',
    functions,
    (one) => one.metricErrors(),
    (name) => (name === 'poll' ? 'poll / 2' : name),
  ).with({ period: Duration.minutes(15) });
}

/** The alarms, each named after its entry in the runbook. Each metric that they read is billed. */
export function createAlarms(
  scope: Construct,
  watched: Watched,
  { topic, schedule, isPaused }: { topic: ITopic; schedule: Policy['schedule']; isPaused: boolean },
): PolarisTriageAlarms {
  function alarm(name: string, what: string, metric: IMetric, props?: Partial<AlarmProps>): Alarm {
    const created = new Alarm(scope, `${name}Alarm`, {
      metric,
      threshold: 1,
      evaluationPeriods: 1,
      treatMissingData: TreatMissingData.NOT_BREACHING,
      alarmDescription: `${what} See docs/runbook.md#${name.toLowerCase()} of polaris-triage.`,
      ...props,
    });
    created.addAlarmAction(new SnsAction(topic));
    return created;
  }
  // A standing problem is reported at each sweep, so two sweeps keep its alarm on from one to the next.
  const standing = (name: MetricName, what: string): Alarm =>
    alarm(name, what, count(watched, name, 2 * schedule.sweep));
  const lately = (name: string, what: string, metric: IMetric): Alarm =>
    alarm(name, what, metric, IN_THE_LAST_20_MINUTES);
  const { queues, functions, api } = watched;
  const rejections = count(watched, 'CredentialsRejected', 5 * MINUTE_MS);
  // All the functions draw on the account's one limit, so the function that runs regularly stands for them.
  const throttles = functions.poll.metricThrottles();
  // This also covers the webhook function's errors and throttles.
  const serverErrors = api?.metricServerError({ statistic: 'Sum' });

  return {
    deadLetters: lately('DeadLetters', 'A message could not be handled.', newDeadLetters(watched)),
    oldMessages: alarm(
      'OldMessages',
      'A message has waited for two hours.',
      greatest('Oldest message', queues, (queue) => queue.metricApproximateAgeOfOldestMessage()),
      { threshold: OLD_MESSAGE_SECONDS },
    ),
    ...(!isPaused && {
      noSuccessfulPoll: alarm(
        'NoSuccessfulPoll',
        'No pass has reached every source lately.',
        count(watched, 'Polls', Math.max(3 * schedule.poll, 15 * MINUTE_MS)),
        { comparisonOperator: ComparisonOperator.LESS_THAN_THRESHOLD, treatMissingData: TreatMissingData.BREACHING },
      ),
    }),
    credentialsRejected: lately('CredentialsRejected', 'A token is missing or dead.', rejections),
    ticketsRefused: standing('TicketsRefused', 'Jira refuses a ticket or a change to one.'),
    triageRefused: standing('TriageRefused', 'A source refuses a change to triage.'),
    heldForPerson: standing('HeldForPerson', 'Work is held until a person decides, or a feed has no current copy.'),
    functionErrors: alarm('FunctionErrors', 'A function failed.', failedInvocations(watched)),
    throttles: lately('Throttles', 'The account has run out of concurrent Lambda executions.', throttles),
    ...(serverErrors && {
      webhookErrors: lately('WebhookErrors', 'A webhook call was answered with a 5xx.', serverErrors),
    }),
  };
}

export function createDashboard(scope: Construct, watched: Watched, functions: IFunction[], alarms: IAlarm[]): void {
  const hourly = (title: string, names: MetricName[]): GraphWidget =>
    new GraphWidget({ title, width: 8, left: names.map((name) => count(watched, name, HOUR_MS)) });
  new Dashboard(scope, 'Dashboard', {
    widgets: [
      [new AlarmStatusWidget({ title: 'Alarms', alarms, width: 24 })],
      [
        hourly('Scans and triage', ['ScansHandled', 'FindingsDismissed', 'FindingsTriaged']),
        hourly('Jira', ['TicketsOpened', 'TicketsClosed', 'TicketsChanged', 'TicketsDeclined']),
        hourly('Problems', ['MessagesFailed', 'WebhooksFailed', 'UnreadableFindings', 'DuplicateTickets']),
      ],
      [
        new GraphWidget({
          title: 'Queues',
          width: 12,
          left: Object.entries(watched.queues).map(([name, queue]) =>
            queue.metricApproximateAgeOfOldestMessage({ label: `Oldest ${name} message` }),
          ),
          right: Object.entries(watched.deadLetters).map(([name, queue]) =>
            queue.metricApproximateNumberOfMessagesVisible({ label: `Dead ${name} letters` }),
          ),
        }),
        new GraphWidget({
          title: 'Function errors and throttles',
          width: 12,
          left: functions.map((one) => one.metricErrors({ label: `${one.node.id} errors` })),
          right: functions.map((one) => one.metricThrottles({ label: `${one.node.id} throttles` })),
        }),
      ],
    ],
  });
}
