import { document, paragraph } from './markup/nodes.ts';
import { SEVERITIES } from '../model/finding.ts';
import { isNamed, type Named } from '../model/issue.ts';
import type { JiraPolicy } from '../policy/schema.ts';
import { type Dialect, richText, userReference } from './dialect.ts';
import type { Field } from './screens.ts';

export function findField(fields: readonly Field[], nameOrId: string): Field | undefined {
  return fields.find(({ fieldId }) => fieldId === nameOrId) ?? fields.find((field) => isNamed(field, nameOrId));
}

/** The allowed value with this name or id. */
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
