/** Requests to Squore. All are reads, and every address is built here: the links in its answers are never followed. */

import * as z from 'zod';
import { type Call, createHttp, type Transport } from '../../util/http/client.ts';
import type { SquorePolicy } from '../../policy/squore.ts';
import { requiredSecret } from '../../util/secrets.ts';

export type Query = Call<unknown>['query'];

/** Returns the body of the answer for a path under `/api`. */
export type Get = (path: string, query: Query) => Promise<unknown>;

const problemSchema = z.object({ message: z.string() });

export function connectSquore({ url, timeout }: SquorePolicy, transport: Transport): Get {
  const http = createHttp({
    service: 'Squore',
    baseUrl: url,
    addressHint: 'Set squore.url to the address of the server, without /api or the path of a page.',
    forbiddenHint: 'Let the token\'s user see the project and its drafts, or change "scope".',
    timeoutMs: timeout,
    ...transport,
    tokenName: 'SQUORE_API_TOKEN',
    // Otherwise texts and times follow the settings of the token's user.
    headers: { 'accept-language': 'en', timezone: 'UTC' },
    async credentials() {
      const token = await requiredSecret(transport.secrets, 'SQUORE_API_TOKEN');
      return { headers: { authorization: `Bearer ${token}` }, secretValues: [token] };
    },
    rejectsToken: ({ status }) => status === 401,
    isStillSignedIn: () => get('/projects', { page: 1, size: 1 }).then(() => true),
    explain: (body) => ({ words: problemSchema.safeParse(body).data?.message }),
  });
  const get: Get = (path, query) =>
    http({
      method: 'GET',
      path: `/api${path}`,
      query,
      mediaType: 'application/vnd.squore.app-v2+json',
      repeatable: true,
      alwaysExists: path === '/projects',
      schema: z.unknown(),
    });
  return get;
}
