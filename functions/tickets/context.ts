/** What the steps of the tickets function share: the connection to Jira, and one project's ticket records. */

import { connectJira, type Jira } from '../lib/jira/api.ts';
import { cachedScreens, type Screens } from '../lib/jira/screens.ts';
import { learnedAbout } from '../lib/ledger/learned.ts';
import { keptLookUps, type LookUps } from '../lib/ledger/people.ts';
import type { Finding } from '../lib/model/finding.ts';
import type { Progress } from '../lib/model/progress.ts';
import type { Release } from '../lib/model/project.ts';
import type { WantedExtras } from '../lib/model/source.ts';
import type { Collection, Stored } from '../lib/model/store.ts';
import type { TicketRecord, TicketRecords } from '../lib/model/ticket.ts';
import type { Job } from '../lib/runtime/job.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { mayConcernOneItem, RetryLater } from '../lib/util/errors.ts';
import { watchFailures, type FailureWatch } from '../lib/util/failures.ts';
import { SECOND_MS } from '../lib/util/time.ts';
import { codeLinker, type CodeLinker } from './code-links.ts';

/** The connection to Jira, which lasts as long as the process. */
export interface JiraConnection {
  jira: Jira;
  screens: Screens;
  lookUps: LookUps;
  /** Reports a warning unless this process already has. */
  warnOnce(message: string): void;
}

/** Writes are conditional on what was read, which is what makes a claim exclusive. */
interface TicketStore {
  /** Follows every write. */
  records: TicketRecords;
  /** False if another worker has written this record since it was read. */
  trySave: (identity: string, record: TicketRecord) => Promise<boolean>;
  save: (identity: string, record: TicketRecord) => Promise<void>;
  /** Unconditional, and so in batches. Only for records that a claim has made ours. */
  saveClaimed: (records: [identity: string, record: TicketRecord][]) => Promise<void>;
}

/** Everything at hand while one invocation works on one project's tickets. */
export interface TicketContext extends Job, JiraConnection, TicketStore {
  linkCode: CodeLinker;
  /** The last `release` in this project. */
  release: Release | undefined;
  /** Failures that hold up only their own ticket, until the rest of the work is done. */
  failureTracker: FailureWatch;
  /** By finding id: the `findingState` that the tickets were brought in line with. */
  findingStates: Map<string, string>;
  /** The identities of tickets, and the ids of findings, that this sync could not finish. If any is left, no sweep is skipped. */
  unfinished: Set<string>;
  /** The identities that Jira has been searched for already. */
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

export function contention(): RetryLater {
  return new RetryLater("Another worker is handling this project's tickets.", 5 * SECOND_MS);
}

async function loadTicketStore(tickets: Collection<TicketRecord>): Promise<TicketStore> {
  const records = new Map<string, TicketRecord>();
  const revisions = new Map<string, Stored<TicketRecord>['rev']>();
  function remember(items: Stored<TicketRecord>[]): void {
    for (const { key, value, rev } of items) {
      records.set(key, value);
      revisions.set(key, rev);
    }
  }
  async function trySave(identity: string, record: TicketRecord): Promise<boolean> {
    const stored = await tickets.swap(identity, record, revisions.get(identity));
    if (stored) remember([stored]);
    return stored !== undefined;
  }
  remember(await tickets.list());
  return {
    records,
    trySave,
    saveClaimed: async (claimed) => remember(await tickets.putMany(claimed)),
    async save(identity, record) {
      if (!(await trySave(identity, record))) throw contention();
    },
  };
}

export async function loadContext(
  job: Job,
  connection: JiraConnection,
  progress: Progress | undefined,
): Promise<TicketContext> {
  const store = await loadTicketStore(job.projectLedger.tickets);
  return {
    ...job,
    ...connection,
    ...store,
    release: store.records.size > 0 ? (await job.ledger.releases.get(job.project.id))?.value : undefined,
    linkCode: codeLinker(job, Object.values(progress?.latest ?? {})),
    failureTracker: watchFailures(),
    findingStates: new Map(),
    unfinished: new Set(),
    searched: new Set(),
  };
}

/** Runs a step whose failure must not stop the other steps. The message then comes back for the step that failed. */
export async function carryOn(context: TicketContext, step: Promise<unknown>): Promise<void> {
  await step.catch((error: unknown) => {
    if (!mayConcernOneItem(error)) throw error;
    context.failureTracker.retryLater(error);
  });
}

/** Lets the webhook tell our tickets from other people's without asking Jira. */
export async function indexIssues({ ledger, project }: TicketContext, issues: { id: string }[]): Promise<void> {
  await ledger.issues.putMany(issues.map(({ id }) => [id, { projectId: project.id }]));
}

/** A function that gives a finding the extras that its ticket wants. A source may have none. */
export async function readExtras(job: Job, tickets: WantedExtras[][]): Promise<(finding: Finding) => Finding> {
  return (await job.source.readExtras?.(job, tickets)) ?? ((finding) => finding);
}
