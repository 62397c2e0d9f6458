import { WEBHOOK_PATHS } from '../lib/aws/topology.ts';
import type { Invocation } from '../lib/pipeline/job.ts';
import { optionalSecret, type SecretName } from '../lib/util/secrets.ts';
import { hasBearer, hasSignature } from './authenticate.ts';
import { type Answer, MAX_BODY_BYTES, problem, type Request } from './http.ts';
import { issueChanged } from './jira.ts';
import { scanEnded } from './scan.ts';

interface Route {
  path: string;
  secret: SecretName;
  expects: string;
  authenticates(request: Request, secret: string): boolean;
  handle(request: Request, invocation: Invocation): Promise<Answer>;
}

const ROUTES: Route[] = [
  {
    path: WEBHOOK_PATHS.scan,
    secret: 'SCAN_WEBHOOK_SECRET',
    expects: 'Authorization: Bearer with',
    authenticates: hasBearer,
    handle: scanEnded,
  },
  {
    path: WEBHOOK_PATHS.jira,
    secret: 'JIRA_WEBHOOK_SECRET',
    expects: 'X-Hub-Signature keyed by',
    authenticates: hasSignature,
    handle: issueChanged,
  },
];

export async function receive(request: Request, invocation: Invocation): Promise<Answer> {
  const { secrets, emit } = invocation.runtime;
  const route = ROUTES.find(({ path }) => request.routeKey === `POST ${path}`);
  if (!route) return problem(404, `The endpoints are ${ROUTES.map(({ path }) => `POST ${path}`).join(' and ')}.`);
  if (request.bytes.length > MAX_BODY_BYTES) return problem(413, 'The body may hold at most 1 MiB.');
  const secret = await optionalSecret(secrets, route.secret);
  if (!secret)
    emit({
      type: 'warning',
      message: `${route.secret} is not set, so ${route.path} refuses everyone. ${secrets.howToSet(route.secret)}`,
    });
  if (!secret || !route.authenticates(request, secret)) return problem(401, `Send ${route.expects} ${route.secret}.`);
  return route.handle(request, invocation);
}
