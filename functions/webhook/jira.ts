import * as z from 'zod';
import { projectMessage } from '../lib/model/messages.ts';
import type { Invocation } from '../lib/runtime/job.ts';
import { type WebhookResponse, problem, readBody, type Request, success } from './http.ts';

/** Anything that is missing or odd makes the event one that is not ours, not an error. */
const eventSchema = z.object({
  webhookEvent: z.string().optional().catch(undefined),
  issue_event_type_name: z.string().optional().catch(undefined),
  issue: z
    .object({ id: z.union([z.string(), z.number().transform(String)]).pipe(z.string().regex(/^\d{1,20}$/)) })
    .optional()
    .catch(undefined),
  changelog: z
    .object({ items: z.array(z.object({ field: z.string() })) })
    .optional()
    .catch(undefined),
});

const FIELDS_THAT_MATTER = new Set(['status', 'resolution', 'key', 'project', 'security']);

function matters({ webhookEvent, issue_event_type_name: kind = '', changelog }: z.infer<typeof eventSchema>): boolean {
  if (webhookEvent !== 'jira:issue_updated') return webhookEvent === 'jira:issue_deleted';
  return (
    changelog?.items.some(({ field }) => FIELDS_THAT_MATTER.has(field.toLowerCase())) ?? !/comment|worklog/.test(kind)
  );
}

/** Deliveries are unordered and repeated, so the issue is read again. Only a deletion is taken from the event itself. */
export async function issueChanged(
  request: Request,
  { runtime: { ledger, queues, now } }: Invocation,
): Promise<WebhookResponse> {
  const event = readBody(request, eventSchema);
  if (!event) return problem(400, 'The body must be a JSON object, as Jira sends it.');
  const issueId = matters(event) ? event.issue?.id : undefined;
  const projectId = issueId && (await ledger.issues.get(issueId))?.value.projectId;
  if (!issueId || !projectId) return success(200, { queued: false });
  if (event.webhookEvent === 'jira:issue_deleted') await ledger.of(projectId).deletions.put(issueId, { at: now() });
  await queues.send('tickets', [{ ...projectMessage(projectId, now()), issueId }]);
  return success(200, { queued: true });
}
