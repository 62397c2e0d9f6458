import * as z from 'zod';
import { isNamed, withOwnNames, type Named } from '../model/issue.ts';
import { createCache } from '../util/cache.ts';
import { isPermanent } from '../util/errors.ts';
import { MINUTE_MS } from '../util/time.ts';
import { inOwnLanguage, proveSignedIn, readOffsetPages, type Jira } from './api.ts';

const fieldSchema = z.object({
  name: z.string(),
  required: z.boolean(),
  hasDefaultValue: z.boolean().optional(),
  schema: z
    .object({
      type: z.string(),
      items: z.string().optional(),
      system: z.string().optional(),
      custom: z.string().optional(),
    })
    .optional(),
  allowedValues: z
    .array(
      z
        .object({ id: z.string().optional(), name: z.string().optional(), value: z.string().optional() })
        .catch({})
        .transform(({ id, name, value }): Named => ({ id, name: name ?? value })),
    )
    .optional(),
});
export type Field = z.infer<typeof fieldSchema> & { fieldId: string; ownName?: string };

export function fieldsWithOwnNames(english: Field[], own: readonly Field[] | undefined): Field[] {
  return english.map((field) => {
    const other = own?.find(({ fieldId }) => fieldId === field.fieldId);
    const allowedValues = field.allowedValues && withOwnNames(field.allowedValues, other?.allowedValues);
    return { ...field, ownName: other?.name, allowedValues };
  });
}

/** Edit and transition screens list their fields by id. */
export const fieldMapSchema = z
  .record(z.string(), fieldSchema)
  .transform((fields): Field[] => Object.entries(fields).map(([fieldId, field]) => ({ ...field, fieldId })));

/** The fields that can be set when an issue of one type is created in one project. */
export interface Screen {
  issueTypeId: string;
  isSubtask: boolean;
  fields: Field[];
}

/** Why a ticket cannot be made as things stand, and what to change. */
export interface Refusal {
  refused: string;
}

/** `hasNames` says whether the English screen has all that the policy names. If not, it gets the account's names too. */
export type Screens = (
  project: string,
  issueType: string,
  hasNames: (screen: Screen) => boolean,
) => Promise<Screen | Refusal>;

function typesPath(jira: Jira, project: string): string {
  return `${jira.api}/issue/createmeta/${encodeURIComponent(project)}/issuetypes`;
}

function readTypes(jira: Jira, project: string): Promise<{ id: string; name: string; subtask?: boolean }[]> {
  const row = z.object({ id: z.string(), name: z.string(), subtask: z.boolean().optional() });
  return readOffsetPages(jira, typesPath(jira, project), ['issueTypes', 'createMetaIssueType', 'values'], row);
}

function readFields(jira: Jira, project: string, typeId: string): Promise<Field[]> {
  const path = `${typesPath(jira, project)}/${encodeURIComponent(typeId)}`;
  return readOffsetPages(jira, path, ['fields', 'results', 'values'], fieldSchema.extend({ fieldId: z.string() }));
}

async function readScreen(jira: Jira, project: string, issueType: string): Promise<Screen | Refusal> {
  try {
    const types = await readTypes(jira, project);
    const own = types.length > 0 ? inOwnLanguage(jira) : undefined;
    const type =
      types.find((one) => isNamed(one, issueType)) ??
      (own && (await readTypes(own, project)).find((one) => isNamed(one, issueType)));
    if (type)
      return {
        issueTypeId: type.id,
        isSubtask: type.subtask === true,
        fields: await readFields(jira, project, type.id),
      };
    if (types.length > 0) {
      return {
        refused: `Jira project ${project} has no issue type "${issueType}". Set "issueType" to one of: ${types.map(({ name }) => name).join(', ')}.`,
      };
    }
  } catch (error) {
    if (!isPermanent(error)) throw error;
  }
  await proveSignedIn(jira);
  return {
    refused: `Jira project ${project} does not exist, or the token's user may not create issues in it. Check the key and the Create Issues permission.`,
  };
}

const CACHE_MS = 10 * MINUTE_MS;

/** Many Polaris projects share a Jira project, so screens are kept for a few minutes. */
export function cachedScreens(jira: Jira, now: () => number): Screens {
  const screens = createCache<Screen | Refusal>(CACHE_MS, now);
  const ownFields = createCache<Field[]>(CACHE_MS, now);
  return async (project, issueType, hasNames) => {
    const key = JSON.stringify([project, issueType]);
    const screen = await screens(key, () => readScreen(jira, project, issueType));
    const own = inOwnLanguage(jira);
    if ('refused' in screen || !own || hasNames(screen)) return screen;
    const fields = await ownFields(key, () => readFields(own, project, screen.issueTypeId));
    return { ...screen, fields: fieldsWithOwnNames(screen.fields, fields) };
  };
}
