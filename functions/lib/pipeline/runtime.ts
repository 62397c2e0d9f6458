import type { Observer } from '../http/client.ts';
import { createGate, type Gate } from '../http/gate.ts';
import type { Ledger } from '../ledger/ledger.ts';
import type { Emit } from '../model/events.ts';
import type { Queues } from '../model/messages.ts';
import type { Policy } from '../policy/schema.ts';
import type { Secrets } from '../util/secrets.ts';

/** Everything that differs between Lambda and one machine. The handlers know nothing else of where they run. */
export interface Runtime {
  policy: Policy;
  /** Changes whenever the policy's meaning does. */
  policyHash: string;
  now: () => number;
  sleep: (ms: number) => Promise<void>;
  ledger: Ledger;
  queues: Queues;
  secrets: Secrets;
  gates: Record<'polaris' | 'coverity' | 'squore' | 'jira', Gate>;
  emit: Emit;
  /** For `doctor`, which describes the services' answers. */
  observe?: Observer;
  /** Called at the start of each invocation, with the host's id for it. */
  begin?(requestId: string | undefined): void;
  /** Called at the end of each invocation. */
  flush(): void;
}

export function createGates(policy: Policy): Runtime['gates'] {
  return {
    polaris: createGate(policy.polaris?.concurrency ?? 1),
    coverity: createGate(policy.coverity?.concurrency ?? 1),
    squore: createGate(policy.squore?.concurrency ?? 1),
    jira: createGate(policy.jira?.concurrency ?? 1, policy.jira?.requestsPerSecond),
  };
}
