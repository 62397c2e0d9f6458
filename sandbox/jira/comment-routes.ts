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
import { timestamp } from './issue-wire.ts';
import type { Comment, Issue, Site } from './site.ts';

export const newCommentSchema = z.strictObject({ body: z.json(), properties: propertiesSchema });
const internalSchema = z.object({
  key: z.literal('sd.public.comment'),
  value: z.object({ internal: z.literal(true) }),
});

export function readComment(site: Site, issue: Issue, { body, properties }: z.infer<typeof newCommentSchema>): Comment {
  const checked = checkRichText(site, body);
  if ('error' in checked) throw refusal(400, { comment: checked.error });
  const { commentProperty, wrongPropertyStatus } = site.quirks;
  const isWrong = ({ value }: Comment['properties'][number]): boolean =>
    (typeof value === 'string') !== (commentProperty === 'text');
  if (!site.isCloud && commentProperty !== 'either' && properties.some(isWrong))
    throw refusal(wrongPropertyStatus, 'The value of a property cannot be read.');
  const stored = properties.map(({ key, value }): object => ({
    key,
    value: commentProperty === 'text' && typeof value === 'string' ? JSON.parse(value) : value,
  }));
  const isPublic =
    issue.project.isServiceDesk && !stored.some((property) => internalSchema.safeParse(property).success);
  return {
    id: String(Number(issue.id) * 1000 + issue.comments.length),
    createdAt: site.clock.now(),
    body,
    properties,
    isPublic,
  };
}

const commentListSchema = z.strictObject({ ids: z.array(z.int()).max(1000) });

export const commentRoutes: JiraRoute[] = [
  {
    method: 'GET',
    path: '/issue/:id/comment',
    // Neither spec has this list carry properties.
    handle: (call) =>
      offsetPage(
        call,
        'comments',
        issueOf(call).comments.map(({ id, body, createdAt }) => ({ id, body, created: timestamp(createdAt) })),
      ),
  },
  {
    method: 'POST',
    path: '/issue/:id/comment',
    handle(call) {
      const issue = editableIssueOf(call);
      const comment = readComment(call.site, issue, bodyOf(call, newCommentSchema));
      issue.comments.push(comment);
      return { status: 201, body: { id: comment.id, body: comment.body } };
    },
  },
  {
    method: 'POST',
    path: '/comment/list',
    handle(call) {
      if (!call.site.isCloud) throw refusal(404, 'No endpoint POST /comment/list.');
      const { ids } = bodyOf(call, commentListSchema);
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
