/** The resources that hold something. Their construct ids must never change: that would replace them on an upgrade. */
import { Duration, RemovalPolicy, Validations } from 'aws-cdk-lib';
import { AttributeType, BillingMode, Table } from 'aws-cdk-lib/aws-dynamodb';
import type { IKey } from 'aws-cdk-lib/aws-kms';
import { LogGroup, type RetentionDays } from 'aws-cdk-lib/aws-logs';
import { CfnSecret, type ISecret, Secret } from 'aws-cdk-lib/aws-secretsmanager';
import { DeduplicationScope, FifoThroughputLimit, Queue, QueueEncryption, type QueueProps } from 'aws-cdk-lib/aws-sqs';
import type { Construct } from 'constructs';
import type { QueueName } from '../functions/lib/model/messages.ts';
import { queueSettings, type WorkerName } from '../functions/lib/runtime/aws/topology.ts';
import { capitalize } from '../functions/lib/util/text.ts';

export function createLedger(scope: Construct, encryptionKey?: IKey): Table {
  return new Table(scope, 'Ledger', {
    partitionKey: { name: 'pk', type: AttributeType.STRING },
    sortKey: { name: 'sk', type: AttributeType.STRING },
    encryptionKey,
    billingMode: BillingMode.PAY_PER_REQUEST,
    pointInTimeRecoverySpecification: { pointInTimeRecoveryEnabled: true },
    deletionProtection: true,
    removalPolicy: RemovalPolicy.RETAIN,
  });
}

export function createLogGroup(
  scope: Construct,
  id: string,
  retention: RetentionDays,
  logGroupName?: string,
): LogGroup {
  return new LogGroup(scope, id, { logGroupName, retention, removalPolicy: RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE });
}

function queueBasics(encryptionMasterKey?: IKey): QueueProps {
  const encryption = encryptionMasterKey ? QueueEncryption.KMS : QueueEncryption.SQS_MANAGED;
  return { encryption, encryptionMasterKey, enforceSSL: true, retentionPeriod: Duration.days(14) };
}

/** Later passes do the work of a pass that did not start. Its dead letter only says why, so it is kept briefly. */
export function createScheduleDeadLetters(scope: Construct, key?: IKey): Queue {
  const queue = new Queue(scope, 'ScheduleDeadLetters', { ...queueBasics(key), retentionPeriod: Duration.hours(1) });
  Validations.of(queue).acknowledge({
    id: 'AwsSolutions-SQS3',
    reason: 'This is itself the dead-letter queue of the schedules.',
  });
  return queue;
}

function createWorkerQueue(scope: Construct, worker: WorkerName, deadLetters: Queue, key?: IKey): Queue {
  const { name, visibilitySeconds, maxReceives } = queueSettings(worker);
  return new Queue(scope, `${capitalize(name)}Queue`, {
    ...queueBasics(key),
    fifo: true,
    deduplicationScope: DeduplicationScope.MESSAGE_GROUP,
    fifoThroughputLimit: FifoThroughputLimit.PER_MESSAGE_GROUP_ID,
    visibilityTimeout: Duration.seconds(visibilitySeconds),
    deadLetterQueue: { queue: deadLetters, maxReceiveCount: maxReceives },
  });
}

export function createWorkerQueues(
  scope: Construct,
  key?: IKey,
): Record<'queues' | 'deadLetters', Record<QueueName, Queue>> {
  const fifo = (id: string): Queue => new Queue(scope, id, { ...queueBasics(key), fifo: true });
  const deadLetters = {
    projects: fifo('ProjectsDeadLetters'),
    triage: fifo('TriageDeadLetters'),
    tickets: fifo('TicketsDeadLetters'),
  };
  const queues = {
    projects: createWorkerQueue(scope, 'evaluate', deadLetters.projects, key),
    triage: createWorkerQueue(scope, 'triage', deadLetters.triage, key),
    tickets: createWorkerQueue(scope, 'tickets', deadLetters.tickets, key),
  };
  return { queues, deadLetters };
}

/** A secret without a value. A generated value would overwrite the operator's value whenever the secret's settings changed. */
export function createEmptySecret(scope: Construct, id: string, description: string, key?: IKey): ISecret {
  const resource = new CfnSecret(scope, id, { description, kmsKeyId: key?.keyArn });
  resource.applyRemovalPolicy(RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE);
  Validations.of(resource).acknowledge({
    id: 'AwsSolutions-SMG4',
    reason:
      'The values are shared with the sources, Jira or CI and are issued there, so Secrets Manager cannot rotate them.',
  });
  return Secret.fromSecretCompleteArn(scope, `${id}Reference`, resource.ref);
}
