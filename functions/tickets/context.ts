import { connectJira, type Jira } from '../lib/jira/api.ts';
import { cachedScreens, type Screens } from '../lib/jira/screens.ts';
import { learnedAbout } from '../lib/ledger/learned.ts';
import { keptLookUps, type LookUps } from '../lib/ledger/people.ts';
import type { Finding } from '../lib/model/finding.ts';
import type { Release } from '../lib/model/project.ts';
import type { WantedExtras } from '../lib/model/source.ts';
import type { Job } from '../lib/runtime/job.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import type { FailureWatch } from '../lib/util/failures.ts';
import type { CodeLinker } from './code-links.ts';
import type { TicketStore } from './ticket-store.ts';

/** The connection to Jira, which lasts as long as the process. */
export interface JiraConnection {
  jira: Jira;
  screens: Screens;
  lookUps: LookUps;
  /** Reports a warning unless this process already has. */
  warnOnce(message: string): void;
}

/** Everything at hand while one project's tickets are worked on. */
export interface TicketContext extends Job, JiraConnection {
  ticketStore: TicketStore;
  linkCode: CodeLinker;
  /** The last `release` in this project. */
  release: Release | undefined;
  /** Failures that hold up only their own ticket, until the rest of the work is done. */
  watch: FailureWatch;
  /** By finding id: the `findingState` that tickets were last made true to in this invocation. */
  findingStates: Map<string, string>;
  /** The tickets and findings that the next sweep must look at, even if nothing changes. */
  unsettled: Set<string>;
  /** The identities that the search on first contact covered, if that was in this invocation. */
  searched: Set<string>;
}

/** Ledger writes that one project has under way. */
export const LEDGER_CONCURRENCY = 16;

export function openJiraConnection(runtime: Runtime): JiraConnection | undefined {
  const { policy, secrets, gates, sleep, observe, ledger, now } = runtime;
  if (!policy.jira) return undefined;
  const learned = learnedAbout(ledger.learned, policy.jira.url, now);
  const jira = connectJira(policy.jira, { secrets, gate: gates.jira, sleep, observe }, learned);
  const warned = new Set<string>();
  return {
    jira,
    screens: cachedScreens(jira, () => runtime.now()),
    lookUps: keptLookUps(ledger.assignees, now),
    warnOnce(message) {
      if (!warned.has(message)) runtime.emit({ type: 'warning', message });
      warned.add(message);
    },
  };
}

/** Lets the webhook tell our tickets from other people's without asking Jira. */
export async function indexIssues({ ledger, project }: TicketContext, ids: string[]): Promise<void> {
  await ledger.issues.putMany(ids.map((id) => [id, { projectId: project.id }]));
}

/** A function that gives a finding the extras that its ticket wants. A source may have none. */
export async function readExtras(job: Job, tickets: WantedExtras[][]): Promise<(finding: Finding) => Finding> {
  return (await job.source.readExtras?.(job, tickets)) ?? ((finding) => finding);
}
