import { Duration, Validations } from 'aws-cdk-lib';
import { PolicyStatement, Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import type { IKey } from 'aws-cdk-lib/aws-kms';
import type { Function as LambdaFunction } from 'aws-cdk-lib/aws-lambda';
import { CfnSchedule } from 'aws-cdk-lib/aws-scheduler';
import type { Queue } from 'aws-cdk-lib/aws-sqs';
import type { Construct } from 'constructs';
import type { Policy } from '../functions/lib/policy/schema.ts';
import { capitalize } from '../functions/lib/text.ts';
import { MINUTE_MS } from '../functions/lib/time.ts';
import { createDeadLetterQueue } from './state.ts';

/** Starts the `poll` and `sweep` passes, and returns the queue where those that fail end up. */
export function schedulePasses(
  scope: Construct,
  poll: LambdaFunction,
  intervals: Policy['schedule'],
  key?: IKey,
): Queue {
  const deadLetters = createDeadLetterQueue(scope, 'ScheduleDeadLetters', key);
  Validations.of(deadLetters).acknowledge({
    id: 'AwsSolutions-SQS3',
    reason: 'This is itself the dead-letter queue of the schedules and of the poll function.',
  });
  // The scheduler invokes asynchronously, so only Lambda sees the handler fail.
  // CDK's SqsDestination would grant wildcard KMS actions, so the permission is given here.
  poll.addToRolePolicy(new PolicyStatement({ actions: ['sqs:SendMessage'], resources: [deadLetters.queueArn] }));
  poll.configureAsyncInvoke({
    retryAttempts: 1,
    maxEventAge: Duration.minutes(15),
    onFailure: { bind: () => ({ destination: deadLetters.queueArn }) },
  });

  const role = new Role(scope, 'ScheduleRole', { assumedBy: new ServicePrincipal('scheduler.amazonaws.com') });
  role.addToPolicy(new PolicyStatement({ actions: ['lambda:InvokeFunction'], resources: [poll.functionArn] }));
  role.addToPolicy(new PolicyStatement({ actions: ['sqs:SendMessage'], resources: [deadLetters.queueArn] }));
  key?.grant(role, 'kms:Decrypt', 'kms:GenerateDataKey');
  for (const pass of ['poll', 'sweep'] as const) {
    const schedule = new CfnSchedule(scope, `${capitalize(pass)}Schedule`, {
      description: `polaris-triage ${pass} pass`,
      scheduleExpression:
        intervals[pass] === MINUTE_MS ? 'rate(1 minute)' : `rate(${intervals[pass] / MINUTE_MS} minutes)`,
      flexibleTimeWindow: { mode: 'OFF' },
      target: {
        arn: poll.functionArn,
        roleArn: role.roleArn,
        input: JSON.stringify({ pass }),
        retryPolicy: { maximumRetryAttempts: 2, maximumEventAgeInSeconds: 900 },
        deadLetterConfig: { arn: deadLetters.queueArn },
      },
    });
    schedule.node.addDependency(role);
  }
  return deadLetters;
}
