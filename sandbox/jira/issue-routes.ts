import * as z from 'zod';
import { readFields } from './fields.ts';
import { changelogToWire, issueToWire } from './issue-wire.ts';
import { fieldsById } from './project.ts';
import { bodyOf, editableIssueOf, issueOf, type JiraRoute, MAX_PROPERTY_BYTES, refusal } from './protocol.ts';

const editSchema = z.strictObject({
  fields: z.record(z.string(), z.unknown()).default({}),
  update: z.strictObject({ labels: z.array(z.strictObject({ add: z.string() })).optional() }).default({}),
});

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
    path: '/issue/:id',
    handle(call) {
      const asked = (name: string): string[] | undefined => call.request.query.get(name)?.split(',');
      const [issue, { site }] = [issueOf(call), call];
      const expanded = asked('expand')?.includes('changelog') && { changelog: changelogToWire(issue, site.isCloud) };
      return { status: 200, body: { ...issueToWire(site, issue, asked('fields'), asked('properties')), ...expanded } };
    },
  },
  {
    method: 'GET',
    path: '/issue/:id/editmeta',
    handle(call) {
      const {
        project: { fields, workflow },
        status,
      } = issueOf(call);
      const isReadOnly = workflow.closedIsReadOnly && workflow.statuses[status] === 'done';
      return { status: 200, body: { fields: fieldsById(isReadOnly ? [] : fields) } };
    },
  },
  {
    method: 'PUT',
    path: '/issue/:id',
    handle(call) {
      const issue = editableIssueOf(call);
      const { fields, update } = bodyOf(call, editSchema);
      const labels = update.labels && {
        labels: [...new Set([issue.fields.labels ?? [], update.labels.map(({ add }) => add)].flat())],
      };
      const screen = issue.project.fields;
      const { values, errors } = readFields(
        call.site,
        screen,
        { ...fields, ...labels },
        screen.map(({ id }) => id),
      );
      if (Object.keys(errors).length > 0) throw refusal(400, errors);
      Object.assign(issue.fields, values);
      return { status: 204 };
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
