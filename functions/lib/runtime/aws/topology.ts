import type { QueueName } from '../../model/messages.ts';

/** How the functions are wired. The stack and the local runner are both built from this. */
export const WORKERS = {
  evaluate: { queue: 'projects', timeoutSeconds: 600 },
  triage: { queue: 'triage', timeoutSeconds: 300 },
  tickets: { queue: 'tickets', timeoutSeconds: 300 },
} as const satisfies Record<string, { queue: QueueName; timeoutSeconds: number }>;
export type WorkerName = keyof typeof WORKERS;
export const WORKER_NAMES: WorkerName[] = ['evaluate', 'triage', 'tickets'];

export type FunctionName = 'poll' | 'webhook' | 'digest' | 'directory' | WorkerName;
export const FUNCTION_NAMES: FunctionName[] = ['poll', 'webhook', ...WORKER_NAMES, 'digest', 'directory'];

export const POLL_TIMEOUT_SECONDS = 240;
export const DIGEST_TIMEOUT_SECONDS = 900;
export const DIRECTORY_TIMEOUT_SECONDS = 600;
/** An HTTP API gives up after 30. */
export const WEBHOOK_TIMEOUT_SECONDS = 25;
export const WEBHOOK_PATHS = { scan: '/webhooks/scan', jira: '/webhooks/jira', sarif: '/webhooks/sarif' } as const;

/** Deliveries of one message before it goes to the dead-letter queue. */
export const MAX_RECEIVES = 8;

/** AWS advises six times the function's timeout. A worker that fails shortens it. */
export function visibilitySeconds(worker: WorkerName): number {
  return 6 * WORKERS[worker].timeoutSeconds;
}

// The stack's outputs. The construct writes them, and the command finds the stack's parts by them.

/** Every instance has this output, so its keys show which instances a stack holds. */
const MARKER = 'TicketsDeadLettersUrl';
const SPARE_SUFFIX = 'OfPolarisTriage';

/** An output's usual key, and a spare key for when the stack's owner has taken the usual one. The unnamed instance is `''`. */
export function outputKeys(instance: string, output: string): { usual: string; spare: string } {
  return { usual: instance + output, spare: instance + output + SPARE_SUFFIX };
}

export function instancesIn(keys: string[]): string[] {
  const pattern = new RegExp(`^(.*)${MARKER}(?:${SPARE_SUFFIX})?$`);
  return [...new Set(keys.flatMap((key) => pattern.exec(key)?.[1] ?? []))];
}
