import * as z from 'zod';
import { issuePath, type Jira } from './api.ts';
import type { Dialect } from './dialect.ts';
import { allowedValue, fieldValue, findField } from './field-values.ts';
import { type Status, statusSchema } from './issue.ts';
import { type Field, fieldMapSchema } from './screens.ts';

export interface Transition {
  id: string;
  to: Status;
  fields: Field[];
}

export interface Filling {
  /** The resolutions that would fit, the best first. */
  resolutions: string[];
  fields: Record<string, unknown>;
}

/** What the token's user may do with the issue now. Without the permission, nothing. */
export async function listTransitions(jira: Jira, id: string): Promise<Transition[]> {
  const { transitions } = await jira.http({
    method: 'GET',
    path: `${issuePath(jira, id)}/transitions`,
    query: { expand: 'transitions.fields' },
    repeatable: true,
    schema: z.object({
      transitions: z.array(z.object({ id: z.string(), to: statusSchema, fields: fieldMapSchema.default([]) })),
    }),
  });
  return transitions;
}

/** The values for a transition's screen. Jira refuses any that the screen lacks. */
export function fillTransition(
  dialect: Dialect,
  { to, fields: screen }: Transition,
  filling: Filling,
): { fields: Record<string, unknown>; resolution?: string } {
  const fields: Record<string, unknown> = {};
  const field = findField(screen, 'resolution');
  const isWanted = field && (to.category === 'done' || field.required);
  const resolution = isWanted ? filling.resolutions.map((name) => allowedValue(field, name)).find(Boolean) : undefined;
  if (resolution) fields.resolution = { id: resolution.id };
  for (const [name, value] of Object.entries(filling.fields)) {
    const other = findField(screen, name);
    if (other) fields[other.fieldId] = fieldValue(dialect, other, value);
  }
  return { fields, resolution: resolution?.name };
}

export async function makeTransition(
  jira: Jira,
  id: string,
  transition: Transition,
  fields: Record<string, unknown>,
): Promise<void> {
  const body = { transition: { id: transition.id }, ...(Object.keys(fields).length > 0 && { fields }) };
  await jira.http({
    method: 'POST',
    path: `${issuePath(jira, id)}/transitions`,
    body,
    repeatable: false,
    schema: z.unknown(),
  });
}
