/** Fits new tickets to the create screen, and creates them in bulk. */

import * as z from 'zod';
import type { Coverage } from '../model/issue.ts';
import type { TicketRequest } from '../policy/ticket.ts';
import { isPermanent, mayConcernOneItem, ServiceError } from '../util/errors.ts';
import type { Halver } from '../util/failures.ts';
import { oneLine } from '../util/text.ts';
import { errorCollectionSchema, explainErrors, inlineProperty, type Jira, richText } from './api.ts';
import { coverageProperties } from './marks.ts';
import type { Document } from './markup.ts';
import type { Field, Refusal, Screen, Screens } from './screens.ts';
import { fieldValue, findField, hasNames, isHigher, misfit, unsetRequired } from './screens.ts';

type Settings = TicketRequest['settings'];

interface TicketContent {
  settings: Settings;
  summary: string;
  description: Document;
  labels: string[];
  dueDate?: string;
  /** The account id or user name that was picked by `settings`. */
  assignee?: string;
  /** Replaces the priority in `settings`, if it is higher. */
  atLeast?: string;
}

interface IssueFields {
  fields: Record<string, unknown>;
  /** The ids of those fields that the ticket can do without. */
  optional: string[];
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
): IssueFields | Refusal {
  const where = `the create screen of ${settings.project} ${settings.issueType}`;
  const absent = ESSENTIAL.find((id) => !findField(screen.fields, id));
  if (absent)
    return {
      refused: `The field "${absent}" is not on ${where}, and tickets need it. Ask a Jira administrator to add it.`,
    };

  const { fields, optional, leftOut }: IssueFields = { fields: {}, optional: [], leftOut: [] };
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

export const BULK_SIZE = 50;

export interface NewIssue {
  fields: Record<string, unknown>;
  coverage?: Coverage;
}

type Creation =
  | { outcome: 'created'; id: string; key: string }
  /** `isAlone`: Jira refuses this very ticket, and not only its call. */
  | { outcome: 'refused'; error: ServiceError; isAlone: boolean }
  /** `error` says whether the issue may exist all the same. */
  | { outcome: 'failed'; error: unknown; callSize: number }
  | { outcome: 'not-sent' };

const responseSchema = z.object({
  issues: z.array(z.object({ id: z.string(), key: z.string() })).default([]),
  errors: z
    .array(
      z.object({
        failedElementNumber: z.int(),
        status: z.int().optional(),
        elementErrors: errorCollectionSchema.optional(),
      }),
    )
    .optional(),
});

function creationsOf({ issues, errors = [] }: z.infer<typeof responseSchema>, count: number): Creation[] {
  const failures = new Map(errors.map((error) => [error.failedElementNumber, error]));
  const successes = [...issues];
  const creations = Array.from({ length: count }, (_, index): Creation | undefined => {
    const failure = failures.get(index);
    const issue = failure ? undefined : successes.shift();
    if (!failure) return issue && { outcome: 'created', ...issue };
    const { status = 400, elementErrors = {} } = failure;
    const error = new ServiceError(`Jira answered ${status}: ${oneLine(explainErrors(elementErrors))}`, {
      status,
      fields: Object.keys(elementErrors.errors ?? {}),
    });
    return error.permanent ? { outcome: 'refused', error, isAlone: true } : { outcome: 'failed', error, callSize: 1 };
  }).filter((creation) => creation !== undefined);
  // Successes carry no position, so they can be matched to requests only if the counts add up and they are in order.
  if (creations.length !== count || successes.length > 0)
    throw new ServiceError(`Jira accounted for ${issues.length + errors.length} of ${count} new tickets.`);
  if (issues.some(({ id }, index) => Number(id) < Number(issues[index - 1]?.id)))
    throw new ServiceError('Jira listed new tickets out of order, so they are looked up by their labels.');
  return creations;
}

async function sendBulk(jira: Jira, issues: NewIssue[]): Promise<Creation[]> {
  const response = await jira.http({
    method: 'POST',
    path: `${jira.api}/issue/bulk`,
    body: {
      issueUpdates: issues.map(({ fields, coverage }) => ({
        fields,
        properties: (coverage ? coverageProperties(coverage) : []).map((property) => inlineProperty(jira, property)),
      })),
    },
    alsoAccept: 400,
    schema: responseSchema.refine(({ issues: created, errors }) => created.length > 0 || errors !== undefined),
  });
  return creationsOf(response, issues.length);
}

/**
 * Creates up to 50 issues with one call, and says what became of each. A create is never sent twice, but a request
 * that is refused as a whole is halved until the others get through.
 */
export async function createIssues<T extends NewIssue>(
  jira: Jira,
  issues: T[],
  halve: Halver,
): Promise<(T & Creation)[]> {
  const results = new Map<T, Creation | undefined>();
  let hasFailed = false;
  const refused = await halve(issues, async (some) => {
    if (hasFailed) return;
    try {
      const creations = await sendBulk(jira, some);
      for (const [index, issue] of some.entries()) results.set(issue, creations[index]);
    } catch (error) {
      if (isPermanent(error) && mayConcernOneItem(error)) throw error;
      hasFailed = true;
      for (const issue of some) results.set(issue, { outcome: 'failed', error, callSize: some.length });
    }
  });
  for (const { items, error } of refused)
    for (const issue of items) results.set(issue, { outcome: 'refused', error, isAlone: items.length === 1 });
  return issues.map((issue) => ({ ...issue, ...(results.get(issue) ?? { outcome: 'not-sent' }) }));
}
