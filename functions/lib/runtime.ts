import type { Report } from './events.ts';
import type { Observer } from './http/client.ts';
import type { Gate } from './http/gate.ts';
import type { Ledger } from './ledger/ledger.ts';
import type { Policy } from './policy/schema.ts';
import type { Queues } from './queues.ts';
import type { Secrets } from './secrets.ts';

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
  gates: { polaris: Gate; jira: Gate };
  report: Report;
  /** For `doctor`, which describes the services' answers. */
  observe?: Observer;
  /** Called at the end of each invocation. */
  flush(): void;
}
