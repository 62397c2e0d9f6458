export interface Field {
  id: string;
  name: string;
  type: string;
  items?: string;
  /** The custom field type, such as `textarea`. */
  custom?: string;
  required?: boolean;
  allowed?: string[];
}

export interface Transition {
  /** Absent for a transition that every status offers. */
  from?: string;
  to: string;
  /** By default, that of its status. */
  name?: string;
  /** What it sets the resolution to by itself. */
  resolution?: string;
  /** A validator refuses it without a comment. */
  needsComment?: boolean;
  /** How many times it is accepted and does not happen. */
  ignored?: number;
  /** The fields on its screen. */
  fields?: Field[];
}

export interface Workflow {
  /** Each status and its category. The first is where issues start. */
  statuses: Record<string, 'new' | 'indeterminate' | 'done'>;
  transitions: Transition[];
  /** Issues in a done status cannot be edited or commented on. */
  closedIsReadOnly?: boolean;
  /** When the workflow touches the resolution. By default it sets one on a close and clears it on a reopening. */
  resolutions?: 'never-set' | 'never-cleared';
}

export interface JiraProject {
  key: string;
  issueTypes: string[];
  /** The create and edit screens. */
  fields: Field[];
  workflow: Workflow;
  /** Permissions that the token's user is said to lack. */
  denied?: string[];
  /** It is a Service Management project, whose customers see comments that are not marked internal. */
  isServiceDesk?: boolean;
}

export const RESOLUTION: Field = {
  id: 'resolution',
  name: 'Resolution',
  type: 'resolution',
  allowed: ['Done', "Won't Do", 'Duplicate', 'Cannot Reproduce', 'False Positive'],
};

/** Cloud's own Team field, which takes a team's id. */
export const TEAM: Field = { id: 'customfield_10003', name: 'Team', type: 'team', custom: 'atlassian-team' };
export const EPIC_LINK: Field = { id: 'customfield_10004', name: 'Epic Link', type: 'any', custom: 'gh-epic-link' };

export function standardProject(key: string, isCloud = true): JiraProject {
  return {
    key,
    issueTypes: ['Bug', 'Task'],
    fields: [
      { id: 'project', name: 'Project', type: 'project', required: true },
      { id: 'issuetype', name: 'Issue Type', type: 'issuetype', required: true },
      { id: 'summary', name: 'Summary', type: 'string', required: true },
      { id: 'description', name: 'Description', type: 'string' },
      { id: 'labels', name: 'Labels', type: 'array', items: 'string' },
      { id: 'priority', name: 'Priority', type: 'priority', allowed: ['Highest', 'High', 'Medium', 'Low', 'Lowest'] },
      { id: 'duedate', name: 'Due date', type: 'date' },
      { id: 'assignee', name: 'Assignee', type: 'user' },
      { id: 'components', name: 'Components', type: 'array', items: 'component', allowed: ['Backend', 'Frontend'] },
      // On Data Center only a sub-task has a parent.
      isCloud ? { id: 'parent', name: 'Parent', type: 'issuelink' } : EPIC_LINK,
      { id: 'customfield_10001', name: 'Team', type: 'option', custom: 'select', allowed: ['Payments', 'Storefront'] },
      { id: 'customfield_10002', name: 'Notes', type: 'string', custom: 'textarea' },
    ],
    workflow: {
      statuses: { 'To Do': 'new', 'In Progress': 'indeterminate', Done: 'done' },
      transitions: [{ to: 'To Do' }, { to: 'In Progress' }, { to: 'Done', fields: [RESOLUTION] }],
    },
  };
}

export function fieldsById(fields: Field[] = []): object {
  return Object.fromEntries(fields.map((field) => [field.id, { ...fieldToWire(field), fieldId: undefined }]));
}

export function fieldToWire(field: Field): object {
  const { id, name, type, items, custom, required = false, allowed } = field;
  const origin = custom ? { custom: `com.atlassian.jira.plugin.system.customfieldtypes:${custom}` } : { system: id };
  return {
    fieldId: id,
    key: id,
    name,
    required,
    hasDefaultValue: false,
    operations: ['set'],
    schema: { type, items, ...origin },
    allowedValues: allowed?.map((value, index) => ({
      id: String(index + 1),
      [(items ?? type) === 'option' ? 'value' : 'name']: value,
    })),
  };
}
