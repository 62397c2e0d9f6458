import * as z from 'zod';
import { readFields } from './fields.ts';
import { fieldToWire, type JiraProject } from './project.ts';
import {
  bodyOf,
  type Call,
  type JiraRoute,
  MAX_PROPERTY_BYTES,
  offsetPage,
  propertiesSchema,
  refusal,
} from './protocol.ts';
import type { Issue } from './site.ts';

const updateSchema = z.strictObject({
  fields: z.looseObject({
    project: z.object({ key: z.string() }),
    issuetype: z.object({ id: z.string(), name: z.string() }).partial(),
  }),
  properties: propertiesSchema,
});

export function projectOf({ site, signedIn, params: [key = ''] }: Call): JiraProject {
  const project = signedIn ? site.projects.get(key) : undefined;
  if (!project) throw refusal(404, `No project could be found with key '${key}'.`);
  return project;
}

/** Either the errors of one element, or the step that creates it. */
function prepare(
  { site, signedIn }: Call,
  update: z.infer<typeof updateSchema>,
): Record<string, string> | (() => Issue) {
  const {
    project: { key },
    issuetype,
    ...sent
  } = update.fields;
  const project = signedIn ? site.projects.get(key) : undefined;
  if (!project) return { project: 'valid project is required' };
  const type = project.issueTypes.find((name, index) => issuetype.id === String(index + 1) || issuetype.name === name);
  if (!type) return { issuetype: 'The issue type selected is invalid.' };
  if (update.properties.some(({ value }) => Buffer.byteLength(JSON.stringify(value)) > MAX_PROPERTY_BYTES))
    return { properties: 'The value is too long.' };
  const { values, errors } = readFields(site, project.fields, sent, ['project', 'issuetype']);
  if (typeof values.assignee === 'string' && !site.isAssignable(values.assignee, key))
    errors.assignee = `User '${values.assignee}' cannot be assigned issues.`;
  if (Object.keys(errors).length > 0) return errors;
  if (site.refusals > 0) {
    site.refusals--;
    return { summary: 'A workflow validator refused the issue.' };
  }
  return () =>
    site.add(
      project,
      { ...values, issuetype: type },
      Object.fromEntries(update.properties.map((property) => [property.key, property.value])),
    );
}

const bulkCreateSchema = z.strictObject({ issueUpdates: z.array(updateSchema).max(50) });

export const createRoutes: JiraRoute[] = [
  {
    method: 'GET',
    path: '/issue/createmeta/:project/issuetypes',
    handle: (call) =>
      offsetPage(
        call,
        call.site.isCloud ? 'issueTypes' : 'values',
        projectOf(call).issueTypes.map((name, index) => ({ id: String(index + 1), name, subtask: false })),
      ),
  },
  {
    method: 'GET',
    path: '/issue/createmeta/:project/issuetypes/:type',
    handle(call) {
      const project = projectOf(call);
      if (!project.issueTypes[Number(call.params[1]) - 1]) throw refusal(400, 'Issue type with this id was not found.');
      return offsetPage(call, call.site.isCloud ? 'fields' : 'values', project.fields.map(fieldToWire));
    },
  },
  {
    method: 'POST',
    path: '/issue/bulk',
    handle(call) {
      const { issueUpdates } = bodyOf(call, bulkCreateSchema);
      const prepared = issueUpdates.map((update) => prepare(call, update));
      const created = prepared.flatMap((step) => (typeof step === 'function' ? [step()] : []));
      const issues = (call.site.quirks.createsInOrder ? created : created.toReversed()).map(({ id, key }) => ({
        id,
        key,
        self: `http://${call.request.headers.host}/rest/api/3/issue/${id}`,
      }));
      const errors = prepared.flatMap((step, failedElementNumber) =>
        typeof step === 'function'
          ? []
          : [{ status: 400, failedElementNumber, elementErrors: { errorMessages: [], errors: step } }],
      );
      return { status: issues.length > 0 ? 201 : 400, body: { issues, errors } };
    },
  },
];
