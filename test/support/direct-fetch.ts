/** Sockets cost a pass in a test more than its work does. The command's and the stack's tests still use them. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { jsonOf } from '../../functions/lib/util/http/exchange.ts';

function needsSocket({ latencyMs, faults }) {
  return latencyMs > 0 || faults.some(({ answer }) => answer === 'hang' || answer === 'drop');
}

/** Until the test ends, hands the product's requests straight to those of these sandbox servers that are running. */
export function fetchWithoutSockets(...servers) {
  const running = new Set(servers);
  for (const server of servers) {
    const { close } = server;
    server.close = () => (running.delete(server), close());
  }
  const realFetch = globalThis.fetch;
  onTestFinished(() => void (globalThis.fetch = realFetch));

  globalThis.fetch = async (url, init) => {
    const server = [...running].find((one) => new URL(one.url).origin === url.origin);
    if (!server || needsSocket(server) || init?.redirect !== 'manual') return realFetch(url, init);
    const { method, body } = init;
    const headers = { host: url.host, ...Object.fromEntries(new Headers(init.headers)) };
    await nextTurn();
    const request = { method, path: url.pathname, query: new URLSearchParams(url.search), headers };
    const reply = server.respond({ ...request, body: body && (jsonOf(body) ?? body) });
    const isRaw = typeof reply.body === 'string' || reply.body instanceof Uint8Array;
    const content = isRaw ? reply.body : JSON.stringify(reply.body);
    await nextTurn();
    // The parts of a `Response` that the product reads.
    return { status: reply.status, headers: new Headers(reply.headers), body: content ? [Buffer.from(content)] : null };
  };
}
