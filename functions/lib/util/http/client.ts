import type * as z from 'zod';
import { CredentialsError, OutOfTime, type Service, ServiceError, SetupError } from '../errors.ts';
import type { SecretName, Secrets } from '../secrets.ts';
import { oneLine, truncate } from '../text.ts';
import { type HttpResponse, exchange, jsonOf, retryAfterMs } from './exchange.ts';
import type { Gate } from './gate.ts';
import { timeLimit } from './time-limit.ts';

interface Credentials {
  headers: Record<string, string>;
  /** For a sign-in that takes the credentials as the request's body. */
  form?: Record<string, string>;
  /** Every form in which the secret could be echoed. */
  secretValues: string[];
  /** A likelier cause of a rejection than an expired token. */
  doubt?: string;
}

export type Observer = (service: Service, call: Request, response: HttpResponse) => void;

export interface HttpOptions {
  service: Service;
  baseUrl: string;
  addressHint: string;
  /** What to do about a 403. */
  forbiddenHint?: string;
  timeoutMs: number;
  gate: Gate;
  sleep: (ms: number) => Promise<void>;
  secrets: Secrets;
  tokenName: SecretName;
  credentials(): Promise<Credentials>;
  rejectsToken(response: HttpResponse): boolean;
  namedRejection?(call: Request, response: HttpResponse): CredentialsError | undefined;
  /** Whether the token works for another call. A firewall, a role or a scope can reject one request alone. */
  isStillSignedIn(): Promise<boolean>;
  /** The service's own words in an error body, and the fields that they are about. */
  explain(body: unknown): { words?: string; fields?: string[] };
  headers?: Record<string, string>;
  observe?: Observer;
}

export interface Call<T> {
  /** By default GET. */
  method?: 'GET' | 'POST' | 'PUT';
  path: string;
  /** A list repeats its parameter. */
  query?: Record<string, string | number | boolean | readonly string[] | undefined>;
  body?: unknown;
  /** Of the body and, unless `accept` is given, of the response. */
  mediaType?: string;
  accept?: string;
  /** Only a call that is safe to repeat is retried after an unknown outcome. By default, all but POST are. */
  repeatable?: boolean;
  schema: z.ZodType<T>;
  /** An error status whose body is a result when it fits the schema. */
  alsoAccept?: number;
  /** The path names no resource that could be missing or forbidden, so a 404 means a wrong address and a 401 a bad token. */
  alwaysExists?: boolean;
}

type Request<T = unknown> = Call<T> & { method: string; repeatable: boolean };

export type Http = <T>(call: Call<T>) => Promise<T>;

const JSON_TYPE = 'application/json';
const ATTEMPTS = 3;
const BACKOFF_MS = 200;
/** Longer waits belong to the queue, not to a sleeping function. */
const MAX_SLEEP_MS = 3000;
/** A timer can fire a little early. */
const TIMER_SLACK_MS = 20;

export function createHttp(options: HttpOptions): Http {
  const { service, gate, sleep, secrets, tokenName } = options;
  const urlKey = `${service.toLowerCase()}.url`;

  async function send<T>(call: Request<T>, credentials: Credentials): Promise<HttpResponse> {
    const url = new URL(options.baseUrl + call.path);
    for (const [name, values = []] of Object.entries(call.query ?? {}))
      for (const value of [values].flat()) url.searchParams.append(name, String(value));
    const { form } = credentials;
    const json = call.body === undefined ? undefined : JSON.stringify(call.body);
    const body = form ? new URLSearchParams(form).toString() : json;
    const bodyType = form ? 'application/x-www-form-urlencoded' : (call.mediaType ?? JSON_TYPE);
    const headers = {
      ...options.headers,
      ...credentials.headers,
      accept: call.accept ?? call.mediaType ?? JSON_TYPE,
      'user-agent': 'polaris-triage',
      ...(body !== undefined && { 'content-type': bodyType }),
    };
    const timeLeftMs = timeLimit();
    const response = await gate.run(async () => {
      const timeoutMs = Math.floor(Math.min(options.timeoutMs, timeLeftMs()));
      const isCutShort = timeoutMs < options.timeoutMs;
      // The outcome of a write that is cut short would be unknown, so it is not begun.
      if (timeoutMs <= 0 || (isCutShort && !call.repeatable)) throw new OutOfTime();
      try {
        return await exchange(service, url, { method: call.method, headers, body, timeoutMs, addressName: urlKey });
      } catch (error) {
        throw isCutShort && timeLeftMs() < TIMER_SLACK_MS ? new OutOfTime() : error;
      }
    });
    options.observe?.(service, call, response);
    return response;
  }

  function interpret<T>(call: Request<T>, response: HttpResponse, { secretValues }: Credentials): T {
    const { status } = response;
    const what = `${service} answered ${status} to ${call.method} ${call.path}`;
    // A redirect of one write is more likely a firewall's than a sign of a wrong address.
    if (status >= 300 && status < 400 && (call.method === 'GET' || call.alwaysExists)) {
      throw new SetupError(`${what}. Redirects are not followed: set ${urlKey} to the service's own address.`);
    }
    if (call.alwaysExists && (status === 404 || status === 410)) {
      throw new SetupError(
        `${service} has no API at ${options.baseUrl} (${status} for ${call.path}). ${options.addressHint}`,
      );
    }
    const body = jsonOf(response.text);
    if (status < 300 || status === call.alsoAccept) {
      const parsed = call.schema.safeParse(body);
      if (parsed.success) return parsed.data;
      const at = parsed.error.issues[0]?.path.join('.');
      if (status < 300)
        throw new ServiceError(`${what}, but not in the expected form${at ? ` (at ${at})` : ''}. Check ${urlKey}.`);
    }
    const { words, fields } = options.explain(body);
    const redacted = secretValues.reduce((text, secret) => text.replaceAll(secret, '[secret]'), words ?? '');
    const detail = words ? `: ${truncate(oneLine(redacted), 500)}` : '.';
    const hint = status === 403 ? options.forbiddenHint : undefined;
    throw new ServiceError(hint ? `${what}${detail.replace(/\.?$/, '.')} ${hint}` : what + detail, {
      status,
      fields,
      retryAfterMs: retryAfterMs(response.headers),
    });
  }

  /** Sends once more if the token was rejected and another has been stored since. */
  async function authenticated<T>(call: Request<T>): Promise<T> {
    const cached = await options.credentials();
    const response = await send(call, cached);
    if (!options.rejectsToken(response)) return interpret(call, response, cached);
    secrets.forget();
    const fresh = await options.credentials();
    const rotated = fresh.secretValues.join() !== cached.secretValues.join();
    const last = rotated ? await send(call, fresh) : response;
    if (!options.rejectsToken(last)) return interpret(call, last, fresh);
    const named = options.namedRejection?.(call, last);
    if (named) throw named;
    if (last.status === 401 && !call.alwaysExists && (await options.isStillSignedIn()))
      return interpret(call, last, fresh);
    throw new CredentialsError(
      `${service} rejected ${tokenName}; ${fresh.doubt ?? 'it may have expired'}. ${secrets.howToSet(tokenName)}`,
    );
  }

  return async ({ method = 'GET', repeatable = method !== 'POST', ...rest }) => {
    const call = { method, repeatable, ...rest };
    for (let attempt = 1; ; attempt++) {
      try {
        const result = await authenticated(call);
        gate.succeeded();
        return result;
      } catch (error) {
        if (!(error instanceof ServiceError)) throw error;
        if (error.status === 429) gate.easeOff();
        const mayResend = error.status === 429 || (call.repeatable && !error.refused);
        const askedMs = error.retryAfterMs ?? 0;
        if (!mayResend || attempt === ATTEMPTS || askedMs > MAX_SLEEP_MS) throw error;
        await sleep(askedMs + Math.random() * BACKOFF_MS * 2 ** (attempt - 1));
      }
    }
  };
}

/** What the host gives each service's client. */
export type Transport = Pick<HttpOptions, 'secrets' | 'gate' | 'sleep' | 'observe'>;
