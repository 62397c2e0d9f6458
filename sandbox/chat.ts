/** Stand-ins for Slack's and Microsoft Teams's incoming webhooks, with their documented forms and limits. */
import * as z from 'zod';
import type { Reply } from './http.ts';
import { serve, type Server } from './server.ts';

const text = z.string().min(1);
const richSection = z.object({
  type: z.literal('rich_text_section'),
  elements: z
    .array(z.union([z.object({ type: z.literal('text'), text }), z.object({ type: z.literal('link'), url: z.url() })]))
    .min(1),
});
const richList = z.object({
  type: z.literal('rich_text_list'),
  style: z.enum(['bullet', 'ordered']),
  elements: z.array(richSection).min(1),
});
const slackSchema = z.object({
  text: z.string().max(40_000),
  blocks: z
    .array(
      z.union([
        z.object({ type: z.literal('header'), text: z.object({ type: z.literal('plain_text'), text: text.max(150) }) }),
        z.object({ type: z.literal('rich_text'), elements: z.array(z.union([richSection, richList])).min(1) }),
      ]),
    )
    .max(50)
    // Not documented, but reported by users.
    .refine((blocks) => JSON.stringify(blocks).length <= 13_000),
});

const textRun = z.object({
  type: z.literal('TextRun'),
  text,
  selectAction: z.object({ type: z.literal('Action.OpenUrl'), url: z.url() }).optional(),
});
const cardSchema = z.object({
  type: z.literal('AdaptiveCard'),
  version: z.enum(['1.2', '1.3', '1.4', '1.5']),
  body: z.array(
    z.union([
      z.object({ type: z.literal('TextBlock'), text }),
      z.object({ type: z.literal('RichTextBlock'), inlines: z.array(textRun) }),
    ]),
  ),
});
const teamsSchema = z.object({
  type: z.literal('message'),
  attachments: z
    .array(z.object({ contentType: z.literal('application/vnd.microsoft.card.adaptive'), content: cardSchema }))
    .min(1),
});

export interface Chat extends Server {
  /** What was accepted, with the path that it was posted to. */
  posts: { path: string; body: unknown }[];
}

function answerTo(path: string, body: unknown): Reply {
  if (path.startsWith('/slack/'))
    return slackSchema.safeParse(body).success ? { status: 200, body: 'ok' } : { status: 400, body: 'invalid_blocks' };
  if (!path.startsWith('/teams/')) return { status: 404, body: 'no_service' };
  const json = JSON.stringify(body);
  if (Math.max(Buffer.byteLength(json), 2 * json.length) > 28 * 1024) return { status: 413 };
  return { status: teamsSchema.safeParse(body).success ? 202 : 400 };
}

/** Any path under `/slack/` or `/teams/` is a webhook. */
export async function startChat(): Promise<Chat> {
  const posts: Chat['posts'] = [];
  const server = await serve(({ method, path, body }) => {
    const reply = method === 'POST' ? answerTo(path, body) : { status: 405 };
    if (reply.status < 300) posts.push({ path, body });
    return reply;
  });
  return Object.assign(server, { posts });
}
