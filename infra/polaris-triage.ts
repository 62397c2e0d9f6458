import { Annotations, CfnOutput, Lazy, Stack } from 'aws-cdk-lib';
import type { HttpApi } from 'aws-cdk-lib/aws-apigatewayv2';
import type { ITable } from 'aws-cdk-lib/aws-dynamodb';
import type { Function as LambdaFunction } from 'aws-cdk-lib/aws-lambda';
import { RetentionDays } from 'aws-cdk-lib/aws-logs';
import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager';
import type { ITopic } from 'aws-cdk-lib/aws-sns';
import type { Queue } from 'aws-cdk-lib/aws-sqs';
import { Construct } from 'constructs';
import { tokenOf } from '../functions/lib/model/source-kind.ts';
import { allChannels } from '../functions/lib/policy/digest.ts';
import { directorySettings } from '../functions/lib/policy/directory.ts';
import { DEFAULT_POLICY_FILE, loadPolicy } from '../functions/lib/policy/load.ts';
import type { Policy } from '../functions/lib/policy/schema.ts';
import { outputKeys, WEBHOOK_PATHS } from '../functions/lib/runtime/aws/topology.ts';
import { capitalize } from '../functions/lib/util/text.ts';
import { callsSource, HOSTED_SOURCES } from './access.ts';
import { checkLedger, secretIdOf } from './existing.ts';
import { createFunction, createWorker, networkEnvironment, packager, type Resources } from './function.ts';
import { createAlarms, createDashboard, prepareAlarmTopic } from './monitoring.ts';
import type { PolarisTriageAlarms, PolarisTriageProps } from './props.ts';
import { createEmptySecret, createLedger, createWorkerQueues } from './state.ts';
import { createSchedules, createWebhookApi } from './triggers.ts';

export type { PolarisTriageAlarms, PolarisTriageProps };

function leftOut(member: string, cause = '"webhooks: false"'): never {
  throw new Error(`${member} does not exist, as this PolarisTriage has ${cause}. Remove one or the other.`);
}

/** Polls Black Duck Polaris, triages findings and opens Jira tickets, as a policy file says. */
export class PolarisTriage extends Construct {
  readonly ledger: ITable;
  readonly queues: Readonly<Record<'projects' | 'triage' | 'tickets', Queue>>;
  readonly deadLetterQueues: Readonly<Record<'projects' | 'triage' | 'tickets' | 'schedule', Queue>>;
  readonly alarmTopic: ITopic;
  readonly alarms: PolarisTriageAlarms;
  /** Undefined with `webhooks: false`. Reading `webhookUrls`, `secrets.webhooks` or `functions.webhook` then throws. */
  readonly api: HttpApi | undefined;
  /**
   * `coverity` and `squore` exist if the policy has that source. If it has one of them and no Polaris, reading `polaris`
   * throws. `digest`, here and among the functions, exists if the policy has a digest, and `directory` if it names a group.
   */
  readonly secrets: Readonly<
    Record<'polaris' | 'jira' | 'webhooks', ISecret> &
      Partial<Record<'coverity' | 'squore' | 'digest' | 'directory', ISecret>>
  >;
  readonly functions: Readonly<
    Record<'poll' | 'webhook' | 'evaluate' | 'triage' | 'tickets', LambdaFunction> & {
      digest?: LambdaFunction;
      directory?: LambdaFunction;
    }
  >;

  readonly #paths: Record<'scan' | 'jira', string> & { sarif?: string };

  constructor(scope: Construct, id: string, props: PolarisTriageProps = {}) {
    super(scope, id);
    const { policy, source } = loadPolicy(props.policyFile ?? DEFAULT_POLICY_FILE);
    const { name: instanceName, deploymentName } = claimInstance(this, props.instanceName);
    const { encryptionKey: key, vpc, vpcSubnets, securityGroups, proxy } = props;
    const { webhooks: hasWebhooks = true, dashboard = true, pauseSchedules: isPaused = false } = props;
    const { maxConcurrency = 2, logRetention = RetentionDays.THREE_MONTHS, accessLogGroupName } = props;
    const hasDigest = allChannels(policy).length > 0;
    const hasDirectory = directorySettings(policy) !== undefined;
    // Stacks for imports alone were released with this secret and its output, which an upgrade must keep.
    const hasPolarisSecret = Boolean(policy.polaris) || (!policy.coverity && !policy.squore);
    const { sarif, ...paths } = WEBHOOK_PATHS;
    this.#paths = { ...paths, ...(policy.imports && { sarif }) };

    this.ledger = props.ledger ? checkLedger(this, props.ledger) : createLedger(this, key);
    const secret = (secretId: string, keys: string): ISecret =>
      props.secret ?? createEmptySecret(this, secretId, `polaris-triage: JSON with ${keys}`, key);
    const webhookKeys = `the keys ${policy.imports ? 'UPLOAD_SECRET, ' : ''}SCAN_WEBHOOK_SECRET and JIRA_WEBHOOK_SECRET`;
    const secrets = {
      ...(hasPolarisSecret && { polaris: secret('PolarisSecret', 'the key POLARIS_API_TOKEN') }),
      ...(policy.coverity && { coverity: secret('CoveritySecret', 'the key COVERITY_API_TOKEN') }),
      ...(policy.squore && { squore: secret('SquoreSecret', 'the key SQUORE_API_TOKEN') }),
      jira: secret('JiraSecret', 'the keys JIRA_EMAIL and JIRA_API_TOKEN'),
      ...(hasWebhooks && { webhooks: secret('WebhooksSecret', webhookKeys) }),
      ...(hasDigest && { digest: secret('DigestSecret', 'the DIGEST_ keys that the policy names') }),
      ...(hasDirectory && { directory: secret('DirectorySecret', 'the key LDAP_PASSWORD') }),
    };
    const { queues, deadLetters } = createWorkerQueues(this, key);

    const resources: Resources = {
      policy,
      code: packager(this, props, source),
      ledger: this.ledger,
      secrets,
      queues,
      key,
      memorySize: props.memorySize,
      network: (name) =>
        name === 'tickets' || name === 'directory' || callsSource(name, 'squore', policy) || proxy
          ? { vpc, vpcSubnets, securityGroups }
          : undefined,
      environment: { ...networkEnvironment(props), DEPLOYMENT_NAME: deploymentName },
      logRetention,
    };
    const functions = {
      poll: createFunction(this, 'poll', resources),
      evaluate: createWorker(this, 'evaluate', maxConcurrency, resources),
      triage: createWorker(this, 'triage', maxConcurrency, resources),
      tickets: createWorker(this, 'tickets', maxConcurrency, resources),
      ...(hasDigest && { digest: createFunction(this, 'digest', resources) }),
      ...(hasDirectory && { directory: createFunction(this, 'directory', resources) }),
    };
    const webhook = hasWebhooks ? createFunction(this, 'webhook', resources) : undefined;
    const apiSettings = { instanceName, paths: Object.values(this.#paths), logRetention, accessLogGroupName };
    this.api = webhook && createWebhookApi(this, webhook, apiSettings);
    this.queues = queues;
    this.deadLetterQueues = { ...deadLetters, schedule: createSchedules(this, functions, { policy, key, isPaused }) };

    // The types promise these three members. Reading a member that is left out throws, and Object.values skips the member.
    this.secrets = {
      ...secrets,
      get polaris() {
        return secrets.polaris ?? leftOut('secrets.polaris', 'a policy without "polaris"');
      },
      get webhooks() {
        return secrets.webhooks ?? leftOut('secrets.webhooks');
      },
    };
    this.functions = {
      ...functions,
      get webhook() {
        return webhook ?? leftOut('functions.webhook');
      },
    };
    Object.defineProperty(this.secrets, 'polaris', { enumerable: hasPolarisSecret });
    Object.defineProperty(this.secrets, 'webhooks', { enumerable: hasWebhooks });
    Object.defineProperty(this.functions, 'webhook', { enumerable: hasWebhooks });

    const watched = { deploymentName, queues, deadLetters, functions, api: this.api };
    this.alarmTopic = prepareAlarmTopic(this, props.alarmTopic);
    this.alarms = createAlarms(this, watched, { topic: this.alarmTopic, schedule: policy.schedule, isPaused });
    if (dashboard) createDashboard(this, watched, Object.values(this.functions), Object.values(this.alarms));
    addOutputs(this, instanceName, outputsOf(this, policy, deploymentName));
  }

  /** `sarif` exists if the policy has `imports`. */
  get webhookUrls(): Readonly<Record<'scan' | 'jira', string> & { sarif?: string }> {
    const { apiEndpoint } = this.api ?? leftOut('webhookUrls');
    const { scan, jira, sarif } = this.#paths;
    return { scan: apiEndpoint + scan, jira: apiEndpoint + jira, ...(sarif && { sarif: apiEndpoint + sarif }) };
  }
}

function nextStep(triage: PolarisTriage, policy: Policy, deploymentName: string): string {
  const [source, ...otherSources] = HOSTED_SOURCES.filter((id) => policy[id]);
  const first = source ? `{"${tokenOf(source)}": "..."}` : '{"JIRA_EMAIL": "...", "JIRA_API_TOKEN": "..."}';
  const firstSecret = (source && triage.secrets[source]) ?? triage.secrets.jira;
  const others = source
    ? [...otherSources, 'jira'].map((name) => `${capitalize(name)}SecretArn`).join(', ')
    : 'UPLOAD_SECRET in WebhooksSecretArn';
  return `Store ${first} with: aws secretsmanager put-secret-value --secret-id ${secretIdOf(triage, firstSecret)} --secret-string file:///dev/stdin ; the same for ${others}; then: polaris-triage run --stack ${deploymentName}`;
}

/** The command finds the stack's parts by these names. */
function outputsOf(triage: PolarisTriage, policy: Policy, deploymentName: string): Record<string, string> {
  const each = <T>(parts: Record<string, T>, suffix: string, valueOf: (part: T) => string): Record<string, string> =>
    Object.fromEntries(Object.entries(parts).map(([name, part]) => [capitalize(name) + suffix, valueOf(part)]));
  return {
    NextStep: nextStep(triage, policy, deploymentName),
    AlarmTopicArn: triage.alarmTopic.topicArn,
    PollFunction: triage.functions.poll.functionName,
    ...each(triage.queues, 'QueueUrl', ({ queueUrl }) => queueUrl),
    ...each(triage.deadLetterQueues, 'DeadLettersUrl', ({ queueUrl }) => queueUrl),
    ...each(triage.secrets, 'SecretArn', (secret) => secretIdOf(triage, secret)),
    ...(triage.api && each(triage.webhookUrls, 'WebhookUrl', (url) => url)),
    LedgerTable: triage.ledger.tableName,
  };
}

// What keeps a construct's names apart from those of others in its stack.

const namesInUse = new WeakMap<Stack, Set<string>>();
const ourOutputs = new WeakSet<CfnOutput>();

function nameFromPath(scope: Construct): string {
  const path = scope.node.path.slice(Stack.of(scope).node.path.length);
  const name = path.replace(/[^A-Za-z0-9]/g, '').slice(-64);
  Annotations.of(scope).addWarningV2(
    'polaris-triage:instanceName',
    `An earlier PolarisTriage in this stack has the plain output keys and metrics, so this one is named "${name}". Set instanceName on the one that is new, so that their order does not matter.`,
  );
  return name;
}

/** `name` is empty for the stack's unnamed instance. `deploymentName` is the metrics' dimension, and what `--stack` takes. */
function claimInstance(scope: Construct, given: string | undefined): { name: string; deploymentName: string } {
  if (given !== undefined && !/^[A-Za-z0-9]{1,64}$/.test(given))
    throw new Error(`instanceName must be 1 to 64 letters and digits, as it goes into output keys, not "${given}".`);
  const stack = Stack.of(scope);
  const taken = namesInUse.get(stack) ?? new Set();
  const name = given ?? (taken.has('') ? nameFromPath(scope) : '');
  if (taken.has(name))
    throw new Error(`Two PolarisTriage constructs in one stack are named "${name}". Give one another instanceName.`);
  namesInUse.set(stack, taken.add(name));
  return { name, deploymentName: name ? `${stack.stackName}/${name}` : stack.stackName };
}

function hasOtherOutput(stack: Stack, key: string): boolean {
  return stack.node.findAll().some(
    (node) =>
      node instanceof CfnOutput &&
      node.stack === stack &&
      !ourOutputs.has(node) &&
      // CfnOutput has no getter for its `key`.
      stack.resolve(Reflect.get(node, '_key') ?? node.logicalId) === key,
  );
}

/** Each key is chosen during synthesis, when the stack's other outputs are all known. */
function addOutputs(scope: Construct, instanceName: string, values: Record<string, string>): void {
  for (const [output, value] of Object.entries(values)) {
    const { usual, spare } = outputKeys(instanceName, output);
    const key = Lazy.string({ produce: () => (hasOtherOutput(Stack.of(scope), usual) ? spare : usual) });
    ourOutputs.add(new CfnOutput(scope, output, { key, value }));
  }
}
