import type { Ledger } from '../ledger/ledger.ts';
import type { Emit } from '../model/events.ts';
import type { Queues } from '../model/messages.ts';
import type { Policy } from '../policy/schema.ts';
import { hasSeveralSources } from '../policy/scope.ts';
import type { Observer } from '../util/http/client.ts';
import { createGate, pausingWhenSilent, type Gate } from '../util/http/gate.ts';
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
  /** For `doctor`, which describes the services' responses. */
  observe?: Observer;
  /** Called at the start of each invocation, with the host's id for it. */
  begin?(requestId: string | undefined): void;
  /** Called at the end of each invocation. */
  flush(): void;
}

export function createGates(policy: Policy, now: () => number = Date.now): Runtime['gates'] {
  const ofSource = (section?: { concurrency: number }): Gate => {
    const gate = createGate(section?.concurrency ?? 1);
    // A source that hangs is paused to free the workers for the other sources, if there are any.
    return hasSeveralSources(policy) ? pausingWhenSilent(gate, now) : gate;
  };
  return {
    polaris: ofSource(policy.polaris),
    coverity: ofSource(policy.coverity),
    squore: ofSource(policy.squore),
    jira: createGate(policy.jira?.concurrency ?? 1, policy.jira?.requestsPerSecond),
  };
}
