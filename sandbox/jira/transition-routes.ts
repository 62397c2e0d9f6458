import * as z from 'zod';
import { newCommentSchema, readComment } from './comment-routes.ts';
import { readFields } from './fields.ts';
import { statusToWire } from './issue-wire.ts';
import { fieldsById, type Transition } from './project.ts';
import { bodyOf, issueOf, type JiraRoute, refusal } from './protocol.ts';
import type { Issue } from './site.ts';

function offeredTo({ project, status, archived }: Issue): { id: string; transition: Transition }[] {
  return project.workflow.transitions
    .map((transition, index) => ({ transition, id: String(11 + index * 10) }))
    .filter(({ transition: { from = status } }) => from === status && !archived);
}

const bodySchema = z.strictObject({
  transition: z.object({ id: z.string() }),
  fields: z.record(z.string(), z.unknown()).default({}),
  update: z.strictObject({ comment: z.array(z.strictObject({ add: newCommentSchema })) }).optional(),
});

export const transitionRoutes: JiraRoute[] = [
  {
    method: 'GET',
    path: '/issue/:id/transitions',
    handle(call) {
      const issue = issueOf(call);
      const expanded = call.request.query.get('expand') === 'transitions.fields';
      const transitions = offeredTo(issue).map(({ id, transition: { to, name = to, fields } }) => ({
        id,
        name,
        to: statusToWire(issue, to),
        ...(expanded && { fields: fieldsById(fields) }),
      }));
      return { status: 200, body: { transitions } };
    },
  },
  {
    method: 'POST',
    path: '/issue/:id/transitions',
    handle(call) {
      const issue = issueOf(call);
      const body = bodyOf(call, bodySchema);
      const transition = offeredTo(issue).find(({ id }) => id === body.transition.id)?.transition;
      if (!transition) throw refusal(400, `Transition id '${body.transition.id}' is not valid for this issue.`);
      const {
        values: { resolution, ...values },
        errors,
      } = readFields(call.site, transition.fields ?? [], body.fields, Object.keys(issue.fields));
      if (Object.keys(errors).length > 0) throw refusal(400, errors);
      const comments = body.update?.comment.map(({ add }) => readComment(call.site, issue, add)) ?? [];
      if (transition.needsComment && comments.length === 0) throw refusal(400, 'Bitte geben Sie eine Begründung an.');
      if (transition.ignored) {
        transition.ignored--;
        return { status: 204 };
      }
      Object.assign(issue.fields, values);
      issue.comments.push(...comments);
      const set = transition.resolution ?? (typeof resolution === 'string' ? resolution : issue.resolution);
      call.site.setStatus(issue, transition.to, set, 'token');
      return { status: 204 };
    },
  },
];
