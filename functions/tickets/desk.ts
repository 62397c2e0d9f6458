import type { FailureWatch } from '../lib/isolation/failures.ts';
import { connectJira, type Jira } from '../lib/jira/api.ts';
import { cachedScreens, type Screens } from '../lib/jira/screens.ts';
import type { Job } from '../lib/job.ts';
import type { Release } from '../lib/ledger/projects.ts';
import type { Runtime } from '../lib/runtime.ts';
import type { Book } from './book.ts';

/** The connection to Jira, which lasts as long as the process. */
export interface Site {
  jira: Jira;
  screens: Screens;
  /** Reports a warning unless this process already has. */
  warnOnce(message: string): void;
}

/** Everything at hand while one project's tickets are worked on. */
export interface Desk extends Job, Site {
  book: Book;
  /** The last `release` in this project. */
  release: Release | undefined;
  /** Failures that hold up only their own ticket, until the rest of the work is done. */
  watch: FailureWatch;
}

/** Ledger writes that one project has under way. */
export const LEDGER_CONCURRENCY = 16;

export function connectSite(runtime: Runtime): Site | undefined {
  if (!runtime.policy.jira) return undefined;
  const jira = connectJira(runtime, runtime.policy.jira);
  const warned = new Set<string>();
  return {
    jira,
    screens: cachedScreens(jira, () => runtime.now()),
    warnOnce(message) {
      if (!warned.has(message)) runtime.report({ type: 'warning', message });
      warned.add(message);
    },
  };
}

/** Lets the webhook tell our tickets from other people's without asking Jira. */
export async function indexIssues({ ledger, project }: Desk, ids: string[]): Promise<void> {
  await ledger.issues.putMany(ids.map((id) => [id, { projectId: project.id }]));
}
