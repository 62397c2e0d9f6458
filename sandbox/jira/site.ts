import type { Clock } from '../clock.ts';
import { type JiraProject, standardProject } from './project.ts';

export interface Comment {
  id: string;
  body: unknown;
  properties: { key: string; value: unknown }[];
}

export interface Issue {
  id: string;
  key: string;
  project: JiraProject;
  status: string;
  resolution?: string;
  /** When it last moved between the status categories. */
  categoryChangedAt: number;
  createdAt: number;
  /** By field id. A value from a list of allowed ones is kept as its name. */
  fields: Record<string, unknown>;
  properties: Record<string, unknown>;
  comments: Comment[];
  /** Every status that it has been in. */
  trail: string[];
  /** It has a security level that the token's user lacks. */
  restricted?: boolean;
}

/** The stand-in Jira's state. Tests and the demo drive it as people would. */
export class Site {
  readonly clock: Clock;
  readonly deployment: 'cloud' | 'datacenter';
  /** Where the API lives. A scoped Cloud token needs `/ex/jira/<cloud id>`. */
  basePath: string;
  readonly projects = new Map<string, JiraProject>();
  issues: Issue[] = [];
  email = 'triage@example.com';
  token = 'sandbox-jira-token';
  readonly users = ['5b10ac8d82e05b22cc7d4ef5'];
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

  addProject(key: string): JiraProject {
    const project = standardProject(key);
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
      trail: [status],
    };
    this.issues.push(issue);
    return issue;
  }

  setStatus(issue: Issue, status: string, resolution = 'Done'): void {
    const { statuses } = issue.project.workflow;
    if (statuses[status] !== statuses[issue.status]) issue.categoryChangedAt = this.clock.now();
    issue.status = status;
    issue.resolution = statuses[status] === 'done' ? resolution : undefined;
    issue.trail.push(status);
  }

  /** A move changes the key and keeps the id. */
  move(issue: Issue, project: JiraProject): void {
    Object.assign(issue, { project, key: this.#nextKey(project) });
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
