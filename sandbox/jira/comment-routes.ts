import * as z from 'zod';
import { checkRichText } from './fields.ts';
import {
  bodyOf,
  editableIssueOf,
  issueOf,
  type JiraRoute,
  offsetPage,
  propertiesSchema,
  refusal,
  visibleIssues,
} from './protocol.ts';

export const commentRoutes: JiraRoute[] = [
  {
    method: 'GET',
    path: '/issue/:id/comment',
    // Neither spec has this list carry properties.
    handle: (call) =>
      offsetPage(
        call,
        'comments',
        issueOf(call).comments.map(({ id, body }) => ({ id, body })),
      ),
  },
  {
    method: 'POST',
    path: '/issue/:id/comment',
    handle(call) {
      const issue = editableIssueOf(call);
      const { body, properties } = bodyOf(call, z.strictObject({ body: z.json(), properties: propertiesSchema }));
      const checked = checkRichText(call.site, body);
      if ('error' in checked) throw refusal(400, { comment: checked.error });
      const id = String(Number(issue.id) * 1000 + issue.comments.length);
      issue.comments.push({ id, body, properties });
      return { status: 201, body: { id, body } };
    },
  },
  {
    method: 'POST',
    path: '/comment/list',
    handle(call) {
      if (!call.site.isCloud) throw refusal(404, 'No endpoint POST /comment/list.');
      const { ids } = bodyOf(call, z.strictObject({ ids: z.array(z.int()).max(1000) }));
      const expanded = call.request.query.get('expand') === 'properties';
      const found = visibleIssues(call)
        .flatMap(({ comments }) => comments)
        .filter(({ id }) => ids.includes(Number(id)));
      return offsetPage(
        call,
        'values',
        found.map(({ id, properties }) => ({ id, ...(expanded && { properties }) })),
        1000,
      );
    },
  },
  {
    method: 'GET',
    path: '/comment/:id/properties/:key',
    handle(call) {
      const comment = visibleIssues(call)
        .flatMap(({ comments }) => comments)
        .find(({ id }) => id === call.params[0]);
      const property = comment?.properties.find(({ key }) => key === call.params[1]);
      if (!property) throw refusal(404, 'The property does not exist.');
      return { status: 200, body: property };
    },
  },
];
