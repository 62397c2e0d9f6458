import { mapConcurrently } from './concurrent.ts';
import type { Project, Sightings } from './finding.ts';
import type { Waiting } from './ledger/work.ts';
import type { Polaris } from './polaris/api.ts';
import { redismissedSince } from './polaris/triage.ts';
import type { Made } from './policy/change.ts';
import { type Case, decide, type Decision } from './policy/decide.ts';
import { CLOCK_SLACK_MS, expiredDismissal } from './policy/ownership.ts';
import type { Runtime } from './runtime.ts';

export type Histories = ReadonlyMap<string, Made[]>;

export interface Knowledge {
  histories: Histories;
  waiting: ReadonlyMap<string, Waiting>;
  /** By finding id: the rule that gave it a ticket. */
  ticketed: ReadonlyMap<string, string>;
  reportedNew?: ReadonlySet<string>;
}

export interface Assessed {
  subject: Case;
  decision: Decision;
}

export async function readHistories({ ledger }: Runtime, project: Project, ids: Iterable<string>): Promise<Histories> {
  const stored = await ledger.of(project.id).history.getMany([...ids]);
  return new Map(stored.map(({ key, value }) => [key, value]));
}

/** An expired dismissal is withdrawn only while it is still the policy's: a person may have dismissed the finding again. */
async function isStillOurs(polaris: Polaris, [finding]: Sightings, dismissal: Made): Promise<boolean> {
  const since = dismissal.at + CLOCK_SLACK_MS;
  if ((finding.triage.statusSetAt ?? Infinity) <= since) return true;
  const scope = { projectId: finding.project.id, branchId: finding.branch?.id };
  return !(await redismissedSince(polaris, scope, finding.id, since, dismissal.pending ? 1 : 0));
}

/** Puts what the ledger knows beside each finding, and asks the policy. */
export async function assess(
  runtime: Runtime,
  polaris: Polaris,
  findings: Iterable<Sightings>,
  known: Knowledge,
): Promise<Assessed[]> {
  const now = runtime.now();
  const subjects = [...findings].map((sightings): Case => {
    const [{ id, triage }] = sightings;
    const history = known.histories.get(id) ?? [];
    const waiting = known.waiting.get(id);
    return {
      sightings,
      history,
      isNew: waiting?.isNew === true || known.reportedNew?.has(id) === true,
      changing: waiting?.changing ?? [],
      ticketedBy: known.ticketed.get(id),
      expired: expiredDismissal(triage, history, now),
    };
  });
  await mapConcurrently(
    subjects.filter(({ expired }) => expired),
    runtime.policy.polaris.concurrency,
    async (subject) => {
      if (subject.expired && !(await isStillOurs(polaris, subject.sightings, subject.expired)))
        subject.expired = undefined;
    },
  );
  return subjects.map((subject) => ({ subject, decision: decide(runtime.policy, subject, now) }));
}
