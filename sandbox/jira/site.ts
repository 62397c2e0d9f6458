import type { Clock } from '../clock.ts';
import { type JiraProject, standardProject } from './project.ts';

export interface Comment {
  id: string;
  createdAt: number;
  body: unknown;
  properties: { key: string; value: unknown }[];
  /** The customers of a Service Management project see it. */
  isPublic?: boolean;
}

/** Who changes an issue. An automation is an app. */
export type Actor = 'person' | 'token' | 'app';

export interface Issue {
  id: string;
  key: string;
  project: JiraProject;
  status: string;
  resolution?: string;
  /** When it last moved between the status categories. */
  categoryChangedAt: number;
  resolvedAt?: number;
  /** Of its status and its resolution, oldest first. */
  changes: { at: number; by: Actor; fields: string[] }[];
  createdAt: number;
  /** By field id. A value from a list of allowed ones is kept as its name. */
  fields: Record<string, unknown>;
  properties: Record<string, unknown>;
  comments: Comment[];
  /** Every status that it has been in. */
  trail: string[];
  /** It has a security level that the token's user lacks. */
  restricted?: boolean;
  /** It can be read by its id, but neither found nor changed. */
  archived?: boolean;
}

/** What Jira knows of a user beside the account id or user name. */
export interface Profile {
  email?: string;
  /** Cloud finds the user by the address, and does not show it. */
  hidesEmail?: boolean;
  isInactive?: boolean;
  /** The keys of the projects in which the user lacks the permission Assignable User. */
  notAssignableIn?: string[];
}

/** Ways in which sites differ. The client must be right on each, so tests try them. */
export interface Quirks {
  /** Names in the account's language, by their English ones. Cloud can be asked for English; Data Center cannot. */
  translations: Record<string, string>;
  /** How Data Center takes the value of a comment's property, and its answer to the other form. */
  commentProperty: 'either' | 'object' | 'text';
  wrongPropertyStatus: 400 | 500;
  /** The scopes of a scoped Cloud token. */
  scopes?: string[];
  /** A bulk create lists its successes in the order of the request. */
  createsInOrder: boolean;
  /** The token's user has Cloud's permission Browse users and groups. */
  browsesUsers: boolean;
  /** The search for assignable users goes by address too. On Cloud it can miss users, and Data Center's spec does not say. */
  assignableByEmail: boolean;
}

/** The stand-in Jira's state. Tests and the demo drive it as people would. */
export class Site {
  readonly clock: Clock;
  readonly deployment: 'cloud' | 'datacenter';
  /** Where the API lives. A scoped Cloud token needs `/ex/jira/<cloud id>`. */
  basePath: string;
  readonly projects = new Map<string, JiraProject>();
  issues: Issue[] = [];
  readonly quirks: Quirks = {
    translations: {},
    commentProperty: 'either',
    wrongPropertyStatus: 400,
    createsInOrder: true,
    browsesUsers: true,
    assignableByEmail: true,
  };
  email = 'triage@example.com';
  token = 'sandbox-jira-token';
  readonly users = ['5b10ac8d82e05b22cc7d4ef5'];
  readonly profiles = new Map<string, Profile>();
  /** By account id, or user name on Data Center. */
  readonly displayNames = new Map<string, string>();
  /** How long a new issue stays out of search results. */
  searchLagMs = 0;
  /** Whether answers to a dead token carry `X-Seraph-LoginReason`. */
  reportsLoginFailure = true;
  /** How many of the next issues to refuse, each by itself within its bulk request. */
  refusals = 0;
  nextId = 10_000;
  readonly #keyCounts = new Map<string, number>();

  constructor(clock: Clock, deployment: Site['deployment'] = 'cloud') {
    this.clock = clock;
    this.deployment = deployment;
    this.basePath = this.isCloud ? '' : '/jira';
  }

  get isCloud(): boolean {
    return this.deployment === 'cloud';
  }

  addUser(id: string, profile: Profile): void {
    if (!this.users.includes(id)) this.users.push(id);
    this.profiles.set(id, profile);
  }

  isAssignable(id: string, projectKey: string): boolean {
    const { isInactive, notAssignableIn } = this.profiles.get(id) ?? {};
    return this.users.includes(id) && !isInactive && !notAssignableIn?.includes(projectKey);
  }

  addProject(key: string): JiraProject {
    const project = standardProject(key, this.isCloud);
    this.projects.set(key, project);
    return project;
  }

  add(project: JiraProject, fields: Issue['fields'], properties: Issue['properties'] = {}): Issue {
    const [status = 'To Do'] = Object.keys(project.workflow.statuses);
    const now = this.clock.now();
    const identity = { id: String(this.nextId++), key: this.#nextKey(project) };
    const issue = {
      ...identity,
      project,
      status,
      createdAt: now,
      categoryChangedAt: now,
      fields,
      properties,
      comments: [],
      changes: [],
      trail: [status],
    };
    this.issues.push(issue);
    return issue;
  }

  setStatus(issue: Issue, status: string, resolution = 'Done', by: Actor = 'person'): void {
    const { statuses, resolutions } = issue.project.workflow;
    const at = this.clock.now();
    const kept = resolutions ? issue.resolution : undefined;
    const next = statuses[status] === 'done' && resolutions !== 'never-set' ? resolution : kept;
    const fields = [
      ...(status === issue.status ? [] : ['status']),
      ...(next === issue.resolution ? [] : ['resolution']),
    ];
    if (statuses[status] !== statuses[issue.status]) issue.categoryChangedAt = at;
    if (next !== issue.resolution) issue.resolvedAt = next === undefined ? undefined : at;
    Object.assign(issue, { status, resolution: next });
    issue.changes.push({ at, by, fields });
    issue.trail.push(status);
  }

  /** A move to another site keeps keys, labels and dates, and changes ids. */
  migrate({ keepsProperties = true } = {}): void {
    this.nextId += 10_000;
    for (const issue of this.issues) {
      issue.id = String(this.nextId++);
      if (!keepsProperties) issue.properties = {};
    }
  }

  /** A move changes the key and keeps the id. */
  move(issue: Issue, project: JiraProject): void {
    Object.assign(issue, { project, key: this.#nextKey(project) });
  }

  /** A person assigns the issue to the user of this name, who is made if need be, or to nobody. */
  assign(issue: Issue, displayName: string | undefined): void {
    const user = displayName && Buffer.from(displayName).toString('hex');
    if (user && displayName && !this.users.includes(user)) {
      this.users.push(user);
      this.displayNames.set(user, displayName);
    }
    issue.fields.assignee = user;
  }

  clone(issue: Issue): Issue {
    return this.add(issue.project, structuredClone(issue.fields));
  }

  delete(issue: Issue): void {
    this.issues = this.issues.filter((other) => other !== issue);
  }

  #nextKey({ key }: JiraProject): string {
    const number = (this.#keyCounts.get(key) ?? 0) + 1;
    this.#keyCounts.set(key, number);
    return `${key}-${number}`;
  }
}
