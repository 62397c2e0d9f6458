import type { APIGatewayProxyStructuredResultV2 } from 'aws-lambda';
import * as z from 'zod';
import { jsonOf } from '../lib/util/http/exchange.ts';

export const MIB = 1024 * 1024;
/** Lambda takes an event of 6 MB, in which the body is base64. */
export const MAX_BODY_BYTES = 4 * MIB;

export type Answer = APIGatewayProxyStructuredResultV2;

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

export function problem(status: keyof typeof TITLES, detail: string): Answer {
  const body = JSON.stringify({ type: 'about:blank', title: TITLES[status], status, detail });
  return { statusCode: status, headers: { 'content-type': 'application/problem+json' }, body };
}

export function success(statusCode: 200 | 202, body: object): Answer {
  return { statusCode, headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
}

export function readBody<T>({ bytes }: Request, schema: z.ZodType<T>): T | undefined {
  // TextDecoder drops the byte-order mark that PowerShell adds.
  return schema.safeParse(jsonOf(new TextDecoder().decode(bytes))).data;
}
