import { Duration, Stack, Validations } from 'aws-cdk-lib';
import type { ITable } from 'aws-cdk-lib/aws-dynamodb';
import { PolicyStatement, Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import type { IKey } from 'aws-cdk-lib/aws-kms';
import {
  Architecture,
  type Code,
  Function as LambdaFunction,
  type FunctionOptions,
  Runtime,
} from 'aws-cdk-lib/aws-lambda';
import type { RetentionDays } from 'aws-cdk-lib/aws-logs';
import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager';
import type { Queue } from 'aws-cdk-lib/aws-sqs';
import type { Construct } from 'constructs';
import { QUEUE_VARIABLES, SECRET_VARIABLES, type SecretGroup } from '../functions/lib/aws/environment.ts';
import type { FunctionName } from '../functions/lib/aws/topology.ts';
import { type CollectionName, partitionPattern } from '../functions/lib/ledger/ledger.ts';
import type { QueueName } from '../functions/lib/model/messages.ts';
import { capitalize } from '../functions/lib/util/text.ts';
import { ACCESS, type Access } from './access.ts';
import { createLogGroup } from './state.ts';

export interface Resources {
  ledger: ITable;
  queues: Record<QueueName, Queue>;
  secrets: Partial<Record<SecretGroup, ISecret>>;
  logRetention: RetentionDays;
  key?: IKey;
  network(name: FunctionName): Pick<FunctionOptions, 'vpc' | 'vpcSubnets' | 'securityGroups'> | undefined;
  /** For every function. */
  environment: Record<string, string>;
  code(name: FunctionName): Code;
}

function statementsFor(access: Access, { ledger, queues }: Resources): PolicyStatement[] {
  const onLedger = (actions: string[], collections: CollectionName[]): PolicyStatement =>
    new PolicyStatement({
      actions,
      resources: [ledger.tableArn],
      conditions: { 'ForAllValues:StringLike': { 'dynamodb:LeadingKeys': collections.map(partitionPattern) } },
    });
  return [
    onLedger(['dynamodb:BatchGetItem', 'dynamodb:Query'], [...access.reads, ...access.writes]),
    onLedger(['dynamodb:BatchWriteItem', 'dynamodb:PutItem'], access.writes),
    ...access.sendsTo.map(
      (queue) => new PolicyStatement({ actions: ['sqs:SendMessage'], resources: [queues[queue].queueArn] }),
    ),
  ];
}

function allowNetworkInterfaces(role: Role): void {
  const verbs = [
    'CreateNetworkInterface',
    'DescribeNetworkInterfaces',
    'DescribeSubnets',
    'DeleteNetworkInterface',
    'AssignPrivateIpAddresses',
    'UnassignPrivateIpAddresses',
  ];
  role.addToPolicy(new PolicyStatement({ actions: verbs.map((verb) => `ec2:${verb}`), resources: ['*'] }));
  Validations.of(role).acknowledge({
    id: 'AwsSolutions-IAM5[Resource::*]',
    reason: 'Lambda joins a VPC only if its role has these actions on all resources.',
  });
}

/** One function, with a log group and a role of its own. */
export function createFunction(
  scope: Construct,
  name: FunctionName,
  timeoutSeconds: number,
  resources: Resources,
): LambdaFunction {
  const id = capitalize(name);
  const access = ACCESS[name];
  const logGroup = createLogGroup(scope, `${id}Logs`, resources.logRetention);
  const role = new Role(scope, `${id}Role`, { assumedBy: new ServicePrincipal('lambda.amazonaws.com') });
  logGroup.grantWrite(role);
  for (const statement of statementsFor(access, resources)) role.addToPolicy(statement);
  for (const group of access.secrets) resources.secrets[group]?.grantRead(role);
  resources.key?.grant(role, 'kms:Decrypt', 'kms:GenerateDataKey');
  const network = resources.network(name);
  if (network?.vpc) allowNetworkInterfaces(role);
  const created = new LambdaFunction(scope, id, {
    description: `polaris-triage ${name}`,
    runtime: Runtime.NODEJS_24_X,
    architecture: Architecture.ARM_64,
    handler: 'index.handler',
    code: resources.code(name),
    memorySize: ['evaluate', 'tickets', 'digest'].includes(name) ? 1024 : 512,
    timeout: Duration.seconds(timeoutSeconds),
    role,
    ...network,
    logGroup,
    environment: {
      ...resources.environment,
      LEDGER_TABLE: resources.ledger.tableName,
      DEPLOYMENT_NAME: Stack.of(scope).stackName,
      ...Object.fromEntries(access.sendsTo.map((queue) => [QUEUE_VARIABLES[queue], resources.queues[queue].queueUrl])),
      ...Object.fromEntries(
        access.secrets.map((group) => [SECRET_VARIABLES[group], resources.secrets[group]?.secretArn]),
      ),
    },
  });
  Validations.of(created).acknowledge({
    id: 'AwsSolutions-L1',
    reason:
      'The bundles are built for and tested on Node.js 24, a supported long-term release. The runtime moves when the tests do.',
  });
  return created;
}
