/** The construct's public types. They name only CDK's, as the package ships no other declarations. */
import type { Alarm } from 'aws-cdk-lib/aws-cloudwatch';
import type { ITable } from 'aws-cdk-lib/aws-dynamodb';
import type { ISecurityGroup, IVpc, SubnetSelection } from 'aws-cdk-lib/aws-ec2';
import type { IKey } from 'aws-cdk-lib/aws-kms';
import type { RetentionDays } from 'aws-cdk-lib/aws-logs';
import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager';
import type { ITopic } from 'aws-cdk-lib/aws-sns';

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
  /**
   * Tells this construct from another in the same stack: letters and digits. It goes before each output's key, and the
   * command takes it as `--stack <stack>/<instanceName>`. Leave it off a construct that was deployed without it.
   * @default none for the first in a stack; the others are named after their path
   */
  readonly instanceName?: string;
  /**
   * An existing table, such as a restored one, with the string keys `pk` and `sk`. If it has a KMS key, import it with
   * `Table.fromTableAttributes` and name the key. Taking this prop away again creates a new, empty table.
   * @default a table is created
   */
  readonly ledger?: ITable;
  /**
   * Whether there is a public API for the webhooks.
   * @default true
   */
  readonly webhooks?: boolean;
  /**
   * The name of the API's access log group. One under `/aws/vendedlogs/` still works in an account whose CloudWatch
   * Logs resource policy is full. Changing it starts a new log group.
   * @default CloudFormation names it
   */
  readonly accessLogGroupName?: string;
  /** @default true */
  readonly dashboard?: boolean;
  /**
   * Starts no pass, digest or directory sync by schedule. Webhooks and queued messages are still handled.
   * @default false
   */
  readonly pauseSchedules?: boolean;
  /**
   * Megabytes, by function.
   * @default 1024 for evaluate, tickets, digest and directory; 512 for the others, unless a source besides Polaris needs more
   */
  readonly memorySize?: Readonly<
    Partial<Record<'poll' | 'webhook' | 'evaluate' | 'triage' | 'tickets' | 'digest' | 'directory', number>>
  >;
  /** @default RetentionDays.THREE_MONTHS */
  readonly logRetention?: RetentionDays;
  /**
   * How many instances of each queue-fed function may run at once. Lambda's least is 2. More does not fit a new
   * account's 10 concurrent executions.
   * @default 2
   */
  readonly maxConcurrency?: number;
  /**
   * An existing secret: one JSON object with all the keys. Each function can then read all of them.
   * @default secrets without a value are created
   */
  readonly secret?: ISecret;
  /**
   * Encrypts the queues, and the ledger and secrets that are created.
   * @default keys that AWS owns
   */
  readonly encryptionKey?: IKey;
  /**
   * CloudWatch is allowed to publish to it and to use its key. Synthesis warns where CDK cannot do that.
   * @default a topic is created
   */
  readonly alarmTopic?: ITopic;
  /**
   * Puts the functions that call Jira, the directory and Squore in a VPC. They need a way out to AWS and the other
   * services too.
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

/** Each has an entry in docs/runbook.md. */
export type PolarisTriageAlarms = {
  readonly deadLetters: Alarm;
  readonly oldMessages: Alarm;
  /** Absent while the schedules are paused. */
  readonly noSuccessfulPoll?: Alarm;
  readonly credentialsRejected: Alarm;
  readonly ticketsRefused: Alarm;
  readonly triageRefused: Alarm;
  readonly heldForPerson: Alarm;
  readonly functionErrors: Alarm;
  readonly throttles: Alarm;
  /** Absent with `webhooks: false`. */
  readonly webhookErrors?: Alarm;
};
