/** A webhook's request, its responses and a project's token. The commands use this module too. */

import { createHmac } from 'node:crypto';
import type { APIGatewayProxyStructuredResultV2 } from 'aws-lambda';
import * as z from 'zod';
import { normalName, type ProjectNames } from '../lib/model/project.ts';
import { repositoryUrl } from '../lib/model/repository.ts';
import { flag } from '../lib/policy/values.ts';
import { jsonOf } from '../lib/util/http/exchange.ts';
import { printable } from '../lib/util/text.ts';

export const MIB = 1024 * 1024;
/** Lambda takes an event of 6 MB, in which the body is base64. */
export const MAX_BODY_BYTES = 4 * MIB;

export type WebhookResponse = APIGatewayProxyStructuredResultV2;

/** The part of an HTTP API event, in payload format 2.0, that is read. Header names arrive in lower case. */
export const requestSchema = z
  .object({
    routeKey: z.string(),
    headers: z.record(z.string(), z.string().optional()).default({}),
    queryStringParameters: z.record(z.string(), z.string().optional()).default({}),
    body: z.string().default(''),
    isBase64Encoded: z.boolean().default(false),
  })
  .transform(({ routeKey, headers, queryStringParameters, body, isBase64Encoded }) => ({
    routeKey,
    headers,
    query: queryStringParameters,
    bytes: Buffer.from(body, isBase64Encoded ? 'base64' : 'utf8'),
  }));
export type Request = z.infer<typeof requestSchema>;

const TITLES = {
  400: 'Bad Request',
  401: 'Unauthorized',
  404: 'Not Found',
  413: 'Content Too Large',
  503: 'Service Unavailable',
};

export function problem(status: keyof typeof TITLES, detail: string): WebhookResponse {
  const body = JSON.stringify({ type: 'about:blank', title: TITLES[status], status, detail });
  return { statusCode: status, headers: { 'content-type': 'application/problem+json' }, body };
}

export function success(statusCode: 200 | 202, body: object): WebhookResponse {
  return { statusCode, headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
}

export function readBody<T>({ bytes }: Request, schema: z.ZodType<T>): T | undefined {
  // TextDecoder drops the byte-order mark that PowerShell adds.
  return schema.safeParse(jsonOf(new TextDecoder().decode(bytes))).data;
}

/** A project's own credential. Users have stored these, so how it is derived must never change. */
export function uploadToken(secret: string, { application, project }: ProjectNames): string {
  return createHmac('sha256', secret)
    .update(JSON.stringify(['upload', normalName(application), normalName(project)]))
    .digest('hex');
}

// What an uploader says of an upload: the route's query parameters, and the flags of `import`.

/** CI expands a variable that is not set to nothing. */
function optional<T>(schema: z.ZodType<T>): z.ZodType<T | undefined> {
  return z.preprocess((value) => (value === '' ? undefined : value), schema.optional());
}

function plainText(maxLength: number): z.ZodType<string> {
  return z
    .string('is missing')
    .trim()
    .min(1, 'is empty')
    .max(maxLength, `must be at most ${maxLength} characters long`)
    .refine((text) => printable(text) === text && !/[\n\t]/.test(text), 'must be one line of plain text');
}

export const projectNamesSchema = z.object({
  application: plainText(255).refine((name) => !name.includes('/'), 'must not contain a slash'),
  project: plainText(255),
});

export const uploadOptionsSchema = projectNamesSchema.extend({
  branch: optional(plainText(255).transform((name) => name.replace(/^refs\/heads\/(?=.)/, ''))),
  defaultBranch: optional(flag),
  category: optional(plainText(255)),
  root: optional(plainText(1000)),
  repository: optional(
    plainText(500)
      .transform(repositoryUrl)
      .pipe(z.string('must be the address of a repository, such as https://github.com/acme/shop')),
  ),
  commit: optional(
    z
      .string("must be a commit's hash")
      .trim()
      .toLowerCase()
      .regex(/^[\da-f]{7,64}$/, "must be a commit's hash"),
  ),
});
export type UploadOptions = z.infer<typeof uploadOptionsSchema>;
