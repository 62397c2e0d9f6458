import type { Document } from '../document/nodes.ts';
import type { TicketWish } from '../policy/ticket.ts';
import { type Dialect, richText } from './dialect.ts';
import { allowedNames, allowedValue, fieldValue, findField, isHigher, unsetRequired } from './field-values.ts';
import type { Field, Refusal, Screen } from './screens.ts';

export interface TicketContent {
  settings: TicketWish['settings'];
  summary: string;
  description: Document;
  labels: string[];
  dueDate?: string;
  /** A priority to use instead if it is the higher one. */
  atLeast?: string;
}

export interface Filled {
  fields: Record<string, unknown>;
  /** What was left out, and why. */
  warnings: string[];
}

/** Without these a ticket is useless, or could not be found again. */
const ESSENTIAL = ['summary', 'description', 'labels'];

function misfit(field: Field, value: unknown): string | undefined {
  const words = [value].flat().filter((item) => typeof item === 'string');
  const unknown = field.allowedValues?.length ? words.find((word) => !allowedValue(field, word)) : undefined;
  return unknown && `"${field.name}" has no value "${unknown}" (it has ${allowedNames(field)})`;
}

/** Fits a ticket to the create screen. A nicety that does not fit is dropped; anything else refuses the ticket. */
export function fillScreen(
  dialect: Dialect,
  screen: Screen,
  { settings, summary, description, labels, dueDate, atLeast }: TicketContent,
): Filled | Refusal {
  const where = `the create screen of ${settings.project} ${settings.issueType}`;
  const absent = ESSENTIAL.find((id) => !findField(screen.fields, id));
  if (absent)
    return {
      refused: `The field "${absent}" is not on ${where}, and tickets need it. Ask a Jira administrator to add it.`,
    };

  const fields: Record<string, unknown> = {};
  const warnings: string[] = [];
  const priorityField = findField(screen.fields, 'priority');
  const priority =
    atLeast && priorityField && isHigher(priorityField, atLeast, settings.priority) ? atLeast : settings.priority;
  const niceties = { priority, duedate: dueDate, assignee: settings.assignee, components: settings.components };
  for (const [id, value] of Object.entries(niceties)) {
    if (value === undefined) continue;
    const field = findField(screen.fields, id);
    const problem = field ? misfit(field, value) : `"${id}" is missing`;
    if (problem) warnings.push(`On ${where}, ${problem}. Tickets are made without it.`);
    else if (field) fields[field.fieldId] = fieldValue(dialect, field, value);
  }

  // One of these may be a security level, so none is ever dropped.
  for (const [name, value] of Object.entries(settings.fields ?? {})) {
    const field = findField(screen.fields, name);
    const problem = field ? misfit(field, value) : `"${name}" is missing`;
    if (!field || problem)
      return { refused: `On ${where}, ${problem}. Correct it under "fields" in the policy, or change the screen.` };
    fields[field.fieldId] = fieldValue(dialect, field, value);
  }

  const moreLabels: unknown[] = Array.isArray(fields.labels) ? fields.labels : [];
  const all = {
    ...fields,
    ...(settings.parent && { parent: { key: settings.parent } }),
    project: { key: settings.project },
    issuetype: { id: screen.issueTypeId },
    summary,
    description: richText(dialect, description),
    labels: [...labels, ...moreLabels],
  };
  // Jira fills in the reporter.
  const unset = unsetRequired(screen.fields, [...Object.keys(all), 'reporter']);
  return unset
    ? { refused: `Jira requires ${unset} on ${where}. Set it under "fields" in the policy.` }
    : { fields: all, warnings };
}
