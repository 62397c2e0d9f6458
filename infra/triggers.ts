/** What invokes the functions that no queue feeds: the schedules, and the webhooks' API. */

import { Duration, Stack, Validations } from 'aws-cdk-lib';
import { AccessLogFormat } from 'aws-cdk-lib/aws-apigateway';
import { HttpApi, HttpMethod, LogGroupLogDestination } from 'aws-cdk-lib/aws-apigatewayv2';
import { HttpLambdaIntegration } from 'aws-cdk-lib/aws-apigatewayv2-integrations';
import { PolicyStatement, Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import type { IKey } from 'aws-cdk-lib/aws-kms';
import type { Function as LambdaFunction, IFunction } from 'aws-cdk-lib/aws-lambda';
import type { RetentionDays } from 'aws-cdk-lib/aws-logs';
import { CfnSchedule, type CfnScheduleProps } from 'aws-cdk-lib/aws-scheduler';
import type { Queue } from 'aws-cdk-lib/aws-sqs';
import type { Construct } from 'constructs';
import { directorySettings } from '../functions/lib/policy/directory.ts';
import type { Policy } from '../functions/lib/policy/schema.ts';
import { capitalize } from '../functions/lib/util/text.ts';
import { MINUTE_MS } from '../functions/lib/util/time.ts';
import { createLogGroup, createScheduleDeadLetters } from './state.ts';

type Timing = Pick<CfnScheduleProps, 'description' | 'scheduleExpression' | 'scheduleExpressionTimezone'>;

/** Scheduler is documented to take only IANA zones, so a fixed offset such as +05:30 is worked into the minute. */
export function hourlyAt(minute: number, timeZone: string): Timing {
  const [, sign, minutes] = /^([+-])\d\d:(\d\d)$/.exec(timeZone) ?? [];
  if (!sign) return { scheduleExpression: `cron(${minute} * * * ? *)`, scheduleExpressionTimezone: timeZone };
  return hourlyAt((minute - Number(`${sign}${minutes}`) + 60) % 60, 'UTC');
}

function rateOf(ms: number): string {
  return ms === MINUTE_MS ? 'rate(1 minute)' : `rate(${ms / MINUTE_MS} minutes)`;
}

/** Starts the passes, the digest and the directory sync, and returns the queue for the invocations that Scheduler cannot deliver. */
export function createSchedules(
  scope: Construct,
  { poll, digest, directory }: { poll: LambdaFunction; digest?: LambdaFunction; directory?: LambdaFunction },
  { policy, key, isPaused }: { policy: Policy; key?: IKey; isPaused: boolean },
): Queue {
  const deadLetters = createScheduleDeadLetters(scope, key);
  const role = new Role(scope, 'ScheduleRole', {
    assumedBy: new ServicePrincipal('scheduler.amazonaws.com', {
      conditions: { StringEquals: { 'aws:SourceAccount': Stack.of(scope).account } },
    }),
  });
  role.addToPolicy(new PolicyStatement({ actions: ['sqs:SendMessage'], resources: [deadLetters.queueArn] }));
  key?.grant(role, 'kms:Decrypt', 'kms:GenerateDataKey');

  function connect(target: LambdaFunction, retryAttempts: number): void {
    role.addToPolicy(new PolicyStatement({ actions: ['lambda:InvokeFunction'], resources: [target.functionArn] }));
    // A failed invocation is not kept: the next one does its work, and the alarm FunctionErrors reports it.
    target.configureAsyncInvoke({ retryAttempts, maxEventAge: Duration.minutes(15) });
  }

  function schedule(name: string, target: LambdaFunction, input: object, timing: Timing): void {
    new CfnSchedule(scope, `${capitalize(name)}Schedule`, {
      ...timing,
      state: isPaused ? 'DISABLED' : 'ENABLED',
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
    const scheduleExpression = rateOf(policy.schedule[pass]);
    schedule(pass, poll, { pass }, { description: `polaris-triage ${pass} pass`, scheduleExpression });
  }
  if (digest) {
    // The function checks every hour whether a digest is due, which also retries a refused digest.
    connect(digest, 0);
    const timing = hourlyAt(policy.digest.at.minute, policy.timeZone);
    schedule('digest', digest, {}, { description: 'polaris-triage digest', ...timing });
  }
  const lookEvery = directorySettings(policy)?.lookEvery;
  if (directory && lookEvery) {
    // No retry at once: a few wrong passwords in a row lock an account.
    connect(directory, 0);
    const timing = { description: 'polaris-triage directory', scheduleExpression: rateOf(lookEvery) };
    schedule('directory', directory, {}, timing);
  }
  return deadLetters;
}

/** No header is logged: two of them are the credentials. */
const ACCESS_LOG_FIELDS = {
  time: '$context.requestTime',
  requestId: '$context.requestId',
  sourceIp: '$context.identity.sourceIp',
  route: '$context.routeKey',
  status: '$context.status',
  latencyMs: '$context.responseLatency',
  error: '$context.integrationErrorMessage',
};

interface Settings {
  instanceName: string;
  paths: string[];
  logRetention: RetentionDays;
  accessLogGroupName?: string;
}

export function createWebhookApi(scope: Construct, webhook: IFunction, settings: Settings): HttpApi {
  const api = new HttpApi(scope, 'WebhookApi', {
    apiName: `${settings.instanceName}WebhookApi`,
    description: 'polaris-triage webhooks',
    createDefaultStage: false,
  });
  // The log group has no name by default, as naming it would replace the log group of a deployed stack.
  const accessLogs = createLogGroup(scope, 'WebhookAccessLogs', settings.logRetention, settings.accessLogGroupName);
  api.addStage('Stage', {
    stageName: '$default',
    autoDeploy: true,
    // An HTTP API cannot have a WAF. The burst is for a bulk edit in Jira.
    throttle: { rateLimit: 20, burstLimit: 100 },
    accessLogSettings: {
      destination: new LogGroupLogDestination(accessLogs),
      format: AccessLogFormat.custom(JSON.stringify(ACCESS_LOG_FIELDS)),
    },
  });
  const integration = new HttpLambdaIntegration('Webhook', webhook);
  for (const path of settings.paths) {
    for (const route of api.addRoutes({ path, methods: [HttpMethod.POST], integration })) {
      Validations.of(route).acknowledge({
        id: 'AwsSolutions-APIG4',
        reason:
          "The function authenticates each request itself: Jira's signature covers the body, which an authorizer never sees.",
      });
    }
  }
  return api;
}
