import { CfnOutput, Stack } from 'aws-cdk-lib';
import type { ITable } from 'aws-cdk-lib/aws-dynamodb';
import type { ISecurityGroup, IVpc, SubnetSelection } from 'aws-cdk-lib/aws-ec2';
import type { IKey } from 'aws-cdk-lib/aws-kms';
import type { Function as LambdaFunction } from 'aws-cdk-lib/aws-lambda';
import { SqsEventSource } from 'aws-cdk-lib/aws-lambda-event-sources';
import { RetentionDays } from 'aws-cdk-lib/aws-logs';
import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager';
import type { ITopic } from 'aws-cdk-lib/aws-sns';
import { Construct } from 'constructs';
import { POLICY_ASSET, QUEUE_VARIABLES } from '../functions/lib/aws/environment.ts';
import {
  DIGEST_TIMEOUT_SECONDS,
  POLL_TIMEOUT_SECONDS,
  WEBHOOK_PATHS,
  WEBHOOK_TIMEOUT_SECONDS,
  type WorkerName,
  WORKERS,
} from '../functions/lib/aws/topology.ts';
import { allChannels } from '../functions/lib/policy/digest.ts';
import { DEFAULT_POLICY_FILE, loadPolicy } from '../functions/lib/policy/load.ts';
import { capitalize } from '../functions/lib/util/text.ts';
import { functionCode, PACKAGED_BUNDLES } from './code.ts';
import { createFunction, type Resources } from './function.ts';
import { createAlarmTopic, monitor } from './monitoring.ts';
import { CERTIFICATES_ASSET, networkEnvironment, readCertificates } from './network.ts';
import { createSchedules } from './schedules.ts';
import { createEmptySecret, createLedger, createWorkerQueue } from './state.ts';
import { createWebhookApi } from './webhook-api.ts';

export interface PolarisTriageProps {
  /**
   * The policy. It is read during synthesis, which a bad one fails.
   * @default 'polaris-triage.yaml'
   */
  readonly policyFile?: string;
  /**
   * A directory that holds `<function>/index.mjs` for each function.
   * @default the bundles of this package
   */
  readonly bundles?: string;
  /** @default RetentionDays.THREE_MONTHS */
  readonly logRetention?: RetentionDays;
  /**
   * How many instances of each queue-fed function may run at once. Lambda's least is 2.
   * @default 2
   */
  readonly maxConcurrency?: number;
  /**
   * An existing secret: one JSON object with all the keys. Each function can then read all of them.
   * @default secrets without a value are created
   */
  readonly secret?: ISecret;
  /**
   * Encrypts the ledger, the queues and the secrets that are created.
   * @default keys that AWS owns
   */
  readonly encryptionKey?: IKey;
  /** @default a topic is created */
  readonly alarmTopic?: ITopic;
  /**
   * Puts the function that calls Jira in a VPC, to reach Data Center. It needs a way out to Polaris and AWS too.
   * With `proxy`, every function joins it, to reach the proxy.
   */
  readonly vpc?: IVpc;
  readonly vpcSubnets?: SubnetSelection;
  readonly securityGroups?: ISecurityGroup[];
  /**
   * An HTTP proxy for every request, AWS's own included, except to the hosts under `noProxy`.
   * @default none
   */
  readonly proxy?: { readonly url: string; readonly noProxy?: string[] };
  /**
   * A PEM file with the certificates of private authorities to trust. It is read during synthesis.
   * @default only public authorities are trusted
   */
  readonly caCertificatesFile?: string;
}

/** Polls Black Duck Polaris, triages findings and opens Jira tickets, as a policy file says. */
export class PolarisTriage extends Construct {
  readonly ledger: ITable;
  readonly alarmTopic: ITopic;
  readonly webhookUrls: Readonly<Record<'scan' | 'jira', string>>;
  /** `digest`, here and among the functions, exists if the policy has a digest. */
  readonly secrets: Readonly<Record<'polaris' | 'jira' | 'webhooks', ISecret> & { digest?: ISecret }>;
  readonly functions: Readonly<
    Record<'poll' | 'webhook' | 'evaluate' | 'triage' | 'tickets', LambdaFunction> & { digest?: LambdaFunction }
  >;

  constructor(scope: Construct, id: string, props: PolarisTriageProps = {}) {
    super(scope, id);
    const { policy, source } = loadPolicy(props.policyFile ?? DEFAULT_POLICY_FILE);

    const { encryptionKey: key, vpc, vpcSubnets, securityGroups, proxy, caCertificatesFile } = props;
    const files = {
      [POLICY_ASSET]: JSON.stringify(source),
      ...(caCertificatesFile !== undefined && { [CERTIFICATES_ASSET]: readCertificates(caCertificatesFile) }),
    };
    const secret = (secretId: string, keys: string): ISecret =>
      props.secret ?? createEmptySecret(this, secretId, `polaris-triage: JSON with ${keys}`, key);
    const hasDigest = allChannels(policy).length > 0;
    this.ledger = createLedger(this, key);
    this.secrets = {
      polaris: secret('PolarisSecret', 'the key POLARIS_API_TOKEN'),
      jira: secret('JiraSecret', 'the keys JIRA_EMAIL and JIRA_API_TOKEN'),
      webhooks: secret('WebhooksSecret', 'the keys SCAN_WEBHOOK_SECRET and JIRA_WEBHOOK_SECRET'),
      ...(hasDigest && { digest: secret('DigestSecret', 'the DIGEST_ keys that the policy names') }),
    };
    const resources: Resources = {
      ledger: this.ledger,
      secrets: this.secrets,
      queues: {
        projects: createWorkerQueue(this, 'evaluate', key),
        triage: createWorkerQueue(this, 'triage', key),
        tickets: createWorkerQueue(this, 'tickets', key),
      },
      key,
      network: (name) => (name === 'tickets' || proxy ? { vpc, vpcSubnets, securityGroups } : undefined),
      environment: networkEnvironment(proxy, caCertificatesFile !== undefined),
      logRetention: props.logRetention ?? RetentionDays.THREE_MONTHS,
      code: (name) => functionCode(this, name, props.bundles ?? PACKAGED_BUNDLES, files),
    };

    const worker = (name: WorkerName): LambdaFunction => {
      const { queue, timeoutSeconds } = WORKERS[name];
      const created = createFunction(this, name, timeoutSeconds, resources);
      created.addEnvironment(QUEUE_VARIABLES[queue], resources.queues[queue].queueUrl);
      created.addEventSource(
        new SqsEventSource(resources.queues[queue], {
          batchSize: 10,
          reportBatchItemFailures: true,
          maxConcurrency: props.maxConcurrency ?? 2,
        }),
      );
      return created;
    };
    this.functions = {
      poll: createFunction(this, 'poll', POLL_TIMEOUT_SECONDS, resources),
      webhook: createFunction(this, 'webhook', WEBHOOK_TIMEOUT_SECONDS, resources),
      evaluate: worker('evaluate'),
      triage: worker('triage'),
      tickets: worker('tickets'),
      ...(hasDigest && { digest: createFunction(this, 'digest', DIGEST_TIMEOUT_SECONDS, resources) }),
    };
    const scheduleDeadLetters = createSchedules(this, this.functions, policy, key);
    const endpoint = createWebhookApi(this, this.functions.webhook, resources.logRetention);
    this.webhookUrls = { scan: endpoint + WEBHOOK_PATHS.scan, jira: endpoint + WEBHOOK_PATHS.jira };

    const queues = Object.entries(resources.queues).map(([name, queue]) => ({
      name: capitalize(name),
      queue,
      deadLetters: queue.deadLetterQueue?.queue ?? queue,
    }));
    this.alarmTopic = props.alarmTopic ?? createAlarmTopic(this);
    monitor(this, {
      topic: this.alarmTopic,
      schedule: policy.schedule,
      queues: queues.map(({ queue }) => queue),
      deadLetters: [...queues.map(({ deadLetters }) => deadLetters), scheduleDeadLetters],
      functions: Object.values(this.functions),
    });

    // The command finds the stack's parts by these names.
    const outputs = {
      NextStep: `Store {"POLARIS_API_TOKEN": "..."} with: aws secretsmanager put-secret-value --secret-id ${this.secrets.polaris.secretArn} --secret-string file:///dev/stdin ; the same for JiraSecretArn; then: polaris-triage run --stack ${Stack.of(this).stackName}`,
      AlarmTopicArn: this.alarmTopic.topicArn,
      PollFunction: this.functions.poll.functionName,
      ScheduleDeadLettersUrl: scheduleDeadLetters.queueUrl,
      ...Object.fromEntries(queues.map(({ name, queue }) => [`${name}QueueUrl`, queue.queueUrl])),
      ...Object.fromEntries(queues.map(({ name, deadLetters }) => [`${name}DeadLettersUrl`, deadLetters.queueUrl])),
      PolarisSecretArn: this.secrets.polaris.secretArn,
      JiraSecretArn: this.secrets.jira.secretArn,
      WebhooksSecretArn: this.secrets.webhooks.secretArn,
      ...(this.secrets.digest && { DigestSecretArn: this.secrets.digest.secretArn }),
      ScanWebhookUrl: this.webhookUrls.scan,
      JiraWebhookUrl: this.webhookUrls.jira,
      LedgerTable: this.ledger.tableName,
    };
    for (const [name, value] of Object.entries(outputs)) new CfnOutput(this, name, { key: name, value });
  }
}
