import { document, paragraph } from '../document/nodes.ts';
import { sameText } from '../text.ts';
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

function isRichText({ schema }: Field): boolean {
  return schema?.system === 'environment' || schema?.custom?.endsWith(':textarea') === true;
}

function singleValue(field: Field, type: string | undefined, value: unknown): unknown {
  if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'boolean') return value;
  const text = String(value);
  const allowed = allowedValue(field, text);
  if (allowed?.id) return { id: allowed.id };
  if (type === 'option' || type === 'option-with-child') return { value: text };
  if (type === 'user') return { accountId: text };
  if (type === 'issuelink' || type === 'project') return { key: text };
  if (['component', 'version', 'group', 'priority', 'resolution', 'securitylevel'].includes(type ?? ''))
    return { name: text };
  if (type === 'number' && Number.isFinite(Number(value))) return Number(value);
  if (type === 'string') return isRichText(field) ? document([paragraph(text)]) : text;
  return value;
}

/** A value as a policy spells it, in the shape that its field takes. An object is passed on as it is. */
export function fieldValue(field: Field, value: unknown): unknown {
  const { type, items, custom } = field.schema ?? {};
  // The sprint field calls itself a list, and takes one number.
  if (type !== 'array' || value === null || custom?.endsWith(':gh-sprint')) return singleValue(field, type, value);
  return (Array.isArray(value) ? value : [value]).map((item) => singleValue(field, items, item));
}
