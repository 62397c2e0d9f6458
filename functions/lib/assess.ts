import { mapConcurrently } from './concurrent.ts';
import { mayConcernOneItem } from './errors.ts';
import type { Project, Sightings } from './finding.ts';
import type { Job } from './job.ts';
import type { Waiting } from './ledger/work.ts';
import { answerQuestions, type Asking } from './polaris/answers.ts';
import { readTrail } from './polaris/trail.ts';
import type { Made } from './policy/change.ts';
import type { Case } from './policy/decide.ts';
import { decideFirmly, type FirmDecision, postponed } from './policy/doubt.ts';
import { endedDismissal } from './policy/expiry.ts';
import { askingConditions, questionsIn } from './policy/questions.ts';
import { needsTrail, withTrail } from './policy/trail.ts';
import type { Runtime } from './runtime.ts';

export type Histories = ReadonlyMap<string, Made[]>;

export interface Knowledge extends Asking {
  histories: Histories;
  waiting: ReadonlyMap<string, Waiting>;
  /** By finding id: the rule that gave it a ticket, or one that it has lost. */
  ticketed: ReadonlyMap<string, string>;
  orphaned?: ReadonlyMap<string, string>;
  reportedNew?: ReadonlySet<string>;
  worsened?: ReadonlySet<string>;
}

export interface Assessed {
  subject: Case;
  decision: FirmDecision;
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

function caseOf({ policy }: Runtime, sightings: Sightings, known: Knowledge, now: number): Case {
  const [finding] = sightings;
  const { id } = finding;
  const history = known.histories.get(id) ?? [];
  const waiting = known.waiting.get(id);
  const isNew = waiting?.isNew === true || known.reportedNew?.has(id) === true;
  const isWorsened = waiting?.isWorsened === true || known.worsened?.has(id) === true;
  return {
    sightings,
    history,
    isNew,
    isWorsened,
    changing: waiting?.changing ?? [],
    earned: waiting?.earned,
    ticketedBy: known.ticketed.get(id),
    orphanedBy: known.orphaned?.get(id),
    expired: endedDismissal(policy, { finding, isNew, isWorsened, now }, history),
  };
}

/** Puts what the ledger knows beside each finding, and asks the policy. */
export async function assess(job: Job, findings: Iterable<Sightings>, known: Knowledge): Promise<Assessed[]> {
  const { policy, polaris } = job;
  const now = job.now();
  const asking = askingConditions(policy);
  const judged = (subject: Case): Assessed => ({ subject, decision: decideFirmly(policy, asking, subject, now) });
  const assessed = [...findings].map((sightings) => judged(caseOf(job, sightings, known, now)));

  const asked = new Set<Assessed>();
  /** Short of a full read, Polaris is asked only about findings for which its answer makes a difference. */
  async function ask(): Promise<void> {
    const entries = assessed.filter((entry) => !asked.has(entry) && (known.isWhole || entry.decision.inDoubt));
    const { withAnswers, failures } = await answerQuestions(
      job,
      asking.flatMap((when) => questionsIn(when)),
      entries.flatMap(({ subject }) => subject.sightings),
      known,
    );
    for (const entry of entries) {
      asked.add(entry);
      Object.assign(entry, judged({ ...entry.subject, sightings: withAnswers(entry.subject.sightings) }));
    }
    for (const failure of failures) job.problem('held', `${failure} What depends on it waits.`);
  }

  if (asking.length > 0) await ask();
  await mapConcurrently(
    assessed.filter(({ subject, decision }) => needsTrail(subject, decision, now)),
    policy.polaris.concurrency,
    async (entry) => {
      const [finding] = entry.subject.sightings;
      try {
        Object.assign(entry, judged(withTrail(entry.subject, await readTrail(polaris, finding))));
      } catch (error) {
        if (!mayConcernOneItem(error)) throw error;
        job.problem(
          'unreadable-finding',
          `Finding ${finding.id} waits: its triage history cannot be read. ${error.message}`,
        );
        // Without the history, an expired dismissal may be a person's by now.
        const subject = { ...entry.subject, expired: undefined };
        Object.assign(entry, { subject, decision: postponed(entry.decision, subject) });
        asked.add(entry);
      }
    },
  );
  // A trail can rule out a dismissal, and so lead to rules that were not reached before.
  if (asking.length > 0) await ask();
  return assessed;
}
