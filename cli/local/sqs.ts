import { CreateQueueCommand, SQSClient } from '@aws-sdk/client-sqs';
import { queueSettings, type WorkerName } from '../../functions/lib/runtime/aws/topology.ts';
import { type Engine, loopbackClient, newAccessKey, requireAccessKey } from './loopback.ts';

export interface Sqs extends Engine {
  client: SQSClient;
  close(): Promise<void>;
}

/** SQS on loopback. Its messages end with the process, which loses nothing: the ledger holds the work. */
export async function startSqs(accessKey = newAccessKey()): Promise<Sqs> {
  // It is slow to load, and the read-only commands have no use for it.
  const { buildApp } = await import('fauxqs');
  const app = buildApp({ logger: false });
  requireAccessKey(app.server, accessKey);
  const engine = { endpoint: await app.listen({ host: '127.0.0.1', port: 0 }), accessKey };
  const client = new SQSClient({ ...loopbackClient(engine), useQueueUrlAsEndpoint: false });
  return {
    ...engine,
    client,
    async close() {
      client.destroy();
      await app.close();
    },
  };
}

export async function createFifoQueue(
  { client }: Sqs,
  name: string,
  attributes: Record<string, string> = {},
): Promise<{ url: string; arn: string }> {
  const QueueName = `${name}.fifo`;
  const { QueueUrl = '' } = await client.send(
    new CreateQueueCommand({ QueueName, Attributes: { FifoQueue: 'true', ...attributes } }),
  );
  return { url: QueueUrl, arn: `arn:aws:sqs:us-east-1:000000000000:${QueueName}` };
}

/** Creates a worker's queue and its dead-letter queue as the stack does, and returns the address of the worker's queue. */
export async function createWorkerQueue(sqs: Sqs, worker: WorkerName): Promise<string> {
  const { name, visibilitySeconds, maxReceives } = queueSettings(worker);
  const deadLetters = await createFifoQueue(sqs, `${name}-dead-letters`);
  const { url } = await createFifoQueue(sqs, name, {
    VisibilityTimeout: String(visibilitySeconds),
    RedrivePolicy: JSON.stringify({ deadLetterTargetArn: deadLetters.arn, maxReceiveCount: maxReceives }),
  });
  return url;
}
