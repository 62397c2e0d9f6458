import { CfnOutput } from 'aws-cdk-lib';
import type { ITable } from 'aws-cdk-lib/aws-dynamodb';
import type { Function as LambdaFunction } from 'aws-cdk-lib/aws-lambda';
import { SqsEventSource } from 'aws-cdk-lib/aws-lambda-event-sources';
import { RetentionDays } from 'aws-cdk-lib/aws-logs';
import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager';
import { Construct } from 'constructs';
import { QUEUE_VARIABLES } from '../functions/lib/lambda/environment.ts';
import { DEFAULT_POLICY_FILE, loadPolicy } from '../functions/lib/policy/load.ts';
import {
  POLL_TIMEOUT_SECONDS,
  WEBHOOK_PATHS,
  WEBHOOK_TIMEOUT_SECONDS,
  type WorkerName,
  WORKERS,
} from '../functions/lib/topology.ts';
import { functionCode, PACKAGED_BUNDLES } from './code.ts';
import { createFunction, type Resources } from './function.ts';
import { schedulePasses } from './schedules.ts';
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
}

/** Polls Black Duck Polaris, triages findings and opens Jira tickets, as a policy file says. */
export class PolarisTriage extends Construct {
  readonly ledger: ITable;
  readonly webhookUrls: Readonly<Record<'scan' | 'jira', string>>;
  readonly secrets: Readonly<Record<'polaris' | 'jira' | 'webhooks', ISecret>>;
  readonly functions: Readonly<Record<'poll' | 'webhook' | 'evaluate' | 'triage' | 'tickets', LambdaFunction>>;

  constructor(scope: Construct, id: string, props: PolarisTriageProps = {}) {
    super(scope, id);
    const { policy, source } = loadPolicy(props.policyFile ?? DEFAULT_POLICY_FILE);

    this.ledger = createLedger(this);
    this.secrets = {
      polaris: createEmptySecret(this, 'PolarisSecret', 'polaris-triage: JSON with the key POLARIS_API_TOKEN'),
      jira: createEmptySecret(this, 'JiraSecret', 'polaris-triage: JSON with the keys JIRA_EMAIL and JIRA_API_TOKEN'),
      webhooks: createEmptySecret(
        this,
        'WebhooksSecret',
        'polaris-triage: JSON with the keys SCAN_WEBHOOK_SECRET and JIRA_WEBHOOK_SECRET',
      ),
    };
    const resources: Resources = {
      ledger: this.ledger,
      secrets: this.secrets,
      queues: {
        projects: createWorkerQueue(this, 'evaluate'),
        triage: createWorkerQueue(this, 'triage'),
        tickets: createWorkerQueue(this, 'tickets'),
      },
      logRetention: props.logRetention ?? RetentionDays.THREE_MONTHS,
      code: (name) => functionCode(this, name, props.bundles ?? PACKAGED_BUNDLES, source),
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
    };
    schedulePasses(this, this.functions.poll, policy.schedule);
    const endpoint = createWebhookApi(this, this.functions.webhook, resources.logRetention);
    this.webhookUrls = { scan: endpoint + WEBHOOK_PATHS.scan, jira: endpoint + WEBHOOK_PATHS.jira };

    const outputs = {
      PolarisSecretArn: this.secrets.polaris.secretArn,
      JiraSecretArn: this.secrets.jira.secretArn,
      WebhooksSecretArn: this.secrets.webhooks.secretArn,
      ScanWebhookUrl: this.webhookUrls.scan,
      JiraWebhookUrl: this.webhookUrls.jira,
      LedgerTable: this.ledger.tableName,
    };
    for (const [name, value] of Object.entries(outputs)) new CfnOutput(this, name, { key: name, value });
  }
}
