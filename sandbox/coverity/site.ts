import type { Clock } from '../clock.ts';
import { uuidOf } from './issues.ts';
import { Project } from './project.ts';
import { type Quirks, USUAL_QUIRKS } from './quirks.ts';

export interface Application {
  id: string;
  name: string;
  projects: Project[];
}

export interface User {
  id: string;
  email: string;
  isEnabled: boolean;
}

/** All that one organization has in Coverity on Polaris. */
export class CoveritySite {
  token = 'sandbox-coverity-token';
  projects: Project[] = [];
  readonly applications: Application[] = [];
  readonly users: User[] = [];
  readonly quirks: Quirks = { ...USUAL_QUIRKS };
  /** Each JWT that has been given out: for which token, and until when. */
  readonly sessions = new Map<string, { token: string; endsAt: number }>();
  /** Lists of issues begin this many rows further on, since their order is not documented. */
  rotation = 0;
  readonly clock: Clock;
  #count = 0;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  readonly #newId = (): string => uuidOf(`resource ${++this.#count}`);

  addProject(application: string | undefined, name: string): Project {
    const project = new Project(name, this.clock, this.#newId);
    this.projects.push(project);
    if (application !== undefined) this.addToApplication(application, project);
    return project;
  }

  addToApplication(name: string, project: Project): void {
    const known = this.applications.find((application) => application.name === name);
    if (known) known.projects.push(project);
    else this.applications.push({ id: this.#newId(), name, projects: [project] });
  }

  deleteProject(project: Project): void {
    this.projects = this.projects.filter((other) => other !== project);
    for (const one of this.applications) one.projects = one.projects.filter((other) => other !== project);
  }

  addUser(email: string, isEnabled = true): User {
    const user = { id: this.#newId(), email, isEnabled };
    this.users.push(user);
    return user;
  }
}
