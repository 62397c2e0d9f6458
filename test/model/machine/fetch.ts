import { isWrite } from '../../support/world.ts';

export const TIMEOUT_SECONDS = 10;
const NO_HEADERS = new Headers();

/** One invocation's `fetch`. It reaches the sandbox's servers, with their faults and logs, without a socket. */
export function sandboxFetch(servers, invocation, onExchange) {
  return async (address, { method, headers, body }) => {
    const url = new URL(address);
    const server = servers.find((one) => url.href.startsWith(`${one.url}/`));
    if (!server) throw new Error(`${url.origin} is not in the sandbox.`);
    const request = {
      method,
      path: url.pathname,
      query: url.searchParams,
      headers: Object.fromEntries([
        ['host', url.host],
        ...Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]),
      ]),
      body: body && headers['content-type'].endsWith('json') ? JSON.parse(body) : body,
    };
    const respond = () => {
      const reply = server.respond(request);
      onExchange(request, reply);
      return reply;
    };
    const reply = await invocation.call(respond, { isWrite: isWrite({ request }) });
    if (reply === 'drop') throw new TypeError('fetch failed', { cause: new Error('other side closed') });
    if (reply === 'hang') {
      await invocation.sleep(TIMEOUT_SECONDS * 1000);
      throw new DOMException('The operation was aborted due to timeout', 'TimeoutError');
    }
    const text = typeof reply.body === 'string' ? reply.body : JSON.stringify(reply.body);
    // The parts of a `Response` that the product reads. A real one costs more than the sandbox's work on the request.
    return {
      status: reply.status,
      headers: reply.headers ? new Headers(reply.headers) : NO_HEADERS,
      body: text ? [Buffer.from(text)] : null,
    };
  };
}
