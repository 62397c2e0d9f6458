import { type JiraProject, RESOLUTION } from './project.ts';
import type { Issue, Site } from './site.ts';

const CATEGORY_NAMES = { new: 'To Do', indeterminate: 'In Progress', done: 'Done' };

export function statusToWire({ project }: { project: JiraProject }, name: string): object {
  const { statuses } = project.workflow;
  const key = statuses[name] ?? 'new';
  return {
    id: String(Object.keys(statuses).indexOf(name) + 1),
    name,
    statusCategory: { key, name: CATEGORY_NAMES[key] },
  };
}

/** Jira writes the offset without a colon. */
export function timestamp(at: number): string {
  return new Date(at).toISOString().replace('Z', '+0000');
}

/** Its id is its place among the known ones, or else made from its name. */
function valueToWire(name: unknown, known: string[] = []): object | null {
  if (typeof name !== 'string') return null;
  return {
    id: known.includes(name)
      ? String(known.indexOf(name) + 1)
      : String(Buffer.from(name).reduce((sum, byte) => (sum * 31 + byte) % 1e9, 0)),
    name,
  };
}

export function changelogToWire({ changes }: Issue, isCloud: boolean): object {
  const histories = changes.map(({ at, by, fields }, index) => ({
    id: String(index + 1),
    created: timestamp(at),
    author: isCloud ? { accountId: `sandbox-${by}`, accountType: by === 'app' ? 'app' : 'atlassian' } : { name: by },
    items: fields.map((field) => ({ field, toString: '', ...(isCloud && { fieldId: field }) })),
  }));
  return { startAt: 0, maxResults: histories.length, total: histories.length, histories };
}

function userToWire({ isCloud, displayNames }: Site, user: unknown): object | null {
  if (typeof user !== 'string') return null;
  return {
    ...(isCloud ? { accountId: user } : { name: user }),
    displayName: displayNames.get(user) ?? user,
    active: true,
  };
}

function fieldsOf(site: Site, issue: Issue): Record<string, unknown> {
  const { priority, labels = [], duedate = null, description = null, summary } = issue.fields;
  return {
    summary,
    description,
    labels,
    duedate,
    assignee: userToWire(site, issue.fields.assignee),
    priority: valueToWire(priority, issue.project.fields.find(({ id }) => id === 'priority')?.allowed),
    issuetype: valueToWire(issue.fields.issuetype, issue.project.issueTypes),
    project: { key: issue.project.key },
    status: statusToWire(issue, issue.status),
    resolution: valueToWire(issue.resolution, RESOLUTION.allowed),
    resolutiondate: issue.resolvedAt === undefined ? null : timestamp(issue.resolvedAt),
    ...(site.isCloud && { statuscategorychangedate: timestamp(issue.categoryChangedAt) }),
    created: timestamp(issue.createdAt),
  };
}

function pick(values: Record<string, unknown>, keys: string[]): Record<string, unknown> {
  return Object.fromEntries(Object.entries(values).filter(([key]) => keys.includes(key)));
}

/** Only the id, unless fields are asked for. */
export function issueToWire(site: Site, issue: Issue, fields: string[] = [], properties: string[] = []): object {
  return {
    id: issue.id,
    ...(fields.length > 0 && { key: issue.key, fields: pick(fieldsOf(site, issue), fields) }),
    ...(properties.length > 0 && { properties: pick(issue.properties, properties) }),
  };
}
