import type { Document } from '../document/nodes.ts';
import type { TicketWish } from '../policy/ticket.ts';
import { allowedNames, allowedValue, fieldValue, findField } from './field-values.ts';
import type { Field, Refusal, Screen } from './screens.ts';

export interface TicketContent {
  settings: TicketWish['settings'];
  summary: string;
  description: Document;
  labels: string[];
  dueDate?: string;
}

export interface Filled {
  fields: Record<string, unknown>;
  /** What was left out, and why. */
  warnings: string[];
}

/** Without these a ticket is useless, or could not be found again. */
const ESSENTIAL = ['summary', 'description', 'labels'];
/** Jira fills these in, or they are always sent. */
const IMPLIED = ['project', 'issuetype', 'reporter'];

function misfit(field: Field, value: unknown): string | undefined {
  const words = [value].flat().filter((item) => typeof item === 'string');
  const unknown = field.allowedValues?.length ? words.find((word) => !allowedValue(field, word)) : undefined;
  return unknown && `"${field.name}" has no value "${unknown}" (it has ${allowedNames(field)})`;
}

/** Fits a ticket to the create screen. A nicety that does not fit is dropped; anything else refuses the ticket. */
export function fillScreen(
  screen: Screen,
  { settings, summary, description, labels, dueDate }: TicketContent,
): Filled | Refusal {
  const where = `the create screen of ${settings.project} ${settings.issueType}`;
  const absent = ESSENTIAL.find((id) => !findField(screen.fields, id));
  if (absent)
    return {
      refused: `The field "${absent}" is not on ${where}, and tickets need it. Ask a Jira administrator to add it.`,
    };

  const fields: Record<string, unknown> = {};
  const warnings: string[] = [];
  const niceties = {
    priority: settings.priority,
    duedate: dueDate,
    assignee: settings.assignee,
    components: settings.components,
  };
  for (const [id, value] of Object.entries(niceties)) {
    if (value === undefined) continue;
    const field = findField(screen.fields, id);
    const problem = field ? misfit(field, value) : `"${id}" is missing`;
    if (problem) warnings.push(`On ${where}, ${problem}. Tickets are made without it.`);
    else if (field) fields[field.fieldId] = fieldValue(field, value);
  }

  // One of these may be a security level, so none is ever dropped.
  for (const [name, value] of Object.entries(settings.fields ?? {})) {
    const field = findField(screen.fields, name);
    const problem = field ? misfit(field, value) : `"${name}" is missing`;
    if (!field || problem)
      return { refused: `On ${where}, ${problem}. Correct it under "fields" in the policy, or change the screen.` };
    fields[field.fieldId] = fieldValue(field, value);
  }

  const moreLabels: unknown[] = Array.isArray(fields.labels) ? fields.labels : [];
  const all = {
    ...fields,
    ...(settings.parent && { parent: { key: settings.parent } }),
    project: { key: settings.project },
    issuetype: { id: screen.issueTypeId },
    summary,
    description,
    labels: [...labels, ...moreLabels],
  };
  const unset = screen.fields.filter(
    ({ fieldId, required, hasDefaultValue }) =>
      required && !hasDefaultValue && !(fieldId in all) && !IMPLIED.includes(fieldId),
  );
  if (unset.length === 0) return { fields: all, warnings };
  const names = unset.map(({ name, fieldId }) => `"${name}" (${fieldId})`).join(' and ');
  return { refused: `Jira requires ${names} on ${where}. Set it under "fields" in the policy.` };
}
