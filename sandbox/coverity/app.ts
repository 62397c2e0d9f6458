import type { Clock } from '../clock.ts';
import { type App, findRoute } from '../http.ts';
import { serve, type Server } from '../server.ts';
import { authRoutes, isSignedIn, SIGN_IN_PATH } from './auth-routes.ts';
import { commonRoutes } from './common-routes.ts';
import { rejection } from './protocol.ts';
import { queryRoutes } from './query-routes.ts';
import { CoveritySite } from './site.ts';
import { triageRoutes } from './triage-routes.ts';

const routes = [...authRoutes, ...commonRoutes, ...queryRoutes, ...triageRoutes];

function coverityApp(site: CoveritySite): App {
  return (request) => {
    const found = findRoute(routes, request.method, request.path);
    if (!found) throw rejection(404, 'There is no such resource.');
    if (request.path !== SIGN_IN_PATH && !isSignedIn(site, request)) throw rejection(401, 'The JWT is not valid.');
    const { status = 200, handle } = found.route;
    return { status, body: handle(site, request, found.params) };
  };
}

export interface CoveritySandbox {
  server: Server;
  site: CoveritySite;
  /** The environment variable that signs in. */
  secrets: Record<string, string>;
}

/** Starts a stand-in for Coverity on Polaris, with no project, on loopback. */
export async function startCoverity(clock: Clock): Promise<CoveritySandbox> {
  const site = new CoveritySite(clock);
  return { site, server: await serve(coverityApp(site)), secrets: { COVERITY_API_TOKEN: site.token } };
}
