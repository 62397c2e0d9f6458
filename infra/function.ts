import { X509Certificate } from 'node:crypto';
import { copyFileSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Duration, Stage, Token, Validations } from 'aws-cdk-lib';
import type { ITable } from 'aws-cdk-lib/aws-dynamodb';
import { PolicyStatement, Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import type { IKey } from 'aws-cdk-lib/aws-kms';
import { Architecture, Code, Function as LambdaFunction, type FunctionOptions, Runtime } from 'aws-cdk-lib/aws-lambda';
import { SqsEventSource } from 'aws-cdk-lib/aws-lambda-event-sources';
import type { RetentionDays } from 'aws-cdk-lib/aws-logs';
import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager';
import type { Queue } from 'aws-cdk-lib/aws-sqs';
import type { Construct } from 'constructs';
import { type CollectionName, partitionPattern } from '../functions/lib/ledger/ledger.ts';
import type { QueueName } from '../functions/lib/model/messages.ts';
import type { Policy } from '../functions/lib/policy/schema.ts';
import {
  type FunctionName,
  POLICY_ASSET,
  QUEUE_VARIABLES,
  SECRET_VARIABLES,
  type SecretGroup,
  TIMEOUT_SECONDS,
  WORKER_QUEUES,
  type WorkerName,
} from '../functions/lib/runtime/aws/topology.ts';
import { messageOf } from '../functions/lib/util/errors.ts';
import { unique } from '../functions/lib/util/lists.ts';
import { capitalize, decodeText } from '../functions/lib/util/text.ts';
import { type Access, accessOf } from './access.ts';
import { secretIdOf } from './existing.ts';
import type { PolarisTriageProps } from './props.ts';
import { createLogGroup } from './state.ts';

export interface Resources {
  policy: Policy;
  ledger: ITable;
  queues: Record<QueueName, Queue>;
  secrets: Partial<Record<SecretGroup, ISecret>>;
  logRetention: RetentionDays;
  key?: IKey;
  memorySize?: Partial<Record<FunctionName, number>>;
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
    onLedger(['dynamodb:BatchGetItem', 'dynamodb:Query'], unique([...access.reads, ...access.writes])),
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

/** A function that holds all of a project's findings needs more memory, as the webhook does for an upload and triage for a snapshot. */
function defaultMemory(name: FunctionName, { imports, coverity, squore }: Policy): number {
  if (name === 'webhook') return imports ? 1024 : 512;
  if (name === 'triage') return imports || coverity || squore ? 1024 : 512;
  return name === 'poll' ? 512 : 1024;
}

export function createFunction(scope: Construct, name: FunctionName, resources: Resources): LambdaFunction {
  const id = capitalize(name);
  const access = accessOf(name, resources.policy);
  const logGroup = createLogGroup(scope, `${id}Logs`, resources.logRetention);
  const role = new Role(scope, `${id}Role`, { assumedBy: new ServicePrincipal('lambda.amazonaws.com') });
  logGroup.grantWrite(role);
  for (const statement of statementsFor(access, resources)) role.addToPolicy(statement);
  const secretIds: Record<string, string> = {};
  for (const group of access.secrets) {
    const secret = resources.secrets[group];
    if (!secret) continue;
    secret.grantRead(role);
    secretIds[SECRET_VARIABLES[group]] = secretIdOf(scope, secret);
  }
  for (const key of new Set([resources.key, resources.ledger.encryptionKey]))
    key?.grant(role, 'kms:Decrypt', 'kms:GenerateDataKey');
  const network = resources.network(name);
  if (network?.vpc) allowNetworkInterfaces(role);
  const created = new LambdaFunction(scope, id, {
    description: `polaris-triage ${name}`,
    runtime: Runtime.NODEJS_24_X,
    architecture: Architecture.ARM_64,
    handler: 'index.handler',
    code: resources.code(name),
    memorySize: resources.memorySize?.[name] ?? defaultMemory(name, resources.policy),
    timeout: Duration.seconds(TIMEOUT_SECONDS[name]),
    role,
    ...network,
    logGroup,
    environment: {
      ...resources.environment,
      LEDGER_TABLE: resources.ledger.tableName,
      LEDGER_WRITES: unique(access.writes).join(),
      ...Object.fromEntries(access.sendsTo.map((queue) => [QUEUE_VARIABLES[queue], resources.queues[queue].queueUrl])),
      ...secretIds,
    },
  });
  Validations.of(created).acknowledge({
    id: 'AwsSolutions-L1',
    reason:
      'The bundles are built for and tested on Node.js 24, a supported long-term release. The runtime moves when the tests do.',
  });
  return created;
}

/** A function that a queue feeds. */
export function createWorker(
  scope: Construct,
  name: WorkerName,
  maxConcurrency: number,
  resources: Resources,
): LambdaFunction {
  const queue = WORKER_QUEUES[name];
  const created = createFunction(scope, name, resources);
  // Reserved concurrency would fail the deploy in a new account, so the limit is on the event source.
  created.addEventSource(
    new SqsEventSource(resources.queues[queue], { batchSize: 10, reportBatchItemFailures: true, maxConcurrency }),
  );
  return created;
}

/** The same place from `infra/` and from `dist/`, in a checkout or an installed package. */
const PACKAGED_BUNDLES = fileURLToPath(new URL('../dist/functions', import.meta.url));

/** Gives a function's prebuilt bundle with the policy and any certificates beside it, so synthesis needs no bundler. */
export function packager(scope: Construct, props: PolarisTriageProps, policy: unknown): Resources['code'] {
  const { bundles = PACKAGED_BUNDLES, caCertificatesFile } = props;
  const certificates = caCertificatesFile === undefined ? undefined : readCertificates(caCertificatesFile);
  return (name) => {
    const bundle = join(bundles, name, 'index.mjs');
    if (!existsSync(bundle)) throw new Error(`The bundle ${bundle} does not exist. Run "npm run build".`);
    const directory = join(Stage.of(scope)?.outdir ?? 'cdk.out', '.polaris-triage', scope.node.addr, name);
    rmSync(directory, { recursive: true, force: true });
    mkdirSync(directory, { recursive: true });
    copyFileSync(bundle, join(directory, 'index.mjs'));
    writeFileSync(join(directory, POLICY_ASSET), JSON.stringify(policy));
    if (certificates) writeFileSync(join(directory, CERTIFICATES_ASSET), certificates);
    return Code.fromAsset(directory);
  };
}

// How the functions get through a company's proxy, and trust its certificates.

const CERTIFICATES_ASSET = 'ca-certificates.pem';

/** The certificates in a PEM file, and nothing else of it: a private key beside them must not be packed. */
function readCertificates(file: string): string {
  try {
    const blocks = decodeText(readFileSync(file)).match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g);
    if (!blocks) throw new Error('it holds no "BEGIN CERTIFICATE" block');
    return blocks.map((block) => new X509Certificate(block).toString()).join('');
  } catch (error) {
    throw new Error(`caCertificatesFile ${file} cannot be read (${messageOf(error)}). Give the path of a PEM file.`, {
      cause: error,
    });
  }
}

function checkProxyUrl(address: string): void {
  if (Token.isUnresolved(address)) return;
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (!url || !/^https?:$/.test(url.protocol))
    throw new Error('proxy.url must be the address of an HTTP proxy, such as http://proxy.example.com:8080.');
  if (url.username || url.password)
    throw new Error(
      "proxy.url must not hold a user name or password, which the template would show. Have the proxy admit the functions' subnets instead.",
    );
}

export function networkEnvironment({ proxy, caCertificatesFile }: PolarisTriageProps): Record<string, string> {
  if (proxy) checkProxyUrl(proxy.url);
  return {
    ...(proxy && { NODE_USE_ENV_PROXY: '1', HTTPS_PROXY: proxy.url }),
    ...(proxy?.noProxy?.length && { NO_PROXY: proxy.noProxy.join() }),
    ...(caCertificatesFile !== undefined && { NODE_EXTRA_CA_CERTS: `/var/task/${CERTIFICATES_ASSET}` }),
  };
}
