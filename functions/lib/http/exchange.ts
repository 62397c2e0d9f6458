import { messageOf, type Service, ServiceError } from '../errors.ts';

export interface Answer {
  status: number;
  headers: Headers;
  text: string;
}

export interface Outgoing {
  method: string;
  headers: Record<string, string>;
  body?: string;
  timeoutMs: number;
  /** The setting or secret that the address came from. */
  addressName: string;
}

/** A page of 500 findings with the longest texts seen is about 6 MB. */
const MAX_ANSWER_BYTES = 32 * 1024 * 1024;

async function readBody(response: Response): Promise<string> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  const body: AsyncIterable<Uint8Array> | Uint8Array[] = response.body ?? [];
  for await (const part of body) {
    bytes += part.byteLength;
    if (bytes > MAX_ANSWER_BYTES) throw new Error(`the answer is larger than ${MAX_ANSWER_BYTES / 1024 / 1024} MiB`);
    chunks.push(part);
  }
  return Buffer.concat(chunks).toString('utf8');
}

/** One request and its whole answer, bounded in time and size. Redirects are not followed: they would carry the token. */
export async function exchange(
  service: Service,
  url: URL,
  { timeoutMs, addressName, ...init }: Outgoing,
): Promise<Answer> {
  const signal = AbortSignal.timeout(timeoutMs);
  try {
    const response = await fetch(url, { ...init, redirect: 'manual', signal });
    return { status: response.status, headers: response.headers, text: await readBody(response) };
  } catch (error) {
    const cause = error instanceof Error && error.cause ? error.cause : error;
    const why = signal.aborted ? `no answer within ${timeoutMs / 1000} s` : messageOf(cause);
    throw new ServiceError(
      `Could not reach ${service} at ${url.origin} (${why}). Check ${addressName} and the network.`,
      { cause },
    );
  }
}

/** `Retry-After` is either seconds or a date. */
export function retryAfterMs(headers: Headers): number | undefined {
  const value = headers.get('retry-after')?.trim();
  if (!value) return undefined;
  const ms = /^\d+(\.\d+)?$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now();
  return Number.isNaN(ms) ? undefined : Math.max(0, ms);
}

/** The parsed body, or undefined when it is not JSON, as a proxy's error page is not. */
export function jsonOf(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
