import { codeOf, messageOf, RequestTimeout, type Service, ServiceError } from '../errors.ts';

/** The proxy that https requests go through, as the environment spells it. */
export function proxySetting(): string | undefined {
  return (process.env.https_proxy || process.env.HTTPS_PROXY)?.trim() || undefined;
}

export interface HttpResponse {
  status: number;
  headers: Headers;
  text: string;
}

interface Outgoing {
  method: string;
  headers: Record<string, string>;
  body?: string;
  timeoutMs: number;
  /** The setting or secret that the address came from. */
  addressName: string;
}

/** A page of 500 findings with the longest texts seen is about 6 MB. */
const MAX_RESPONSE_BYTES = 32 * 1024 * 1024;

async function readBody(response: Response): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  const body: AsyncIterable<Uint8Array> | Uint8Array[] = response.body ?? [];
  for await (const part of body) {
    bytes += part.byteLength;
    if (bytes > MAX_RESPONSE_BYTES)
      throw new Error(`the answer is larger than ${MAX_RESPONSE_BYTES / 1024 / 1024} MiB`);
    chunks.push(part);
  }
  return Buffer.concat(chunks);
}

function rootCause(error: unknown): unknown {
  return error instanceof Error && error.cause instanceof Error ? rootCause(error.cause) : error;
}

function adviceFor(cause: unknown, url: URL, addressName: string): string {
  const code = codeOf(cause) ?? '';
  if (/SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY)|CERT_UNTRUSTED/.test(code))
    return 'If a private authority signed its certificate, name that authority\'s PEM file in NODE_EXTRA_CA_CERTS or, on AWS, in the prop "caCertificatesFile".';
  if (/CERT/.test(code)) return `Check ${addressName} and the site's certificate.`;
  if (url.protocol !== 'https:') return `Check ${addressName} and the network.`;
  return proxySetting()
    ? `Check ${addressName}, and the proxy in HTTPS_PROXY. To go around it, list ${url.hostname} in NO_PROXY.`
    : `Check ${addressName} and the network. Behind a proxy, set HTTPS_PROXY or, on AWS, the prop "proxy".`;
}

/** One request and its whole response, bounded in time and size. Redirects are not followed: they would carry the token. */
export async function exchange(
  service: Service | 'the feed',
  url: URL,
  { timeoutMs, addressName, ...init }: Outgoing,
): Promise<HttpResponse & { bytes: Buffer }> {
  const signal = AbortSignal.timeout(timeoutMs);
  try {
    const response = await fetch(url, { ...init, redirect: 'manual', signal });
    const bytes = await readBody(response);
    return { status: response.status, headers: response.headers, bytes, text: bytes.toString() };
  } catch (error) {
    const cause = rootCause(error);
    const why = signal.aborted ? `no answer within ${timeoutMs / 1000} s` : messageOf(cause);
    const isTimeout = signal.aborted || /^(UND_ERR_CONNECT_TIMEOUT|ETIMEDOUT)$/.test(codeOf(cause) ?? '');
    throw new (isTimeout ? RequestTimeout : ServiceError)(
      `Could not reach ${service} at ${url.origin} (${why}). ${adviceFor(cause, url, addressName)}`,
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
