import { AlarmStatusWidget, Dashboard, GraphWidget, type IAlarm } from 'aws-cdk-lib/aws-cloudwatch';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import type { Construct } from 'constructs';
import type { MetricName } from '../functions/lib/runtime/aws/metrics.ts';
import { HOUR_MS } from '../functions/lib/util/time.ts';
import { count, type Watched } from './metrics.ts';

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
