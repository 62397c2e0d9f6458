/** Jira's screens, their fields, and the values that the fields take. */

import * as z from 'zod';
import { SEVERITIES } from '../model/finding.ts';
import { isNamed, type Named, withOwnNames } from '../model/issue.ts';
import type { JiraPolicy } from '../policy/schema.ts';
import { createCache } from '../util/cache.ts';
import { isPermanent } from '../util/errors.ts';
import { MINUTE_MS } from '../util/time.ts';
import type { Dialect, Jira } from './api.ts';
import { inOwnLanguage, proveSignedIn, readOffsetPages, richText, userReference } from './api.ts';
import { document, paragraph } from './markup.ts';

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

/** `suffices` says whether the English screen has all that the policy names. If not, it gets the account's names too. */
export type Screens = (
  project: string,
  issueType: string,
  suffices: (screen: Screen) => boolean,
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
  return async (project, issueType, suffices) => {
    const key = JSON.stringify([project, issueType]);
    const screen = await screens(key, () => readScreen(jira, project, issueType));
    const own = inOwnLanguage(jira);
    if ('refused' in screen || !own || suffices(screen)) return screen;
    const fields = await ownFields(key, () => readFields(own, project, screen.issueTypeId));
    return { ...screen, fields: fieldsWithOwnNames(screen.fields, fields) };
  };
}

// From a value as a policy spells it to a value that a field takes.

export function findField(fields: readonly Field[], nameOrId: string): Field | undefined {
  return fields.find(({ fieldId }) => fieldId === nameOrId) ?? fields.find((field) => isNamed(field, nameOrId));
}

export function allowedValue(field: Field, wanted: string): Named | undefined {
  const allowed = field.allowedValues ?? [];
  return (
    allowed.find((value) => isNamed({ ...value, id: undefined }, wanted)) ?? allowed.find(({ id }) => id === wanted)
  );
}

function allowedNames(field: Field): string {
  const names = (field.allowedValues ?? []).slice(0, 20).map(({ name, id }) => name ?? id);
  return names.join(', ') || 'none';
}

/** Atlassian's own Team field lists no values, and takes an id. */
function isTeamField({ schema }: Field): boolean {
  return schema?.type === 'team' || /atlassian-team$|rm-teams-custom-field-team$/.test(schema?.custom ?? '');
}

/** Why a field would not take a value as a policy spells it. */
export function misfit(field: Field, value: unknown): string | undefined {
  const words = [value].flat().filter((item) => typeof item === 'string');
  if (isTeamField(field) && !field.allowedValues?.length) {
    const name = words.find((word) => !/^(\d+|[\da-f]{8}-[\da-f-]{27,})$/i.test(word));
    return name && `"${field.name}" takes the id of a team, which is in the address of its page, and not "${name}"`;
  }
  // Other fields may list no values and still take some.
  const isListed = field.allowedValues?.length || (field.allowedValues && field.fieldId === 'components');
  const unknown = isListed ? words.find((word) => !allowedValue(field, word)) : undefined;
  return unknown && `"${field.name}" has no value "${unknown}" (it has ${allowedNames(field)})`;
}

/** Whether a screen has each of these fields, and each field the value that it is given. */
export function hasNames(fields: readonly Field[], values: [name: string, value: unknown][]): boolean {
  return values.every(([name, value]) => {
    const field = findField(fields, name);
    return field && !misfit(field, value);
  });
}

/** Whether one priority is above another. The policy's own priorities show from which end Jira lists them. */
export function isHigher(
  field: Field,
  wanted: string,
  other: string | undefined,
  bySeverity: JiraPolicy['priorities'],
): boolean {
  const place = (name: string): number => (field.allowedValues ?? []).indexOf(allowedValue(field, name) ?? {});
  const places = SEVERITIES.flatMap((severity) => bySeverity[severity] ?? [])
    .map(place)
    .filter((index) => index >= 0);
  const direction = (places[0] ?? 0) > (places.at(-1) ?? 0) ? -1 : 1;
  if (place(wanted) < 0) return false;
  return other === undefined || (place(other) >= 0 && direction * place(wanted) < direction * place(other));
}

/** The names of the required fields that are not among `given`, if there are any. */
export function unsetRequired(fields: readonly Field[], given: string[]): string | undefined {
  const unset = fields.filter(
    ({ fieldId, required, hasDefaultValue }) => required && !hasDefaultValue && !given.includes(fieldId),
  );
  return unset.map(({ name, fieldId }) => `"${name}" (${fieldId})`).join(' and ') || undefined;
}

function isRichText({ schema }: Field): boolean {
  return schema?.system === 'environment' || schema?.custom?.endsWith(':textarea') === true;
}

function singleValue(dialect: Dialect, field: Field, type: string | undefined, value: unknown): unknown {
  if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'boolean') return value;
  const text = String(value);
  const allowed = allowedValue(field, text);
  if (allowed?.id) return { id: allowed.id };
  if (isTeamField(field)) return text;
  if (type === 'option' || type === 'option-with-child') return { value: text };
  if (type === 'user') return userReference(dialect, text);
  if (type === 'issuelink' || type === 'project') return { key: text };
  if (['component', 'version', 'group', 'priority', 'resolution', 'securitylevel'].includes(type ?? ''))
    return { name: text };
  if (type === 'number' && Number.isFinite(Number(value))) return Number(value);
  if (type === 'string') return isRichText(field) ? richText(dialect, document([paragraph(text)])) : text;
  return value;
}

/** A value as a policy spells it, in the shape that its field takes. An object is passed on as it is. */
export function fieldValue(dialect: Dialect, field: Field, value: unknown): unknown {
  const { type, items, custom } = field.schema ?? {};
  // The sprint field calls itself a list, and takes one number.
  if (type !== 'array' || value === null || custom?.endsWith(':gh-sprint'))
    return singleValue(dialect, field, type, value);
  return (Array.isArray(value) ? value : [value]).map((item) => singleValue(dialect, field, items, item));
}
