/** Posts a message to an incoming webhook of Slack or Teams. Text goes only where the service reads no markup. */

import type { RichTextBlock, RichTextElement, RichTextSection } from '@slack/types';
import * as z from 'zod';
import type { Channel } from '../policy/digest.ts';
import { isSecure } from '../policy/values.ts';
import { CredentialsError, ServiceError } from '../util/errors.ts';
import { exchange, retryAfterMs } from '../util/http/exchange.ts';
import { requiredSecret, type Secrets } from '../util/secrets.ts';
import { SECOND_MS } from '../util/time.ts';

export interface ChatLine {
  label: string;
  url?: string;
  text: string;
}

export interface ChatMessage {
  title: string;
  sections: { heading: string; lines: ChatLine[]; more?: string }[];
  caveat?: string;
}

/** Slack has been seen to refuse blocks of some 13,000 characters in all. Teams takes 28 KB, which may be of UTF-16. */
const MAX_BYTES = { slack: 12_000, teams: 14_000 };

function forSlack({ title, sections, caveat }: ChatMessage): object {
  const section = (...elements: RichTextElement[]): RichTextSection => ({ type: 'rich_text_section', elements });
  const note = (text: string | undefined): RichTextSection[] =>
    text ? [section({ type: 'text', text, style: { italic: true } })] : [];
  const blocks = sections.map(({ heading, lines, more }): RichTextBlock['elements'] => {
    const items = lines.map(({ label, url, text }) =>
      section(url ? { type: 'link', url, text: label } : { type: 'text', text: label }, {
        type: 'text',
        text: ` ${text}`,
      }),
    );
    return [
      section({ type: 'text', text: heading, style: { bold: true } }),
      ...(items.length > 0 ? [{ type: 'rich_text_list', style: 'bullet', elements: items } as const] : []),
      ...note(more),
    ];
  });
  return {
    // The notification's text is markup, so it holds counts alone.
    text: title,
    unfurl_links: false,
    blocks: [
      { type: 'header', text: { type: 'plain_text', text: title } },
      ...[...blocks, note(caveat)]
        .filter((elements) => elements.length > 0)
        .map((elements) => ({ type: 'rich_text', elements })),
    ],
  };
}

function forTeams({ title, sections, caveat }: ChatMessage): object {
  const textBlock = (text: string | undefined, style: object): object[] =>
    text ? [{ type: 'TextBlock', text, wrap: true, ...style }] : [];
  const body = [
    ...textBlock(title, { size: 'Large', weight: 'Bolder' }),
    ...sections.flatMap(({ heading, lines, more }) => [
      ...textBlock(heading, { weight: 'Bolder', separator: true }),
      // A TextBlock is Markdown, and a TextRun is not.
      ...lines.map(({ label, url, text }) => ({
        type: 'RichTextBlock',
        spacing: 'Small',
        inlines: [
          {
            type: 'TextRun',
            text: label,
            ...(url && { color: 'Accent', selectAction: { type: 'Action.OpenUrl', url } }),
          },
          { type: 'TextRun', text: ` ${text}` },
        ],
      })),
      ...textBlock(more, { isSubtle: true }),
    ]),
    ...textBlock(caveat, { isSubtle: true }),
  ];
  const content = { type: 'AdaptiveCard', version: '1.2', fallbackText: title, msteams: { width: 'Full' }, body };
  return { type: 'message', attachments: [{ contentType: 'application/vnd.microsoft.card.adaptive', content }] };
}

/** The request's body. */
export function payloadOf(service: Channel['service'], message: ChatMessage): object {
  return { slack: forSlack, teams: forTeams }[service](message);
}

export function fitsIn(service: Channel['service'], message: ChatMessage): boolean {
  return Buffer.byteLength(JSON.stringify(payloadOf(service, message))) <= MAX_BYTES[service];
}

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
  // Slack responds with one word, such as channel_is_archived. A longer response might echo the address.
  const word = /^[a-z]+(_[a-z]+)+$/.test(text) && !url.href.includes(text) ? ` (${text})` : '';
  const fix =
    status < 500 && status !== 429
      ? ` Check that it is a ${SERVICES[service]} webhook that still exists. ${secrets.howToSet(secret)}`
      : '';
  throw new ServiceError(`${SERVICES[service]} answered ${status}${word} at the address in ${secret}.${fix}`, {
    status,
  });
}
