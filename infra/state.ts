/** The resources that hold something. Their construct ids must never change: that would replace them on an upgrade. */
import { Duration, RemovalPolicy, Validations } from 'aws-cdk-lib';
import { AttributeType, BillingMode, Table } from 'aws-cdk-lib/aws-dynamodb';
import type { IKey } from 'aws-cdk-lib/aws-kms';
import { LogGroup, type RetentionDays } from 'aws-cdk-lib/aws-logs';
import { CfnSecret, type ISecret, Secret } from 'aws-cdk-lib/aws-secretsmanager';
import { DeduplicationScope, FifoThroughputLimit, Queue, QueueEncryption, type QueueProps } from 'aws-cdk-lib/aws-sqs';
import type { Construct } from 'constructs';
import { MAX_RECEIVES, visibilitySeconds, type WorkerName, WORKERS } from '../functions/lib/aws/topology.ts';
import { capitalize } from '../functions/lib/util/text.ts';

export function createLedger(scope: Construct, encryptionKey?: IKey): Table {
  return new Table(scope, 'Ledger', {
    partitionKey: { name: 'pk', type: AttributeType.STRING },
    sortKey: { name: 'sk', type: AttributeType.STRING },
    encryptionKey,
    billingMode: BillingMode.PAY_PER_REQUEST,
    pointInTimeRecoverySpecification: { pointInTimeRecoveryEnabled: true },
    removalPolicy: RemovalPolicy.RETAIN,
  });
}

export function createLogGroup(scope: Construct, id: string, retention: RetentionDays): LogGroup {
  return new LogGroup(scope, id, { retention, removalPolicy: RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE });
}

function queueBasics(encryptionMasterKey?: IKey): QueueProps {
  const encryption = encryptionMasterKey ? QueueEncryption.KMS : QueueEncryption.SQS_MANAGED;
  return { encryption, encryptionMasterKey, enforceSSL: true, retentionPeriod: Duration.days(14) };
}

export function createDeadLetterQueue(scope: Construct, id: string, key?: IKey, fifo?: true): Queue {
  return new Queue(scope, id, { ...queueBasics(key), fifo });
}

export function createWorkerQueue(scope: Construct, worker: WorkerName, key?: IKey): Queue {
  const name = capitalize(WORKERS[worker].queue);
  return new Queue(scope, `${name}Queue`, {
    ...queueBasics(key),
    fifo: true,
    deduplicationScope: DeduplicationScope.MESSAGE_GROUP,
    fifoThroughputLimit: FifoThroughputLimit.PER_MESSAGE_GROUP_ID,
    visibilityTimeout: Duration.seconds(visibilitySeconds(worker)),
    deadLetterQueue: {
      queue: createDeadLetterQueue(scope, `${name}DeadLetters`, key, true),
      maxReceiveCount: MAX_RECEIVES,
    },
  });
}

/** A secret without a value. A generated one would overwrite the operator's whenever its settings changed. */
export function createEmptySecret(scope: Construct, id: string, description: string, key?: IKey): ISecret {
  const resource = new CfnSecret(scope, id, { description, kmsKeyId: key?.keyArn });
  resource.applyRemovalPolicy(RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE);
  Validations.of(resource).acknowledge({
    id: 'AwsSolutions-SMG4',
    reason:
      'The values are shared with Polaris, Jira or CI and are issued there, so Secrets Manager cannot rotate them.',
  });
  return Secret.fromSecretCompleteArn(scope, `${id}Reference`, resource.ref);
}
