import type { Issue } from './site.ts';

const CATEGORY_NAMES = { new: 'To Do', indeterminate: 'In Progress', done: 'Done' };

export function statusToWire({ project }: Issue, name: string): object {
  const { statuses } = project.workflow;
  const key = statuses[name] ?? 'new';
  return {
    id: String(Object.keys(statuses).indexOf(name) + 1),
    name,
    statusCategory: { key, name: CATEGORY_NAMES[key] },
  };
}

/** Jira writes the offset without a colon. */
function timestamp(at: number): string {
  return new Date(at).toISOString().replace('Z', '+0000');
}

function fieldsOf(issue: Issue): Record<string, unknown> {
  const { priority, labels = [], duedate = null, description = null, summary } = issue.fields;
  return {
    summary,
    description,
    labels,
    duedate,
    priority: priority ? { name: priority } : null,
    project: { key: issue.project.key },
    status: statusToWire(issue, issue.status),
    resolution: issue.resolution ? { name: issue.resolution } : null,
    resolutiondate: issue.resolution ? timestamp(issue.categoryChangedAt) : null,
    created: timestamp(issue.createdAt),
  };
}

function pick(values: Record<string, unknown>, keys: string[]): Record<string, unknown> {
  return Object.fromEntries(Object.entries(values).filter(([key]) => keys.includes(key)));
}

/** Only the id, unless fields are asked for. */
export function issueToWire(issue: Issue, fields: string[] = [], properties: string[] = []): object {
  return {
    id: issue.id,
    ...(fields.length > 0 && { key: issue.key, fields: pick(fieldsOf(issue), fields) }),
    ...(properties.length > 0 && { properties: pick(issue.properties, properties) }),
  };
}
