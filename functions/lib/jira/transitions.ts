import * as z from 'zod';
import { type Issue, type Named, type Status, withOwnNames } from '../model/issue.ts';
import { fallbackIf, isBadRequest, isPermanent } from '../util/errors.ts';
import { unique } from '../util/lists.ts';
import { inOwnLanguage, issuePath, type Jira } from './api.ts';
import { sendWithComment } from './comments.ts';
import { statusSchema } from './issue.ts';
import type { Document } from './markup.ts';
import { allowedValue, type Field, fieldMapSchema, fieldsWithOwnNames, fieldValue, findField } from './screens.ts';

export interface Transition extends Named {
  id: string;
  to: Status;
  fields: Field[];
}

interface ScreenValues {
  /** The resolutions that would fit, the best first. */
  resolutions: string[];
  fields: Record<string, unknown>;
}

/**
 * What the token's user may do with the issue now. Without the permission, nothing. `hasNames` says whether the English
 * list has all that the policy names. If not, it gets the account's names too.
 */
export async function listTransitions(
  jira: Jira,
  id: string,
  hasNames: (transitions: Transition[]) => boolean = () => true,
): Promise<Transition[]> {
  const row = z.object({
    id: z.string(),
    name: z.string().optional(),
    to: statusSchema,
    fields: fieldMapSchema.default([]),
  });
  const { transitions } = await jira.http({
    path: `${issuePath(jira, id)}/transitions`,
    query: { expand: 'transitions.fields' },
    schema: z.object({ transitions: z.array(row) }),
  });
  const own = inOwnLanguage(jira);
  if (!own || transitions.length === 0 || hasNames(transitions)) return transitions;
  const others = await listTransitions(own, id);
  return withOwnNames(transitions, others).map((transition) => {
    const other = others.find((one) => one.id === transition.id);
    const to = { ...transition.to, ownName: other?.to.name };
    return { ...transition, to, fields: fieldsWithOwnNames(transition.fields, other?.fields) };
  });
}

export function projectKeyOf({ key }: Pick<Issue, 'key'>): string {
  return key.replace(/-\d+$/, '');
}

/** The statuses in the workflow of an issue type, or of all types if it is not known. Undefined if Jira will not say. */
export async function listStatuses(
  jira: Jira,
  project: string,
  typeId: string | undefined,
): Promise<Status[] | undefined> {
  const path = `${jira.api}/project/${encodeURIComponent(project)}/statuses`;
  const schema = z.array(z.object({ id: z.string(), statuses: z.array(statusSchema) }));
  const types = await jira.http({ path, schema }).catch(fallbackIf(isPermanent, undefined));
  if (!types) return undefined;
  const statuses = types.find(({ id }) => id === typeId)?.statuses ?? types.flatMap((type) => type.statuses);
  return [...new Map(statuses.map((status) => [status.id ?? status.name, status])).values()];
}

/** The best of some resolutions that a transition's screen can set. */
export function resolutionFor({ to, fields }: Transition, wanted: string[]): Named | undefined {
  const field = findField(fields, 'resolution');
  const isWanted = field && (to.category === 'done' || field.required);
  return isWanted ? wanted.map((name) => allowedValue(field, name)).find(Boolean) : undefined;
}

/** `comment` goes along only where Jira insists on one. A validator does so without showing it on the screen. */
export async function makeTransition(
  jira: Jira,
  issue: Issue,
  transition: Transition,
  values: ScreenValues,
  comment: Document,
): Promise<void> {
  // Jira refuses any value that the transition's screen lacks.
  const resolution = resolutionFor(transition, values.resolutions);
  const fields: Record<string, unknown> = resolution ? { resolution: { id: resolution.id } } : {};
  for (const [name, value] of Object.entries(values.fields)) {
    const field = findField(transition.fields, name);
    if (field) fields[field.fieldId] = fieldValue(jira, field, value);
  }
  const path = `${issuePath(jira, issue.id)}/transitions`;
  async function post(add?: object): Promise<void> {
    const body = {
      transition: { id: transition.id },
      ...(Object.keys(fields).length > 0 && { fields }),
      ...(add && { update: { comment: [{ add }] } }),
    };
    await jira.http({ method: 'POST', path, body, schema: z.unknown() });
  }
  const postWithComment = (): Promise<void> => sendWithComment(jira, comment, 'transition', post);

  const key = `${projectKeyOf(issue)} ${transition.id}`;
  const { transitionsNeedingComment: known = [] } = await jira.learned.recall();
  if (known.includes(key) || findField(transition.fields, 'comment')?.required) return postWithComment();
  try {
    return await post();
  } catch (error) {
    // The refusal may be in any language, so only one that names another field rules the comment out.
    if (!isBadRequest(error) || error.fields.some((id) => id !== 'comment')) throw error;
    await postWithComment();
    return jira.learned.remember({ transitionsNeedingComment: unique([...known, key]) });
  }
}
