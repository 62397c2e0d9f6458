import { Validations } from 'aws-cdk-lib';
import { AccessLogFormat } from 'aws-cdk-lib/aws-apigateway';
import { HttpApi, HttpMethod, LogGroupLogDestination } from 'aws-cdk-lib/aws-apigatewayv2';
import { HttpLambdaIntegration } from 'aws-cdk-lib/aws-apigatewayv2-integrations';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import type { RetentionDays } from 'aws-cdk-lib/aws-logs';
import type { Construct } from 'constructs';
import { createLogGroup } from './state.ts';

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
