import { Duration, Validations } from 'aws-cdk-lib';
import { PolicyStatement, Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import type { IKey } from 'aws-cdk-lib/aws-kms';
import type { Function as LambdaFunction } from 'aws-cdk-lib/aws-lambda';
import { CfnSchedule, type CfnScheduleProps } from 'aws-cdk-lib/aws-scheduler';
import type { Queue } from 'aws-cdk-lib/aws-sqs';
import type { Construct } from 'constructs';
import type { Policy } from '../functions/lib/policy/schema.ts';
import { capitalize } from '../functions/lib/util/text.ts';
import { MINUTE_MS } from '../functions/lib/util/time.ts';
import { createDeadLetterQueue } from './state.ts';

type Timing = Pick<CfnScheduleProps, 'description' | 'scheduleExpression' | 'scheduleExpressionTimezone'>;

/** Starts the passes and the digest, and returns the queue where those that fail end up. */
export function createSchedules(
  scope: Construct,
  { poll, digest }: { poll: LambdaFunction; digest?: LambdaFunction },
  policy: Policy,
  key?: IKey,
): Queue {
  const deadLetters = createDeadLetterQueue(scope, 'ScheduleDeadLetters', key);
  Validations.of(deadLetters).acknowledge({
    id: 'AwsSolutions-SQS3',
    reason: 'This is itself the dead-letter queue of the schedules and of the functions that they start.',
  });
  const sendDeadLetter = (): PolicyStatement =>
    new PolicyStatement({ actions: ['sqs:SendMessage'], resources: [deadLetters.queueArn] });
  const role = new Role(scope, 'ScheduleRole', { assumedBy: new ServicePrincipal('scheduler.amazonaws.com') });
  role.addToPolicy(sendDeadLetter());
  key?.grant(role, 'kms:Decrypt', 'kms:GenerateDataKey');

  function connect(target: LambdaFunction, retryAttempts: number): void {
    role.addToPolicy(new PolicyStatement({ actions: ['lambda:InvokeFunction'], resources: [target.functionArn] }));
    // The scheduler invokes asynchronously, so only Lambda sees the handler fail.
    // CDK's SqsDestination would grant wildcard KMS actions, so the permission is given here.
    target.addToRolePolicy(sendDeadLetter());
    target.configureAsyncInvoke({
      retryAttempts,
      maxEventAge: Duration.minutes(15),
      onFailure: { bind: () => ({ destination: deadLetters.queueArn }) },
    });
  }

  function schedule(name: string, target: LambdaFunction, input: object, timing: Timing): void {
    new CfnSchedule(scope, `${capitalize(name)}Schedule`, {
      ...timing,
      flexibleTimeWindow: { mode: 'OFF' },
      target: {
        arn: target.functionArn,
        roleArn: role.roleArn,
        input: JSON.stringify(input),
        retryPolicy: { maximumRetryAttempts: 2, maximumEventAgeInSeconds: 900 },
        deadLetterConfig: { arn: deadLetters.queueArn },
      },
    }).node.addDependency(role);
  }

  connect(poll, 1);
  for (const pass of ['poll', 'sweep'] as const) {
    const minutes = policy.schedule[pass] / MINUTE_MS;
    const scheduleExpression = minutes === 1 ? 'rate(1 minute)' : `rate(${minutes} minutes)`;
    schedule(pass, poll, { pass }, { description: `polaris-triage ${pass} pass`, scheduleExpression });
  }
  if (digest) {
    // It looks every hour whether a digest is due, which is also how a refused one is tried again.
    connect(digest, 0);
    schedule(
      'digest',
      digest,
      {},
      {
        description: 'polaris-triage digest',
        scheduleExpression: `cron(${policy.digest.at.minute} * * * ? *)`,
        scheduleExpressionTimezone: policy.timeZone,
      },
    );
  }
  return deadLetters;
}
