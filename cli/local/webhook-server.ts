import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { messageOf, SetupError } from '../../functions/lib/util/errors.ts';
import { MINUTE_MS } from '../../functions/lib/util/time.ts';
import { MAX_BODY_BYTES } from '../../functions/webhook/request.ts';
import type { Host } from './host.ts';
import { listen } from './loopback.ts';

export interface Health {
  passed(pass: 'poll' | 'sweep'): void;
  failed(): void;
  isOnTime(): boolean;
}

/** One pass may fail, as a service can be down for a moment. Two failures in a row are unhealthy, and so is a failure before any success. */
export function watchHealth(schedule: Policy['schedule'], now = (): number => performance.now()): Health {
  const lastAt = { poll: now(), sweep: now() };
  let record: 'none' | 'only-failures' | 'has-passed' = 'none';
  return {
    passed(pass) {
      record = 'has-passed';
      // A sweep does all that a poll does.
      lastAt.poll = now();
      lastAt[pass] = now();
    },
    failed() {
      if (record === 'none') record = 'only-failures';
    },
    isOnTime: () =>
      record !== 'only-failures' &&
      (['poll', 'sweep'] as const).every((pass) => now() - lastAt[pass] <= 2 * schedule[pass] + MINUTE_MS),
  };
}

/** Keeps just enough of an oversized body for the handler to refuse it. */
async function readBody(request: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of request) {
    if (bytes <= MAX_BODY_BYTES) chunks.push(chunk);
    bytes += chunk.length;
  }
  return Buffer.concat(chunks);
}

/** Hands a request to the webhook function as an HTTP API would. */
async function forward(host: Host, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const [path, ...query] = (request.url ?? '').split('?');
  const result = await host.webhook({
    routeKey: `${request.method} ${path}`,
    queryStringParameters: Object.fromEntries(new URLSearchParams(query.join('?'))),
    headers: Object.fromEntries(
      Object.entries(request.headers).map(([name, value]) => [name, [value].flat().join(',')]),
    ),
    body: (await readBody(request)).toString('base64'),
    isBase64Encoded: true,
  });
  response.writeHead(result.statusCode ?? 200, { 'content-type': String(result.headers?.['content-type']) });
  response.end(result.body);
}

export const HEALTH_PATH = '/health';

export async function startWebhookServer(
  host: Host,
  port = 0,
  address = '127.0.0.1',
  health?: Health,
): Promise<{ url: string; close(): Promise<void> }> {
  const server = createServer({ requestTimeout: 30_000, headersTimeout: 10_000 }, (request, response) => {
    const isRead = request.method === 'GET' || request.method === 'HEAD';
    if (health && isRead && request.url?.split('?')[0] === HEALTH_PATH) {
      const [status, body] = health.isOnTime() ? [200, 'ok\n'] : [503, 'unavailable\n'];
      response.writeHead(status, { 'content-type': 'text/plain', 'cache-control': 'no-store' }).end(body);
      return;
    }
    forward(host, request, response).catch((error: unknown) => {
      host.runtime.emit({ type: 'warning', message: `A webhook request broke off: ${messageOf(error)}` });
      response.destroy();
    });
  });
  const url = await listen(server, port, address).catch((error: unknown) => {
    throw new SetupError(
      `Cannot listen on ${address} port ${port} (${messageOf(error)}). Choose another with --port or --host.`,
    );
  });
  return {
    url,
    async close() {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}
