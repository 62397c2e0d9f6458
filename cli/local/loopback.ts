import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { Server } from 'node:http';
import type { DynamoDBClientConfig } from '@aws-sdk/client-dynamodb';
import type { SQSClientConfig } from '@aws-sdk/client-sqs';
import { equalInConstantTime } from '../../functions/lib/util/secrets.ts';

/** An embedded engine's address, and the key that it demands. */
export interface Engine {
  endpoint: string;
  accessKey: string;
}

/** Leaves the SDK nothing to look up, so that no profile, variable or metadata service can lead it to a real account. */
export function loopbackClient({ endpoint, accessKey }: Engine): DynamoDBClientConfig & SQSClientConfig {
  const credentials = { accessKeyId: accessKey, secretAccessKey: 'local' };
  const plainEndpoint = { useFipsEndpoint: false, useDualstackEndpoint: false };
  return { endpoint, ...plainEndpoint, region: 'us-east-1', credentials, defaultsMode: 'standard' };
}

export async function listen(server: Server, port = 0, host = '127.0.0.1'): Promise<string> {
  await once(server.listen(port, host), 'listening');
  const address = server.address();
  return `http://${host.includes(':') ? `[${host}]` : host}:${typeof address === 'object' ? address?.port : port}`;
}

/** Any user of a machine can reach its loopback ports, so the embedded engines demand a secret access key. */
export function newAccessKey(): string {
  return randomBytes(32).toString('hex');
}

/** Has an engine's server refuse each request without the key, before the engine sees it. */
export function requireAccessKey(server: Server, accessKey: string): void {
  const engine = server.listeners('request');
  server.removeAllListeners('request').on('request', (request, response) => {
    // The AWS SDK names its access key in each request's signature.
    const given = /Credential=([^/]*)\//.exec(request.headers.authorization ?? '')?.[1] ?? '';
    if (!equalInConstantTime(given, accessKey)) response.writeHead(403, { connection: 'close' }).end();
    else for (const listener of engine) Reflect.apply(listener, server, [request, response]);
  });
}
