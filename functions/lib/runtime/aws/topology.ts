/** What the stack and the functions must agree on: the wiring, the stack's outputs and each function's environment. */

import * as z from 'zod';
import type { QueueName } from '../../model/messages.ts';
import { SetupError } from '../../util/errors.ts';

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

// A function's environment

/** The policy's file name beside each bundle. The environment's 4 KB could not hold it. */
export const POLICY_ASSET = 'policy.json';

export const QUEUE_VARIABLES = {
  projects: 'PROJECTS_QUEUE_URL',
  triage: 'TRIAGE_QUEUE_URL',
  tickets: 'TICKETS_QUEUE_URL',
} as const satisfies Record<QueueName, string>;

export const SECRET_VARIABLES = {
  polaris: 'POLARIS_SECRET_ID',
  coverity: 'COVERITY_SECRET_ID',
  squore: 'SQUORE_SECRET_ID',
  jira: 'JIRA_SECRET_ID',
  webhooks: 'WEBHOOKS_SECRET_ID',
  digest: 'DIGEST_SECRET_ID',
  directory: 'DIRECTORY_SECRET_ID',
} as const;
export type SecretGroup = keyof typeof SECRET_VARIABLES;

const name = z.string().min(1);

/** A function is told only of the queues and secrets that its role may use. */
const environmentSchema = z
  .object({
    LAMBDA_TASK_ROOT: name,
    LEDGER_TABLE: name,
    /** The collections that the function's role may write, with commas between them. */
    LEDGER_WRITES: z.string().optional(),
    DEPLOYMENT_NAME: name,
  })
  .and(z.object(Object.fromEntries(Object.values(QUEUE_VARIABLES).map((key) => [key, z.url().optional()]))))
  .and(z.object(Object.fromEntries(Object.values(SECRET_VARIABLES).map((key) => [key, name.optional()]))));
export type Environment = z.infer<typeof environmentSchema>;

export function readEnvironment(variables: NodeJS.ProcessEnv): Environment {
  const parsed = environmentSchema.safeParse(variables);
  if (parsed.success) return parsed.data;
  const names = parsed.error.issues.map((issue) => issue.path.join('.')).join(', ');
  throw new SetupError(`The function's environment lacks a valid ${names}. Deploy the stack again.`);
}
