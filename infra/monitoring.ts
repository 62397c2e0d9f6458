import { Duration, Stack } from 'aws-cdk-lib';
import {
  Alarm,
  AlarmStatusWidget,
  ComparisonOperator,
  Dashboard,
  GraphWidget,
  type IMetric,
  MathExpression,
  Metric,
  TreatMissingData,
} from 'aws-cdk-lib/aws-cloudwatch';
import { SnsAction } from 'aws-cdk-lib/aws-cloudwatch-actions';
import { PolicyStatement, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import { type ITopic, Topic } from 'aws-cdk-lib/aws-sns';
import type { IQueue } from 'aws-cdk-lib/aws-sqs';
import type { Construct } from 'constructs';
import { METRIC_NAMESPACE, type MetricName } from '../functions/lib/aws/metrics.ts';
import type { Policy } from '../functions/lib/policy/schema.ts';
import { DAY_MS, HOUR_MS, MINUTE_MS } from '../functions/lib/util/time.ts';

export interface Watched {
  topic: ITopic;
  schedule: Policy['schedule'];
  queues: IQueue[];
  deadLetters: IQueue[];
  functions: IFunction[];
}

/** Longer than a message waits for a rate limit or after one crash. */
const OLD_MESSAGE_SECONDS = 2 * 3600;

export function createAlarmTopic(scope: Construct): ITopic {
  const topic = new Topic(scope, 'Alarms', { displayName: 'polaris-triage', enforceSSL: true });
  // A policy of its own replaces the default one, which is what lets CloudWatch publish.
  topic.addToResourcePolicy(
    new PolicyStatement({
      principals: [new ServicePrincipal('cloudwatch.amazonaws.com')],
      actions: ['sns:Publish'],
      resources: [topic.topicArn],
      conditions: { StringEquals: { 'aws:SourceAccount': Stack.of(scope).account } },
    }),
  );
  return topic;
}

function greatest(label: string, metrics: IMetric[]): IMetric {
  const usingMetrics = Object.fromEntries(
    metrics.map((metric, index) => [`${label.toLowerCase().replace(/\W/g, '')}${index}`, metric]),
  );
  return new MathExpression({ label, expression: `MAX([${Object.keys(usingMetrics).join(', ')}])`, usingMetrics });
}

/** The alarms, each named after its entry in the runbook, and the dashboard. */
export function monitor(scope: Construct, { topic, schedule, queues, deadLetters, functions }: Watched): void {
  const count = (metricName: MetricName, periodMs = 5 * MINUTE_MS): Metric =>
    new Metric({
      namespace: METRIC_NAMESPACE,
      metricName,
      dimensionsMap: { service: Stack.of(scope).stackName },
      statistic: 'Sum',
      period: Duration.millis(Math.min(periodMs, DAY_MS)),
    });
  // A standing problem is reported at each sweep, so two sweeps keep its alarm on from one to the next.
  const standing = (name: MetricName): Metric => count(name, 2 * schedule.sweep);
  const deadLetterDepth = greatest(
    'Dead letters',
    deadLetters.map((queue) => queue.metricApproximateNumberOfMessagesVisible()),
  );
  const oldestMessage = greatest(
    'Oldest message',
    queues.map((queue) => queue.metricApproximateAgeOfOldestMessage()),
  );
  const silence = {
    comparisonOperator: ComparisonOperator.LESS_THAN_THRESHOLD,
    treatMissingData: TreatMissingData.BREACHING,
  };

  const alarms = Object.entries({
    DeadLetters: { what: 'A message could not be handled.', metric: deadLetterDepth },
    OldMessages: { what: 'A message has waited for two hours.', metric: oldestMessage, threshold: OLD_MESSAGE_SECONDS },
    NoSuccessfulPoll: {
      what: 'No pass has started lately.',
      metric: count('Polls', Math.max(3 * schedule.poll, 15 * MINUTE_MS)),
      ...silence,
    },
    CredentialsRejected: { what: 'A token is missing or dead.', metric: standing('CredentialsRejected') },
    TicketsRefused: { what: 'Jira refuses a ticket or a change to one.', metric: standing('TicketsRefused') },
    TriageRefused: { what: 'Polaris refuses a change.', metric: standing('TriageRefused') },
    HeldForPerson: { what: 'Work is held until a person decides.', metric: standing('HeldForPerson') },
  }).map(([name, { what, ...props }]) => {
    const alarmDescription = `${what} See docs/runbook.md#${name.toLowerCase()} of polaris-triage.`;
    const alarm = new Alarm(scope, `${name}Alarm`, {
      threshold: 1,
      evaluationPeriods: 1,
      treatMissingData: TreatMissingData.NOT_BREACHING,
      alarmDescription,
      ...props,
    });
    alarm.addAlarmAction(new SnsAction(topic));
    return alarm;
  });

  const hourly = (title: string, names: MetricName[]): GraphWidget =>
    new GraphWidget({ title, width: 8, left: names.map((name) => count(name, HOUR_MS)) });
  new Dashboard(scope, 'Dashboard', {
    widgets: [
      [new AlarmStatusWidget({ title: 'Alarms', alarms, width: 24 })],
      [
        hourly('Polaris', ['ScansHandled', 'FindingsDismissed', 'FindingsTriaged']),
        hourly('Jira', ['TicketsOpened', 'TicketsClosed', 'TicketsChanged', 'TicketsDeclined']),
        hourly('Problems', ['MessagesFailed', 'WebhooksFailed', 'UnreadableFindings', 'DuplicateTickets']),
      ],
      [
        new GraphWidget({ title: 'Queues', width: 12, left: [oldestMessage], right: [deadLetterDepth] }),
        new GraphWidget({
          title: 'Function errors',
          width: 12,
          left: functions.map((one) => one.metricErrors({ label: one.node.id })),
        }),
      ],
    ],
  });
}
