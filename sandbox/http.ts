import type { IncomingHttpHeaders } from 'node:http';

export interface Request {
  method: string;
  path: string;
  query: URLSearchParams;
  headers: IncomingHttpHeaders;
  body: unknown;
}

export interface Reply {
  status: number;
  headers?: Record<string, string>;
  /** A string or bytes are sent as they are, anything else as JSON. */
  body?: unknown;
}

export type App = (request: Request) => Reply;

/** Thrown by a route to answer with an error. */
export class Rejection extends Error {
  readonly reply: Reply;

  constructor(reply: Reply) {
    super(`Rejected with ${reply.status}`);
    this.reply = reply;
  }
}

export interface Route<Handle> {
  method: string;
  /** `:name` matches one segment. */
  path: string;
  handle: Handle;
}

const patterns = new Map<string, RegExp>();

function patternOf(path: string): RegExp {
  const pattern = patterns.get(path) ?? new RegExp(`^${path.replace(/:\w+/g, '([^/]+)')}$`);
  patterns.set(path, pattern);
  return pattern;
}

export function findRoute<R extends Route<unknown>>(
  routes: R[],
  method: string,
  path: string,
): { route: R; params: string[] } | undefined {
  for (const route of routes) {
    const match = route.method === method ? patternOf(route.path).exec(path) : null;
    if (match) return { route, params: match.slice(1).map(decodeURIComponent) };
  }
  return undefined;
}
