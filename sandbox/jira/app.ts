import { type App, findRoute, Rejection, type Reply, type Request } from '../http.ts';
import { createRoutes } from './create-routes.ts';
import { issueRoutes } from './issue-routes.ts';
import { refusal } from './protocol.ts';
import { searchRoutes } from './search-routes.ts';
import type { Site } from './site.ts';

const routes = [...createRoutes, ...searchRoutes, ...issueRoutes];

function route(site: Site, request: Request, signedIn: boolean): Reply {
  const prefix = '/rest/api/3';
  const found = request.path.startsWith(prefix)
    ? findRoute(routes, request.method, request.path.slice(prefix.length))
    : undefined;
  try {
    if (!found) throw refusal(404, `No endpoint ${request.method} ${request.path}.`);
    if (request.body !== undefined && request.headers['content-type'] !== 'application/json') return { status: 415 };
    return found.route.handle({ site, request, params: found.params, signedIn });
  } catch (error) {
    if (error instanceof Rejection) return error.reply;
    throw error;
  }
}

/** A stand-in for Jira's REST API. A dead token is served as anonymous. */
export function jiraApp(site: Site): App {
  return (request) => {
    const { authorization } = request.headers;
    const signedIn = authorization === `Basic ${btoa(`${site.email}:${site.token}`)}`;
    const reply = route(site, request, signedIn);
    if (signedIn || !authorization || !site.reportsLoginFailure) return reply;
    return { ...reply, headers: { ...reply.headers, 'x-seraph-loginreason': 'AUTHENTICATED_FAILED' } };
  };
}
