import * as z from 'zod';
import { createHttp, type Http } from '../http/client.ts';
import { type Learned, learnedAbout } from '../ledger/learned.ts';
import type { Runtime } from '../runtime.ts';
import { requiredSecret } from '../secrets.ts';

export interface Polaris {
  http: Http;
  baseUrl: string;
  learned: Learned;
  /** Looked up once. */
  portfolioId?: string;
  /** Makes lists come in small pages and stop early, so that `doctor` can try paging on a short one. */
  sample?: { pageSize: number; rows: number };
}

export const PORTFOLIOS_CALL = {
  method: 'GET',
  path: '/api/portfolios/',
  alwaysExists: true,
  mediaType: 'application/vnd.polaris.portfolios-1+json',
  repeatable: true,
  schema: z.object({ _items: z.array(z.object({ id: z.string() })).optional() }),
} as const;

const problemSchema = z.object({ title: z.string().optional(), detail: z.string().optional() });

export function connectPolaris({ policy, secrets, gates, sleep, ledger, now, observe }: Runtime): Polaris {
  const { url: baseUrl, timeout } = policy.polaris;
  const http: Http = createHttp({
    service: 'Polaris',
    baseUrl,
    addressHint: 'Set polaris.url to the address of Polaris itself, without a path.',
    timeoutMs: timeout,
    gate: gates.polaris,
    sleep,
    secrets,
    tokenName: 'POLARIS_API_TOKEN',
    async credentials() {
      const token = await requiredSecret(secrets, 'POLARIS_API_TOKEN');
      return { headers: { 'api-token': token }, secretValues: [token] };
    },
    rejectsToken: ({ status }) => status === 401,
    isStillSignedIn: () => http(PORTFOLIOS_CALL).then(() => true),
    observe,
    explain(body) {
      const problem = problemSchema.safeParse(body).data;
      return { words: problem?.detail ?? problem?.title };
    },
  });
  return { http, baseUrl, learned: learnedAbout(ledger.learned, baseUrl, now) };
}
