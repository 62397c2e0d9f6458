import type { Document } from './markup/nodes.ts';
import type { TicketRequest } from '../policy/ticket.ts';
import type { Jira } from './api.ts';
import { richText } from './dialect.ts';
import { fieldValue, findField, hasNames, isHigher, misfit, unsetRequired } from './field-values.ts';
import type { Field, Refusal, Screen, Screens } from './screens.ts';

type Settings = TicketRequest['settings'];

export interface TicketContent {
  settings: Settings;
  summary: string;
  description: Document;
  labels: string[];
  dueDate?: string;
  /** An account id or a user name: the one that was picked by `settings`. */
  assignee?: string;
  /** A priority to use instead if it is the higher one. */
  atLeast?: string;
}

export interface Filled {
  fields: Record<string, unknown>;
  /** The ids of those fields that the ticket can do without. */
  optional: string[];
  /** What was left out, and why. */
  leftOut: { setting: string; warning: string }[];
}

/** Without these a ticket is useless, or could not be found again. */
const ESSENTIAL = ['summary', 'description', 'labels'];

/** The create screen for some settings, with the names that they use. */
export function screenFor(screens: Screens, settings: Settings, priorities: string[]): Promise<Screen | Refusal> {
  const { project, issueType, fields = {} } = settings;
  return screens(project, issueType, (screen) => {
    const priority = findField(screen.fields, 'priority') ? { priority: priorities } : {};
    return hasNames(screen.fields, Object.entries({ ...priority, ...fields }));
  });
}

/** A security level decides who sees the ticket, and may take its members from a field of users or groups. */
function mayRestrictAccess({ fieldId, schema }: Field): boolean {
  const type = schema?.items ?? schema?.type;
  return fieldId === 'security' || type === undefined || ['securitylevel', 'user', 'group'].includes(type);
}

/** On Data Center only a sub-task has a parent, and an epic goes in the Epic Link field. */
export function epicLinkOf({ isCloud }: Pick<Jira, 'isCloud'>, { isSubtask, fields }: Screen): Field | undefined {
  return isCloud || isSubtask ? undefined : fields.find(({ schema }) => schema?.custom?.endsWith(':gh-epic-link'));
}

/** Fits a ticket to the create screen. What does not fit is left out, unless Jira requires it or it may restrict access. */
export function fillScreen(
  jira: Pick<Jira, 'isCloud' | 'policy'>,
  screen: Screen,
  { settings, summary, description, labels, dueDate, assignee, atLeast }: TicketContent,
): Filled | Refusal {
  const where = `the create screen of ${settings.project} ${settings.issueType}`;
  const absent = ESSENTIAL.find((id) => !findField(screen.fields, id));
  if (absent)
    return {
      refused: `The field "${absent}" is not on ${where}, and tickets need it. Ask a Jira administrator to add it.`,
    };

  const { fields, optional, leftOut }: Filled = { fields: {}, optional: [], leftOut: [] };
  function fill(setting: string, field: Field | undefined, value: unknown, isOptional: boolean): Refusal | undefined {
    const problem = field ? misfit(field, value) : `"${setting}" is missing`;
    if (problem && !isOptional)
      return { refused: `On ${where}, ${problem}. Correct it under "fields" in the policy, or change the screen.` };
    if (problem) leftOut.push({ setting, warning: `On ${where}, ${problem}. Tickets are made without it.` });
    else if (field) {
      fields[field.fieldId] = fieldValue(jira, field, value);
      if (isOptional && (!field.required || field.hasDefaultValue)) optional.push(field.fieldId);
    }
    return undefined;
  }

  const priorityField = findField(screen.fields, 'priority');
  const isRaised =
    atLeast && priorityField && isHigher(priorityField, atLeast, settings.priority, jira.policy.priorities);
  const { components, parent } = settings;
  const standard = { priority: isRaised ? atLeast : settings.priority, duedate: dueDate, assignee, components };
  for (const [id, value] of Object.entries(standard))
    if (value !== undefined) fill(id, findField(screen.fields, id), value, true);
  for (const [name, value] of Object.entries(settings.fields ?? {})) {
    const field = findField(screen.fields, name);
    // A field that is not on the screen could be a security level too.
    const isOptional = field && !field.required && !mayRestrictAccess(field) && !ESSENTIAL.includes(field.fieldId);
    const refusal = fill(name, field, value, isOptional === true);
    if (refusal) return refusal;
  }
  if (parent) {
    const epicLink = epicLinkOf(jira, screen);
    const id = epicLink?.fieldId ?? 'parent';
    fields[id] = epicLink ? parent : { key: parent };
    if (!screen.isSubtask && !findField(screen.fields, id)?.required) optional.push(id);
  }

  const moreLabels: unknown[] = Array.isArray(fields.labels) ? fields.labels : [];
  const all = {
    ...fields,
    project: { key: settings.project },
    issuetype: { id: screen.issueTypeId },
    summary,
    description: richText(jira, description),
    labels: [...labels, ...moreLabels],
  };
  // Jira fills in the reporter.
  const unset = unsetRequired(screen.fields, [...Object.keys(all), 'reporter']);
  if (!unset) return { fields: all, optional, leftOut };
  return { refused: `Jira requires ${unset} on ${where}. Set it under "fields" in the policy.` };
}
