import * as z from 'zod';
import { checkRichText } from './fields.ts';
import {
  bodyOf,
  type Call,
  issueOf,
  type JiraRoute,
  MAX_PROPERTY_BYTES,
  offsetPage,
  propertiesSchema,
  refusal,
} from './protocol.ts';
import type { Issue } from './site.ts';

function editableIssueOf(call: Call): Issue {
  const issue = issueOf(call);
  const { closedIsReadOnly, statuses } = issue.project.workflow;
  if (closedIsReadOnly && statuses[issue.status] === 'done')
    throw refusal(400, 'You do not have permission to edit issues in this status.');
  return issue;
}

export const issueRoutes: JiraRoute[] = [
  {
    method: 'GET',
    path: '/myself',
    handle({ signedIn }) {
      if (!signedIn) throw refusal(401, 'Client must be authenticated to access this resource.');
      return { status: 200, body: { accountId: 'sandbox-token-user', displayName: 'polaris-triage', active: true } };
    },
  },
  {
    method: 'GET',
    path: '/issue/:id/comment',
    handle(call) {
      const expanded = call.request.query.get('expand') === 'properties';
      return offsetPage(
        call,
        'comments',
        issueOf(call).comments.map(({ id, body, properties }) => ({ id, body, ...(expanded && { properties }) })),
      );
    },
  },
  {
    method: 'POST',
    path: '/issue/:id/comment',
    handle(call) {
      const issue = editableIssueOf(call);
      const { body, properties } = bodyOf(call, z.strictObject({ body: z.json(), properties: propertiesSchema }));
      const checked = checkRichText(body);
      if ('error' in checked) throw refusal(400, { comment: checked.error });
      const id = `${issue.id}${issue.comments.length}`;
      issue.comments.push({ id, body, properties });
      return { status: 201, body: { id, body } };
    },
  },
  {
    method: 'PUT',
    path: '/issue/:id/properties/:key',
    handle(call) {
      const issue = editableIssueOf(call);
      const value = bodyOf(call, z.json());
      if (Buffer.byteLength(JSON.stringify(value)) > MAX_PROPERTY_BYTES)
        throw refusal(400, 'The property value is too long.');
      const key = call.params[1] ?? '';
      const status = key in issue.properties ? 200 : 201;
      issue.properties[key] = value;
      return { status };
    },
  },
];
