import * as z from 'zod';
import { isAdf } from './adf.ts';
import type { Field } from './project.ts';
import { refusal } from './protocol.ts';
import type { Site } from './site.ts';

const MAX_TEXT_LENGTH = 32_767;
const referenceSchema = z
  .object({ id: z.string(), name: z.string(), value: z.string(), key: z.string(), accountId: z.string() })
  .partial();

/** The value to store, or why it is refused. */
type Checked = { value: unknown } | { error: string };

/** Checks a description, a comment or a multi-line field. Bad ADF gets an error that names nothing. */
export function checkRichText({ isCloud }: Site, value: unknown): Checked {
  if (!isCloud && typeof value !== 'string') return { error: 'Operation value must be a string' };
  if (isCloud && typeof value !== 'object')
    return { error: 'Operation value must be an Atlassian Document (see the Atlassian Document Format)' };
  if (isCloud && !isAdf(value)) throw refusal(400, 'INVALID_INPUT');
  const tooLong = (typeof value === 'string' ? value : JSON.stringify(value)).length > MAX_TEXT_LENGTH;
  return tooLong
    ? { error: 'The entered text is too long. It exceeds the allowed limit of 32,767 characters.' }
    : { value };
}

function checkString({ id }: Field, value: unknown): Checked {
  if (typeof value !== 'string') return { error: 'Operation value must be a string' };
  if (value.length > 255) return { error: `The ${id} can't exceed 255 characters.` };
  if (id === 'summary' && /[\r\n]/.test(value))
    return { error: 'The summary is invalid because it contains newline characters.' };
  if (id === 'labels' && /\s/.test(value)) return { error: `The label '${value}' contains spaces which is invalid.` };
  return { value };
}

function checkOne(site: Site, field: Field, value: unknown): Checked {
  const type = field.items ?? field.type;
  if (field.id === 'description' || field.custom === 'textarea') return checkRichText(site, value);
  if (type === 'team')
    return z.guid().safeParse(value).success
      ? { value }
      : { error: `Team id '${JSON.stringify(value)}' is not valid.` };
  if (field.custom === 'gh-epic-link')
    return site.issues.some(({ key }) => key === value) ? { value } : { error: 'Could not find the epic.' };
  if (type === 'string') return checkString(field, value);
  if (type === 'number') return typeof value === 'number' ? { value } : { error: 'Operation value must be a number' };
  if (type === 'date')
    return z.iso.date().safeParse(value).success ? { value } : { error: 'Error parsing date string' };
  const reference = referenceSchema.safeParse(value).data;
  if (!reference) return { error: `Specify the value for ${field.name} in an object` };
  const user = site.isCloud ? reference.accountId : reference.name;
  if (type === 'user')
    return site.users.includes(user ?? '') ? { value: user } : { error: 'Specify a valid value for assignee' };
  if (type === 'issuelink')
    return site.issues.some(({ key }) => key === reference.key)
      ? { value: reference.key }
      : { error: 'Could not find issue by id or key.' };
  const name = field.allowed?.find(
    (allowed, index) => reference.id === String(index + 1) || allowed === (reference.name ?? reference.value),
  );
  return name ? { value: name } : { error: `Specify a valid value for ${field.name}` };
}

function check(site: Site, field: Field, value: unknown): Checked {
  if (value === null) return field.required ? { error: `${field.name} is required.` } : { value: undefined };
  if (field.type !== 'array') return checkOne(site, field, value);
  if (!Array.isArray(value)) return { error: 'The value must be an array' };
  const items = value.map((item) => checkOne(site, field, item));
  return (
    items.find((item) => 'error' in item) ?? { value: items.map((item) => ('value' in item ? item.value : undefined)) }
  );
}

/** Checks the fields of a request against a screen. `given` are required fields that need not be sent. */
export function readFields(
  site: Site,
  screen: Field[],
  sent: Record<string, unknown>,
  given: string[],
): { values: Record<string, unknown>; errors: Record<string, string> } {
  const values: Record<string, unknown> = {};
  const errors: Record<string, string> = {};
  for (const [id, value] of Object.entries(sent)) {
    const field = screen.find((candidate) => candidate.id === id);
    const checked = field
      ? check(site, field, value)
      : { error: `Field '${id}' cannot be set. It is not on the appropriate screen, or unknown.` };
    if ('error' in checked) errors[id] = checked.error;
    else values[id] = checked.value;
  }
  for (const { id, name, required } of screen) {
    if (required && !(id in sent) && !given.includes(id)) errors[id] = `${name} is required.`;
  }
  return { values, errors };
}
