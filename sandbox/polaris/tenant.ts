import type { Clock } from '../clock.ts';
import { uuidFor } from './issues.ts';
import { Project } from './project.ts';

/** Behaviour that Black Duck does not document. The client must be right either way, so tests try both. */
export interface Quirks {
  /** An untriaged finding shows `not-dismissed`, shows nothing but matches it in filters, or is null in both. */
  untriagedStatus: 'shown' | 'implied' | 'null';
  /** Triage properties carry their author and timestamp. */
  authors: boolean;
  /** A triage call's filter understands `triage:owner`. */
  ownerFilter: boolean;
}

export class Tenant {
  readonly portfolioId = uuidFor('portfolio');
  readonly projects: Project[] = [];
  readonly quirks: Quirks = { untriagedStatus: 'implied', authors: true, ownerFilter: false };
  readonly clock: Clock;
  /** A smaller value makes short lists page. */
  maxPageSize = 500;
  token = 'sandbox-polaris-token';

  constructor(clock: Clock) {
    this.clock = clock;
  }

  addProject(application: string, name: string, options?: { dast?: boolean }): Project {
    const project = new Project(this.clock, application, name, options);
    this.projects.push(project);
    return project;
  }
}
