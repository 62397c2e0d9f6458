/** The webhook function: finds a request's route, checks its size and its credential, and hands it to the route. */

import { createHmac } from 'node:crypto';
import * as z from 'zod';
import type { Policy } from '../lib/policy/schema.ts';
import { awsRuntime } from '../lib/runtime/aws/runtime.ts';
import { WEBHOOK_PATHS } from '../lib/runtime/aws/topology.ts';
import type { Invocation } from '../lib/runtime/job.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { type Handler, wrap } from '../lib/runtime/wrap.ts';
import { messageOf } from '../lib/util/errors.ts';
import { equalInConstantTime, optionalSecret, type SecretName } from '../lib/util/secrets.ts';
import type { Request, WebhookResponse } from './request.ts';
import { MAX_BODY_BYTES, MIB, problem, readBody, requestSchema, uploadToken } from './request.ts';
import { issueChanged, sarifUploaded, scanEnded, scanEndedWithToken } from './routes.ts';

function hasBearer({ headers }: Request, secret: string): boolean {
  return equalInConstantTime(/^Bearer +(.+)$/i.exec(headers.authorization?.trim() ?? '')?.[1] ?? '', secret);
}

function hasSignature({ headers, bytes }: Request, secret: string): boolean {
  const expected = `sha256=${createHmac('sha256', secret).update(bytes).digest('hex')}`;
  return equalInConstantTime(headers['x-hub-signature']?.trim().toLowerCase() ?? '', expected);
}

function hasUploadToken(request: Request, secret: string): boolean {
  const { application = '', project = '' } = request.query;
  return hasBearer(request, uploadToken(secret, { application, project }));
}

/** Checks the upload token of a request that names its project in the body. */
function hasTokenForBody(request: Request, secret: string): boolean {
  const names = readBody(request, z.object({ application: z.string(), project: z.string() }));
  return names !== undefined && hasBearer(request, uploadToken(secret, names));
}

interface Route {
  path: string;
  secret: SecretName;
  expects: string;
  maxBytes: number;
  ifTooLarge?: string;
  authenticates(request: Request, secret: string): boolean;
  handle(request: Request, invocation: Invocation): Promise<WebhookResponse>;
  /** A second credential that the route takes, and what that one may do. */
  otherwise?: Pick<Route, 'secret' | 'authenticates' | 'handle'>;
}

const ROUTES: Route[] = [
  {
    path: WEBHOOK_PATHS.scan,
    secret: 'SCAN_WEBHOOK_SECRET',
    expects: "Authorization: Bearer with the project's upload token or",
    maxBytes: MIB,
    authenticates: hasBearer,
    handle: scanEnded,
    otherwise: { secret: 'UPLOAD_SECRET', authenticates: hasTokenForBody, handle: scanEndedWithToken },
  },
  {
    path: WEBHOOK_PATHS.jira,
    secret: 'JIRA_WEBHOOK_SECRET',
    expects: 'X-Hub-Signature keyed by',
    maxBytes: MIB,
    authenticates: hasSignature,
    handle: issueChanged,
  },
];

const UPLOAD_ROUTE: Route = {
  path: WEBHOOK_PATHS.sarif,
  secret: 'UPLOAD_SECRET',
  expects:
    '?application=…&project=… and Authorization: Bearer with the token that "polaris-triage token" derives for that project from',
  maxBytes: MAX_BODY_BYTES,
  ifTooLarge: 'Send it gzipped, or use "polaris-triage import", which takes larger files.',
  authenticates: hasUploadToken,
  handle: sarifUploaded,
};

export function routesOf({ imports }: Policy): Route[] {
  return imports ? [...ROUTES, UPLOAD_ROUTE] : ROUTES;
}

async function receive(request: Request, invocation: Invocation): Promise<WebhookResponse> {
  const { secrets, emit, policy } = invocation.runtime;
  const routes = routesOf(policy);
  const route = routes.find(({ path }) => request.routeKey === `POST ${path}`);
  if (!route) return problem(404, `The endpoints are ${routes.map(({ path }) => `POST ${path}`).join(' and ')}.`);
  if (request.bytes.length > route.maxBytes)
    return problem(413, `The body may hold at most ${route.maxBytes / MIB} MiB. ${route.ifTooLarge ?? ''}`.trim());
  const secret = await optionalSecret(secrets, route.secret);
  if (secret && route.authenticates(request, secret)) return route.handle(request, invocation);
  const { otherwise } = route;
  const other = otherwise && (await optionalSecret(secrets, otherwise.secret));
  if (other && otherwise.authenticates(request, other)) return otherwise.handle(request, invocation);
  if (!secret && !other)
    emit({
      type: 'warning',
      message: `${route.secret} is not set, so ${route.path} refuses everyone. ${secrets.howToSet(route.secret)}`,
    });
  return problem(401, `Send ${route.expects} ${route.secret}.`);
}

export function webhookHandler(getRuntime: () => Runtime): Handler<WebhookResponse> {
  return wrap(
    getRuntime,
    (event, invocation) => receive(requestSchema.parse(event), invocation),
    (error) => {
      getRuntime().emit({ type: 'webhook-failed', message: messageOf(error) });
      return problem(
        503,
        'The request failed; the logs say why. Send an upload again. For anything else, a scheduled pass will catch up.',
      );
    },
  );
}

export const handler = webhookHandler(awsRuntime);
