import * as z from 'zod';
import { Rejection, type Reply, type Request, type Route } from '../http.ts';
import type { Issue, Site } from './site.ts';

export interface Call {
  site: Site;
  request: Request;
  params: string[];
  /** False for a missing or dead token, which Jira serves as anonymous. */
  signedIn: boolean;
}

export type JiraRoute = Route<(call: Call) => Reply>;

export function refusal(status: number, errors: string | Record<string, string>): Rejection {
  return new Rejection({
    status,
    body: typeof errors === 'string' ? { errorMessages: [errors], errors: {} } : { errorMessages: [], errors },
  });
}

export function bodyOf<T>({ request }: Call, schema: z.ZodType<T>): T {
  const parsed = schema.safeParse(request.body);
  if (!parsed.success) throw refusal(400, `Invalid request payload. ${z.prettifyError(parsed.error)}`);
  return parsed.data;
}

export function visibleIssues({ site, signedIn }: Call): Issue[] {
  return signedIn ? site.issues.filter(({ restricted }) => !restricted) : [];
}

/** A deleted issue and a hidden one give the same answer. */
export function issueOf(call: Call): Issue {
  const issue = visibleIssues(call).find(({ id, key }) => id === call.params[0] || key === call.params[0]);
  if (!issue) throw refusal(404, 'Issue does not exist or you do not have permission to see it.');
  return issue;
}

export function editableIssueOf(call: Call): Issue {
  const issue = issueOf(call);
  if (issue.archived) throw refusal(403, 'The issue is archived.');
  const { closedIsReadOnly, statuses } = issue.project.workflow;
  if (closedIsReadOnly && statuses[issue.status] === 'done')
    throw refusal(400, 'You do not have permission to edit issues in this status.');
  return issue;
}

/** Pages are smaller than asked for, as Jira's may be. */
export function offsetPage({ request: { query } }: Call, member: string, rows: unknown[], maxSize = 50): Reply {
  const startAt = Number(query.get('startAt') ?? 0);
  const maxResults = Math.min(Number(query.get('maxResults') ?? maxSize), maxSize);
  return {
    status: 200,
    body: { startAt, maxResults, total: rows.length, [member]: rows.slice(startAt, startAt + maxResults) },
  };
}

export const propertiesSchema = z.array(z.strictObject({ key: z.string().max(255), value: z.json() })).default([]);
export const MAX_PROPERTY_BYTES = 32_768;
