import { randomBytes, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import type { IncomingMessage, Server } from 'node:http';

/** An embedded engine's address, and the key that it answers to. */
export interface Engine {
  endpoint: string;
  accessKey: string;
}

interface LoopbackClientOptions {
  endpoint: string;
  region: string;
  credentials: { accessKeyId: string; secretAccessKey: string };
  defaultsMode: 'standard';
  useFipsEndpoint: false;
  useDualstackEndpoint: false;
}

/** Leaves the SDK nothing to look up, so that no profile, variable or metadata service can lead it to a real account. */
export function loopbackClient({ endpoint, accessKey }: Engine): LoopbackClientOptions {
  const credentials = { accessKeyId: accessKey, secretAccessKey: 'local' };
  return {
    endpoint,
    region: 'us-east-1',
    credentials,
    defaultsMode: 'standard',
    useFipsEndpoint: false,
    useDualstackEndpoint: false,
  };
}

/** Listens, and returns the address. */
export async function listen(server: Server, port = 0, host = '127.0.0.1'): Promise<string> {
  await once(server.listen(port, host), 'listening');
  const address = server.address();
  return `http://${host.includes(':') ? `[${host}]` : host}:${typeof address === 'object' ? address?.port : port}`;
}

/** Any user of a machine can reach its loopback ports, so the embedded engines answer only to a secret access key. */
export function newAccessKey(): string {
  return randomBytes(32).toString('hex');
}

/** The AWS SDK names its access key in each request's signature. */
function hasAccessKey({ headers }: IncomingMessage, accessKey: string): boolean {
  const given = Buffer.from(/Credential=([^/]*)\//.exec(headers.authorization ?? '')?.[1] ?? '');
  const expected = Buffer.from(accessKey);
  return given.length === expected.length && timingSafeEqual(given, expected);
}

/** Has an engine's server refuse each request without the key, before the engine sees it. */
export function requireAccessKey(server: Server, accessKey: string): void {
  const engine = server.listeners('request');
  server.removeAllListeners('request').on('request', (request, response) => {
    if (!hasAccessKey(request, accessKey)) {
      response.writeHead(403, { connection: 'close' }).end();
      return;
    }
    for (const listener of engine) Reflect.apply(listener, server, [request, response]);
  });
}
