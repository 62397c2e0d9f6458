import * as z from 'zod';
import { issuePath, type Jira } from './api.ts';
import type { Dialect } from './dialect.ts';
import { allowedNames, allowedValue, fieldValue, findField, unsetRequired } from './field-values.ts';
import { type Status, statusSchema } from './issue.ts';
import { type Field, fieldMapSchema, type Refusal } from './screens.ts';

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
): { fields: Record<string, unknown> } | Refusal {
  const fields: Record<string, unknown> = {};
  const resolutionField = findField(screen, 'resolution');
  const resolution =
    resolutionField && filling.resolutions.map((name) => allowedValue(resolutionField, name)).find(Boolean);
  if (resolution) fields.resolution = { id: resolution.id };
  else if (resolutionField?.required && filling.resolutions.length > 0) {
    return { refused: `the move to "${to.name}" needs one of the resolutions ${allowedNames(resolutionField)}` };
  }
  for (const [name, value] of Object.entries(filling.fields)) {
    const field = findField(screen, name);
    if (field) fields[field.fieldId] = fieldValue(dialect, field, value);
  }
  const unset = unsetRequired(screen, Object.keys(fields));
  return unset ? { refused: `the move to "${to.name}" needs ${unset}` } : { fields };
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
