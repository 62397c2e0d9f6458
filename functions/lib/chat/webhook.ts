/** Posts to an incoming webhook of Slack or Teams. */
import * as z from 'zod';
import type { Channel } from '../policy/digest.ts';
import { isSecure } from '../policy/values.ts';
import { CredentialsError, ServiceError } from '../util/errors.ts';
import { exchange, retryAfterMs } from '../util/http/exchange.ts';
import { requiredSecret, type Secrets } from '../util/secrets.ts';
import { SECOND_MS } from '../util/time.ts';

const SERVICES = { slack: 'Slack', teams: 'Teams' } as const;
const TIMEOUT_MS = 20 * SECOND_MS;
const MAX_WAIT_MS = 5 * SECOND_MS;

/** The whole address is the credential, so no error quotes more of it than its host. */
export async function addressOf(secrets: Secrets, { secret }: Channel): Promise<URL> {
  const value = await requiredSecret(secrets, secret);
  const url = URL.canParse(value) ? new URL(value) : undefined;
  if (url && isSecure(url) && !url.username && !url.password) return url;
  throw new CredentialsError(`${secret} must be the https address of an incoming webhook. ${secrets.howToSet(secret)}`);
}

/** Failures to find the host, to connect, or to trust its certificate. */
const unconnectedSchema = z.union([
  z.object({ syscall: z.enum(['connect', 'getaddrinfo']) }),
  z.object({
    code: z
      .string()
      .regex(/ECONNREFUSED|UNREACH|CONNECT_TIMEOUT|CERT|UNABLE_TO_|HANDSHAKE|WRONG_VERSION|PACKET_LENGTH/),
  }),
]);

/** Whether a message that ended in this error is known not to have been posted. */
export function wasNotPosted(error: unknown): boolean {
  if (!(error instanceof ServiceError)) return false;
  const isRedirect = error.status !== undefined && error.status < 400;
  return error.refused || isRedirect || unconnectedSchema.safeParse(error.cause).success;
}

export async function post(
  { sleep, secrets }: { sleep: (ms: number) => Promise<void>; secrets: Secrets },
  { service, secret }: Channel,
  url: URL,
  payload: object,
): Promise<void> {
  const request = {
    method: 'POST',
    headers: { 'content-type': 'application/json', 'user-agent': 'polaris-triage' },
    body: JSON.stringify(payload),
    timeoutMs: TIMEOUT_MS,
    addressName: secret,
  };
  let response = await exchange(SERVICES[service], url, request);
  const waitMs = retryAfterMs(response.headers) ?? SECOND_MS;
  if (response.status === 429 && waitMs <= MAX_WAIT_MS) {
    await sleep(waitMs);
    response = await exchange(SERVICES[service], url, request);
  }
  const { status, text } = response;
  if (status < 300) return;
  // Slack answers with one word, such as channel_is_archived. A longer response might echo the address.
  const word = /^[a-z]+(_[a-z]+)+$/.test(text) && !url.href.includes(text) ? ` (${text})` : '';
  const fix =
    status < 500 && status !== 429
      ? ` Check that it is a ${SERVICES[service]} webhook that still exists. ${secrets.howToSet(secret)}`
      : '';
  throw new ServiceError(`${SERVICES[service]} answered ${status}${word} at the address in ${secret}.${fix}`, {
    status,
  });
}
