import * as z from 'zod';
import { isNamed, type Issue } from '../model/issue.ts';
import { isBadRequest } from '../util/errors.ts';
import { isPresent } from '../util/lists.ts';
import { inOwnLanguage, issuePath, type Jira } from './api.ts';
import type { Field } from './screens.ts';
import { allowedValue, fieldMapSchema, fieldsWithOwnNames, findField, hasNames, isHigher } from './screens.ts';

/** Set only where it is higher than the issue's priority and than `above`, and the issue has one of `onlyFrom`. */
interface Raise {
  to: string;
  above?: string;
  onlyFrom?: string[];
}

export interface Edit {
  /** By field id, in Jira's own shape. */
  set?: Record<string, unknown>;
  addLabels?: string[];
  raisePriority?: Raise;
}

export async function readEditScreen(jira: Jira, id: string, priorities: string[] = []): Promise<Field[]> {
  const { fields } = await jira.http({
    path: `${issuePath(jira, id)}/editmeta`,
    schema: z.object({ fields: fieldMapSchema }),
  });
  const own = inOwnLanguage(jira);
  if (!own || !findField(fields, 'priority') || hasNames(fields, [['priority', priorities]])) return fields;
  return fieldsWithOwnNames(fields, await readEditScreen(own, id));
}

export async function writeFields(jira: Jira, id: string, fields: object, update: object = {}): Promise<void> {
  await jira.http({ method: 'PUT', path: issuePath(jira, id), body: { fields, update }, schema: z.unknown() });
}

function mayRaise({ policy }: Jira, field: Field, { priority }: Issue, { to, above, onlyFrom }: Raise): boolean {
  const current = priority?.name;
  const isCurrent = (name: string): boolean => allowedValue(field, name) === allowedValue(field, current ?? '');
  if (onlyFrom && current !== undefined && !onlyFrom.some(isCurrent)) return false;
  return [current, above].every((other) => isHigher(field, to, other, policy.priorities));
}

/** Writes those parts of an edit that differ from the issue and that Jira allows. */
export async function editIssue(
  jira: Jira,
  issue: Issue,
  { set = {}, addLabels = [], raisePriority }: Edit,
): Promise<{ written: string[]; warnings: string[] }> {
  const labels = addLabels.filter((label) => !issue.labels.includes(label));
  const raise = raisePriority && !isNamed(issue.priority ?? {}, raisePriority.to) ? raisePriority : undefined;
  const wanted = [...Object.keys(set), ...(labels.length > 0 ? ['labels'] : []), ...(raise ? ['priority'] : [])];
  if (wanted.length === 0) return { written: [], warnings: [] };

  const priorities = [raise?.to, raise?.above, ...(raise?.onlyFrom ?? [])].filter(isPresent);
  const screen = await readEditScreen(jira, issue.id, priorities);
  const warnings = wanted
    .filter((id) => !findField(screen, id))
    .map((id) => `"${id}" is not on the edit screen of some tickets, so it is not kept current.`);
  // Adding, not setting, keeps the labels that people have put there.
  const values: Record<string, unknown> = {
    ...set,
    ...(labels.length > 0 && { labels: labels.map((add) => ({ add })) }),
  };
  const priorityField = findField(screen, 'priority');
  if (raise && priorityField) {
    const value = allowedValue(priorityField, raise.to);
    if (!value) warnings.push(`Jira has no priority "${raise.to}" for some tickets, so theirs is not raised.`);
    else if (mayRaise(jira, priorityField, issue, raise)) values.priority = { id: value.id };
  }

  for (let written = Object.keys(values).filter((id) => findField(screen, id)); written.length > 0;) {
    const { labels: added, ...fields } = Object.fromEntries(written.map((id) => [id, values[id]]));
    try {
      await writeFields(jira, issue.id, fields, added ? { labels: added } : {});
      return { written, warnings };
    } catch (error) {
      // One field that Jira refuses is not worth the others.
      if (!isBadRequest(error) || !written.some((id) => error.fields.includes(id))) throw error;
      warnings.push(`Some tickets are not kept current in full. ${error.message.replace(/ to PUT \S+(?=:)/, '')}`);
      written = written.filter((id) => !error.fields.includes(id));
    }
  }
  return { written: [], warnings };
}
