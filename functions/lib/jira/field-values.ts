import { document, paragraph } from '../document/nodes.ts';
import { sameText } from '../text.ts';
import { type Dialect, richText, userReference } from './dialect.ts';
import type { Field } from './screens.ts';

export function findField(fields: readonly Field[], nameOrId: string): Field | undefined {
  return fields.find(({ fieldId }) => fieldId === nameOrId) ?? fields.find(({ name }) => sameText(name, nameOrId));
}

/** The allowed value with this name or id. */
export function allowedValue(field: Field, wanted: string): NonNullable<Field['allowedValues']>[number] | undefined {
  const allowed = field.allowedValues ?? [];
  return (
    allowed.find(({ name, value }) => sameText(name ?? value ?? '', wanted)) ?? allowed.find(({ id }) => id === wanted)
  );
}

export function allowedNames(field: Field): string {
  return (field.allowedValues ?? [])
    .slice(0, 20)
    .map(({ name, value, id }) => name ?? value ?? id)
    .join(', ');
}

/** Whether one priority is above another. Jira lists them from the highest down. */
export function isHigher(field: Field, wanted: string, other: string | undefined): boolean {
  const rank = (name: string): number =>
    (field.allowedValues ?? []).findIndex((value) => value === allowedValue(field, name));
  return rank(wanted) >= 0 && (other === undefined || rank(wanted) < rank(other));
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
