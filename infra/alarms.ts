import { Duration } from 'aws-cdk-lib';
import { Alarm, type AlarmProps, ComparisonOperator, type IMetric, TreatMissingData } from 'aws-cdk-lib/aws-cloudwatch';
import { SnsAction } from 'aws-cdk-lib/aws-cloudwatch-actions';
import type { ITopic } from 'aws-cdk-lib/aws-sns';
import type { Construct } from 'constructs';
import type { MetricName } from '../functions/lib/runtime/aws/metrics.ts';
import type { Policy } from '../functions/lib/policy/schema.ts';
import { MINUTE_MS } from '../functions/lib/util/time.ts';
import { count, greatest, type Watched } from './metrics.ts';
import type { PolarisTriageAlarms } from './props.ts';

interface Settings {
  topic: ITopic;
  schedule: Policy['schedule'];
  isPaused: boolean;
}

/** Longer than a message waits for a rate limit or after one crash. */
const OLD_MESSAGE_SECONDS = 2 * 3600;

/** Four periods of five minutes outlast a worker's 15-minute wait, and the delay of an idle queue's metrics. */
const IN_THE_LAST_20_MINUTES = { evaluationPeriods: 4, datapointsToAlarm: 1 };

/** Growth, as an alarm on the count would stay on and hide later ones. An empty queue stops reporting, hence FILL. */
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
  { topic, schedule, isPaused }: Settings,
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
  const { queues, functions, api } = watched;

  return {
    deadLetters: alarm(
      'DeadLetters',
      'A message could not be handled.',
      newDeadLetters(watched),
      IN_THE_LAST_20_MINUTES,
    ),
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
    credentialsRejected: alarm(
      'CredentialsRejected',
      'A token is missing or dead.',
      count(watched, 'CredentialsRejected', 5 * MINUTE_MS),
      IN_THE_LAST_20_MINUTES,
    ),
    ticketsRefused: standing('TicketsRefused', 'Jira refuses a ticket or a change to one.'),
    triageRefused: standing('TriageRefused', 'A source refuses a change to triage.'),
    heldForPerson: standing('HeldForPerson', 'Work is held until a person decides, or a feed has no current copy.'),
    functionErrors: alarm('FunctionErrors', 'A function failed.', failedInvocations(watched)),
    // All the functions draw on the account's one limit, so the one that runs regularly stands for them.
    throttles: alarm(
      'Throttles',
      'The account has run out of concurrent Lambda executions.',
      functions.poll.metricThrottles(),
      IN_THE_LAST_20_MINUTES,
    ),
    // This also covers the webhook function's errors and throttles.
    ...(api && {
      webhookErrors: alarm(
        'WebhookErrors',
        'A webhook call was answered with a 5xx.',
        api.metricServerError({ statistic: 'Sum' }),
        IN_THE_LAST_20_MINUTES,
      ),
    }),
  };
}
