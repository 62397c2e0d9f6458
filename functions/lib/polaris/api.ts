import * as z from 'zod';
import { createHttp, type Http } from '../http/client.ts';
import type { Runtime } from '../runtime.ts';
import { requiredSecret } from '../secrets.ts';

export interface Polaris {
  http: Http;
  baseUrl: string;
  /** Looked up once. */
  portfolioId?: string;
}

const problemSchema = z.object({ title: z.string().optional(), detail: z.string().optional() });

export function connectPolaris({ policy, secrets, gates, sleep }: Runtime): Polaris {
  const { url: baseUrl, timeout } = policy.polaris;
  const http = createHttp({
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
    explain(body) {
      const problem = problemSchema.safeParse(body).data;
      return problem?.detail ?? problem?.title;
    },
  });
  return { http, baseUrl };
}
