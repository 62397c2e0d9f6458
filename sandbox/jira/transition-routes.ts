import * as z from 'zod';
import { readFields } from './fields.ts';
import { statusToWire } from './issue-wire.ts';
import { fieldsById, type Transition } from './project.ts';
import { bodyOf, issueOf, type JiraRoute, refusal } from './protocol.ts';
import type { Issue } from './site.ts';

function offeredTo({ project, status }: Issue): (Transition & { id: string })[] {
  return project.workflow.transitions
    .map((transition, index) => ({ ...transition, id: String(11 + index * 10) }))
    .filter(({ from = status }) => from === status);
}

const bodySchema = z.strictObject({
  transition: z.object({ id: z.string() }),
  fields: z.record(z.string(), z.unknown()).default({}),
});

export const transitionRoutes: JiraRoute[] = [
  {
    method: 'GET',
    path: '/issue/:id/transitions',
    handle(call) {
      const issue = issueOf(call);
      const expanded = call.request.query.get('expand') === 'transitions.fields';
      const transitions = offeredTo(issue).map(({ id, to, fields }) => ({
        id,
        name: to,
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
      const transition = offeredTo(issue).find(({ id }) => id === body.transition.id);
      if (!transition) throw refusal(400, `Transition id '${body.transition.id}' is not valid for this issue.`);
      const {
        values: { resolution, ...values },
        errors,
      } = readFields(call.site, transition.fields ?? [], body.fields, Object.keys(issue.fields));
      if (Object.keys(errors).length > 0) throw refusal(400, errors);
      Object.assign(issue.fields, values);
      call.site.setStatus(issue, transition.to, typeof resolution === 'string' ? resolution : issue.resolution);
      return { status: 204 };
    },
  },
];
