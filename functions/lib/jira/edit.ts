import * as z from 'zod';
import { sameText } from '../text.ts';
import { issuePath, type Jira } from './api.ts';
import { allowedValue, findField, isHigher } from './field-values.ts';
import type { Issue } from './issue.ts';
import { fieldMapSchema } from './screens.ts';

export interface Edit {
  /** By field id, in Jira's own shape. */
  set?: Record<string, unknown>;
  addLabels?: string[];
  /** Set only where it is higher than the issue's priority and than `above`. */
  raisePriority?: { to: string; above?: string };
}

export interface Edited {
  written: string[];
  warnings: string[];
}

/** Writes those parts of an edit that differ from the issue and that its edit screen allows. */
export async function editIssue(
  jira: Jira,
  issue: Issue,
  { set = {}, addLabels = [], raisePriority }: Edit,
): Promise<Edited> {
  const labels = addLabels.filter((label) => !issue.labels.includes(label));
  const priority = raisePriority && !sameText(raisePriority.to, issue.priority ?? '') ? raisePriority : undefined;
  const wanted = [...Object.keys(set), ...(labels.length > 0 ? ['labels'] : []), ...(priority ? ['priority'] : [])];
  if (wanted.length === 0) return { written: [], warnings: [] };

  const path = issuePath(jira, issue.id);
  const screen = await jira.http({
    method: 'GET',
    path: `${path}/editmeta`,
    repeatable: true,
    schema: z.object({ fields: fieldMapSchema }),
  });
  const has = (id: string): boolean => findField(screen.fields, id) !== undefined;
  const warnings = wanted
    .filter((id) => !has(id))
    .map((id) => `"${id}" is not on the edit screen of some tickets, so it is not kept current.`);
  const fields = Object.fromEntries(Object.entries(set).filter(([id]) => has(id)));

  const priorityField = findField(screen.fields, 'priority');
  if (priority && priorityField) {
    const value = allowedValue(priorityField, priority.to);
    if (!value) warnings.push(`Jira has no priority "${priority.to}" for some tickets, so theirs is not raised.`);
    else if ([issue.priority, priority.above].every((other) => isHigher(priorityField, priority.to, other)))
      fields.priority = { id: value.id };
  }
  // Adding, not setting, keeps the labels that people have put there.
  const update = labels.length > 0 && has('labels') ? { labels: labels.map((add) => ({ add })) } : {};
  const written = [...Object.keys(fields), ...Object.keys(update)];
  if (written.length > 0)
    await jira.http({ method: 'PUT', path, body: { fields, update }, repeatable: true, schema: z.unknown() });
  return { written, warnings };
}
