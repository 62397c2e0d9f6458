import { withLedger } from '../cli/commands/ledger.ts';
import { environmentSecrets } from '../cli/commands/options.ts';
import { passOutcome } from '../cli/outcome.ts';
import type { Pass } from '../functions/lib/model/messages.ts';
import type { Item, Store } from '../functions/lib/model/store.ts';
import { policySchema } from '../functions/lib/policy/schema.ts';
import type { Sandbox } from '../sandbox/sandbox.ts';
import type { Exchange } from '../sandbox/server.ts';
import { policyFor } from './portfolio.ts';

/** What one pass used. Ledger units are DynamoDB's: a consistent read of 4 KB, a write of 1 KB. */
export interface Usage {
  seconds: number;
  polarisReads: number;
  polarisWrites: number;
  jiraCalls: number;
  /** The most calls that one Jira endpoint got in any second. */
  jiraPeakRate: number;
  readUnits: number;
  writeUnits: number;
  messages: number;
  logBytes: number;
}

function units(items: readonly Item[], size: number): number {
  return Math.max(1, Math.ceil(Buffer.byteLength(items.map((item) => Object.values(item).join()).join()) / size));
}

function metered(store: Store, usage: Pick<Usage, 'readUnits' | 'writeUnits'>): Store {
  return {
    async get(pk, sks) {
      const items = await store.get(pk, sks);
      usage.readUnits += sks.length - items.length + items.reduce((sum, item) => sum + units([item], 4096), 0);
      return items;
    },
    async list(pk) {
      const items = await store.list(pk);
      usage.readUnits += units(items, 4096);
      return items;
    },
    put(items) {
      usage.writeUnits += items.reduce((sum, item) => sum + units([item], 1024), 0);
      return store.put(items);
    },
    swap(item, rev) {
      usage.writeUnits += units([item], 1024);
      return store.swap(item, rev);
    },
    delete(pk, sks) {
      usage.writeUnits += sks.length;
      return store.delete(pk, sks);
    },
  };
}

function peakRate(log: Exchange[]): number {
  const byEndpoint = new Map<string, number[]>();
  let peak = 0;
  for (const { request, at } of log) {
    const endpoint = `${request.method} ${request.path.replace(/\d{4,}/g, '')}`;
    const lastSecond = [...(byEndpoint.get(endpoint) ?? []).filter((earlier) => at - earlier < 1000), at];
    byEndpoint.set(endpoint, lastSecond);
    peak = Math.max(peak, lastSecond.length);
  }
  return peak;
}

/** Counts what `work` asks of the sandbox. */
export async function countCalls(
  { polaris, jira }: Sandbox,
  work: () => Promise<unknown>,
): Promise<Omit<Usage, 'readUnits' | 'writeUnits' | 'messages' | 'logBytes'>> {
  polaris.log.length = jira.log.length = 0;
  const started = performance.now();
  await work();
  const polarisReads = polaris.log.filter(({ request }) => request.method === 'GET').length;
  const calls = {
    polarisReads,
    polarisWrites: polaris.log.length - polarisReads,
    jiraCalls: jira.log.length,
    jiraPeakRate: peakRate(jira.log),
  };
  return { seconds: (performance.now() - started) / 1000, ...calls };
}

/** Powertools' own members of a log line. */
const LOG_LINE_BYTES = 200;

export type MeteredPass = (name: Pass) => Promise<Usage>;

/** A function that makes one pass as `run` does, and says what it used. */
export function meteredPasses(sandbox: Sandbox, store: Store): MeteredPass {
  const base = {
    policy: policySchema.parse(policyFor(sandbox)),
    secrets: environmentSecrets(sandbox.secrets),
    now: () => sandbox.clock.now(),
  };
  return async (name) => {
    const used = { readUnits: 0, writeUnits: 0, messages: 0, logBytes: 0 };
    const emit = (event: object): void => {
      used.logBytes += JSON.stringify(event).length + LOG_LINE_BYTES;
    };
    const onDelivery = (): void => {
      used.messages++;
    };
    const calls = await countCalls(sandbox, async () => {
      const { problems } = await passOutcome({ ...base, store: metered(store, used), emit, onDelivery }, name);
      if (problems.length > 0) throw new Error(problems.join('\n'));
    });
    return { ...calls, ...used };
  };
}

/** The same on the embedded DynamoDB. */
export function withPasses<T>(sandbox: Sandbox, work: (pass: MeteredPass) => Promise<T>): Promise<T> {
  return withLedger(undefined, (store) => work(meteredPasses(sandbox, store)));
}
