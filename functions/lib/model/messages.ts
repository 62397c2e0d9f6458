import * as z from 'zod';
import { MINUTE_MS } from '../util/time.ts';
import { projectSchema } from './project.ts';

export const QUEUE_NAMES = ['projects', 'triage', 'tickets'] as const;
export type QueueName = (typeof QUEUE_NAMES)[number];

export const PASSES = ['poll', 'sweep', 'full'] as const;
export const passSchema = z.enum(PASSES);
export type Pass = z.infer<typeof passSchema>;

/** "Work is waiting for this project." The ledger says what. */
export const projectMessageSchema = z.object({
  format: z.literal(1),
  projectId: z.string().regex(/^[\x21-\x7E]{1,128}$/),
  sentAt: z.number().optional(),
  /** Set on a copy that replaces a waiting message before that has used up its deliveries. */
  renewed: z
    .object({
      times: z.number(),
      notBefore: z.number(),
      /** The whole wait, which bounds `notBefore` if the sender's clock was ahead. */
      waitMs: z.number().optional(),
      why: z.string(),
    })
    .optional(),
});
export type ProjectMessage = z.infer<typeof projectMessageSchema>;

export const evaluateMessageSchema = projectMessageSchema.extend({
  pass: passSchema,
  project: projectSchema,
  sentAt: z.number(),
  /** When a poll last saw a new scan that may be this project's. Without it, the project's scans must be listed. */
  scanSeenAt: z.number().optional(),
  /** Set when the ledger knows the project and the scope no longer lists it: whether it lists any other. */
  missing: z.object({ othersAreListed: z.boolean() }).optional(),
});
export type EvaluateMessage = z.infer<typeof evaluateMessageSchema>;

/** With `issueId`, only that ticket has changed. A sweep also looks for duplicates. */
export const ticketsMessageSchema = projectMessageSchema.extend({
  issueId: z.string().optional(),
  isSweep: z.boolean().optional(),
});
export type TicketsMessage = z.infer<typeof ticketsMessageSchema>;

/** Stands for the project in the tickets message that asks which tickets have changed in Jira. */
export const WHOLE_PORTFOLIO_ID = 'portfolio';

export interface Messages {
  projects: EvaluateMessage;
  triage: ProjectMessage;
  tickets: TicketsMessage;
}

export interface Queues {
  send<Q extends QueueName>(queue: Q, messages: Messages[Q][]): Promise<void>;
  /** Has a received message delivered again after `waitMs`. */
  delay(queue: QueueName, receiptHandle: string, waitMs: number): Promise<void>;
}

export function projectMessage(projectId: string, sentAt: number): ProjectMessage & { sentAt: number } {
  return { format: 1, projectId, sentAt };
}

/** A message carries its project's names and branches. When the message is older than this, they are looked up again. */
export const MESSAGE_FRESH_MS = 15 * MINUTE_MS;
