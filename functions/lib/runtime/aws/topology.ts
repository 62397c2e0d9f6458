/** How the functions are wired. The stack and the local runner are both built from this. */

export const WORKER_QUEUES = { evaluate: 'projects', triage: 'triage', tickets: 'tickets' } as const;
export type WorkerName = keyof typeof WORKER_QUEUES;
export const WORKER_NAMES: WorkerName[] = ['evaluate', 'triage', 'tickets'];

export type FunctionName = 'poll' | 'webhook' | 'digest' | 'directory' | WorkerName;
export const FUNCTION_NAMES: FunctionName[] = ['poll', 'webhook', ...WORKER_NAMES, 'digest', 'directory'];

/** The webhook's is below the 30 seconds after which an HTTP API gives up. */
export const TIMEOUT_SECONDS = {
  poll: 240,
  webhook: 25,
  evaluate: 600,
  triage: 300,
  tickets: 300,
  digest: 900,
  directory: 600,
};
export const WEBHOOK_PATHS = { scan: '/webhooks/scan', jira: '/webhooks/jira', sarif: '/webhooks/sarif' } as const;

/** Deliveries of one message before it goes to the dead-letter queue. */
export const MAX_RECEIVES = 8;

/** AWS advises a visibility timeout of six times the function's. A worker that fails shortens it. */
export function queueSettings(worker: WorkerName): { name: string; visibilitySeconds: number; maxReceives: number } {
  return { name: WORKER_QUEUES[worker], visibilitySeconds: 6 * TIMEOUT_SECONDS[worker], maxReceives: MAX_RECEIVES };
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
