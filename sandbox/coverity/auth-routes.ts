import type { Request } from '../http.ts';
import { type CoverityRoute, pageOf, passes, rejection, toOne } from './protocol.ts';
import type { CoveritySite } from './site.ts';

export const SIGN_IN_PATH = '/api/auth/v2/authenticate';

const encoded = (value: object): string => Buffer.from(JSON.stringify(value)).toString('base64url');

export function isSignedIn(site: CoveritySite, { headers }: Request): boolean {
  const session = site.sessions.get(headers.authorization?.replace(/^Bearer /, '') ?? '');
  return session !== undefined && session.token === site.token && site.clock.now() < session.endsAt;
}

function signIn(site: CoveritySite, request: Request): object {
  const isForm = request.headers['content-type'] === 'application/x-www-form-urlencoded';
  const token = new URLSearchParams(isForm && typeof request.body === 'string' ? request.body : '').get('accesstoken');
  if (token !== site.token) throw rejection(401, 'The credentials are not valid.');
  const endsAt = site.clock.now() + site.quirks.jwtLifeMs;
  const claims = { jti: site.sessions.size, ...(site.quirks.jwtNamesItsEnd && { exp: Math.floor(endsAt / 1000) }) };
  const jwt = `${encoded({ alg: 'none' })}.${encoded(claims)}.unsigned`;
  site.sessions.set(jwt, { token, endsAt });
  return { jwt };
}

function listUsers(site: CoveritySite, request: Request): object {
  const users = site.users.filter(({ email }) =>
    ['$eq', '$isubstr'].every((operator) => passes(request, `filter[users][email][${operator}]`, email)),
  );
  const { rows, meta } = pageOf(site, request, users);
  const flags = { 'first-time': false, system: false, 'organization-admin': false, automated: false };
  const data = rows.map(({ id, email, isEnabled }) => ({
    type: 'users',
    id,
    attributes: { ...flags, email, enabled: isEnabled, name: email, username: email },
    relationships: { organization: toOne('organizations', 'sandbox') },
  }));
  return { data, meta };
}

export const authRoutes: CoverityRoute[] = [
  { method: 'POST', path: SIGN_IN_PATH, handle: signIn },
  { method: 'GET', path: '/api/auth/v2/users', handle: listUsers },
];
