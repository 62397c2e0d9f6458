import { mapConcurrently } from './concurrent.ts';
import type { Project, Sightings } from './finding.ts';
import type { Waiting } from './ledger/work.ts';
import type { Polaris } from './polaris/api.ts';
import { readTrail } from './polaris/trail.ts';
import type { Made } from './policy/change.ts';
import { type Case, decide, type Decision } from './policy/decide.ts';
import { expiredDismissal } from './policy/ownership.ts';
import { needsTrail, withTrail } from './policy/trail.ts';
import type { Runtime } from './runtime.ts';

export type Histories = ReadonlyMap<string, Made[]>;

export interface Knowledge {
  histories: Histories;
  waiting: ReadonlyMap<string, Waiting>;
  /** By finding id: the rule that gave it a ticket, or one that it has lost. */
  ticketed: ReadonlyMap<string, string>;
  orphaned?: ReadonlyMap<string, string>;
  reportedNew?: ReadonlySet<string>;
}

export interface Assessed {
  subject: Case;
  decision: Decision;
}

/** Of some findings or, at a fraction of the cost for each, of all. */
export async function readHistories(
  { ledger }: Runtime,
  project: Project,
  ids: Iterable<string> | 'all',
): Promise<Histories> {
  const { history } = ledger.of(project.id);
  const stored = await (ids === 'all' ? history.list() : history.getMany([...ids]));
  return new Map(stored.map(({ key, value }) => [key, value]));
}

function caseOf(sightings: Sightings, known: Knowledge, now: number): Case {
  const [{ id, triage }] = sightings;
  const history = known.histories.get(id) ?? [];
  const waiting = known.waiting.get(id);
  return {
    sightings,
    history,
    isNew: waiting?.isNew === true || known.reportedNew?.has(id) === true,
    changing: waiting?.changing ?? [],
    ticketedBy: known.ticketed.get(id),
    orphanedBy: known.orphaned?.get(id),
    expired: expiredDismissal(triage, history, now),
  };
}

/** Puts what the ledger knows beside each finding, and asks the policy. */
export async function assess(
  runtime: Runtime,
  polaris: Polaris,
  findings: Iterable<Sightings>,
  known: Knowledge,
): Promise<Assessed[]> {
  const { policy } = runtime;
  const now = runtime.now();
  const assessed = [...findings].map((sightings): Assessed => {
    const subject = caseOf(sightings, known, now);
    return { subject, decision: decide(policy, subject, now) };
  });
  await mapConcurrently(
    assessed.filter(({ subject, decision }) => needsTrail(subject, decision, now)),
    policy.polaris.concurrency,
    async (entry) => {
      entry.subject = withTrail(entry.subject, await readTrail(polaris, entry.subject.sightings[0]));
      entry.decision = decide(policy, entry.subject, now);
    },
  );
  return assessed;
}
