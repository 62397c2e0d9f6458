import * as z from 'zod';
import type { QueueName } from '../../model/messages.ts';
import { SetupError } from '../../util/errors.ts';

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
