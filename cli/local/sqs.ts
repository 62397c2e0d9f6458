import { CreateQueueCommand, SQSClient } from '@aws-sdk/client-sqs';
import { buildApp } from 'fauxqs';
import { MAX_RECEIVES, visibilitySeconds, type WorkerName, WORKERS } from '../../functions/lib/aws/topology.ts';
import { loopbackClient } from './loopback.ts';

export interface Sqs {
  endpoint: string;
  client: SQSClient;
  close(): Promise<void>;
}

/** SQS on loopback. Its messages end with the process, which loses nothing: the ledger holds the work. */
export async function startSqs(): Promise<Sqs> {
  const app = buildApp({ logger: false });
  const endpoint = await app.listen({ host: '127.0.0.1', port: 0 });
  const client = new SQSClient({ ...loopbackClient(endpoint), useQueueUrlAsEndpoint: false });
  return {
    endpoint,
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

/** Creates a worker's queue and its dead-letter queue as the stack does, and returns the address of the first. */
export async function createWorkerQueue(sqs: Sqs, worker: WorkerName): Promise<string> {
  const { queue } = WORKERS[worker];
  const deadLetters = await createFifoQueue(sqs, `${queue}-dead-letters`);
  const { url } = await createFifoQueue(sqs, queue, {
    VisibilityTimeout: String(visibilitySeconds(worker)),
    RedrivePolicy: JSON.stringify({ deadLetterTargetArn: deadLetters.arn, maxReceiveCount: MAX_RECEIVES }),
  });
  return url;
}
