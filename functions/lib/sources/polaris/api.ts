import * as z from 'zod';
import type { Learned } from '../../ledger/learned.ts';
import type { LookUps } from '../../ledger/people.ts';
import type { PortfolioAnswers } from '../../ledger/sources.ts';
import type { Question } from '../../model/finding.ts';
import type { SourceContext } from '../../model/source.ts';
import type { Collection } from '../../model/store.ts';
import type { Policy } from '../../policy/schema.ts';
import { createHttp, type Http, type Transport } from '../../util/http/client.ts';
import { requiredSecret } from '../../util/secrets.ts';
import type { ProjectStore } from '../shared/snapshot-source.ts';

export interface PolarisSettings extends NonNullable<Policy['polaris']> {
  scope: Policy['scope'];
  /** For dates in messages. */
  timeZone: string;
  /** In lower case: the properties of a finding that the policy asks about. */
  propertyKeys: string[];
  /** The policy's `label` and `riskFactor` conditions, and where each project's answers to them are stored. */
  projectQuestions: Question[];
  portfolioAnswers: Collection<PortfolioAnswers>;
  storeOf: (projectId: string) => ProjectStore;
  learned: Learned;
  lookUps: LookUps;
  transport: Transport;
  now: () => number;
}

export interface Polaris extends Omit<PolarisSettings, 'transport'> {
  http: Http;
  /** Looked up once. */
  portfolioId?: string;
  /** Makes lists come in small pages and stop early, so that `doctor` can try paging on a short one. */
  sample?: { pageSize: number; rows: number };
}

export interface PolarisContext extends SourceContext {
  polaris: Polaris;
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

export function connectPolaris({ transport, ...settings }: PolarisSettings): Polaris {
  const http: Http = createHttp({
    service: 'Polaris',
    baseUrl: settings.url,
    addressHint: 'Set polaris.url to the address of Polaris itself, without a path.',
    timeoutMs: settings.timeout,
    ...transport,
    tokenName: 'POLARIS_API_TOKEN',
    async credentials() {
      const token = await requiredSecret(transport.secrets, 'POLARIS_API_TOKEN');
      return { headers: { 'api-token': token }, secretValues: [token] };
    },
    rejectsToken: ({ status }) => status === 401,
    isStillSignedIn: () => http(PORTFOLIOS_CALL).then(() => true),
    explain(body) {
      const problem = problemSchema.safeParse(body).data;
      return { words: problem?.detail ?? problem?.title };
    },
  });
  return { ...settings, http };
}
