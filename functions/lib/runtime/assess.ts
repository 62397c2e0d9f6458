/** How every function asks the policy: gathers what `decide` needs to know of each finding, with as few reads as it can. */

import { lookUp } from '../ledger/feeds.ts';
import type { Waiting } from '../ledger/work.ts';
import type { AppliedChange } from '../model/change.ts';
import { answerKey, type Finding, type FindingPerBranch, isAboutProject, type Question } from '../model/finding.ts';
import type { HandledScan } from '../model/progress.ts';
import type { Project } from '../model/project.ts';
import { cvesOf, type Risk } from '../model/risk.ts';
import type { Answered, Asking } from '../model/source.ts';
import type { Assessed, PolicyInput } from '../policy/decision.ts';
import { endedDismissal } from '../policy/dismissal.ts';
import { decideFirmly, decideWithoutFeeds, postponed } from '../policy/doubt.ts';
import { needsTriageHistory, withTriageHistory } from '../policy/ownership.ts';
import { askingConditions, epssThresholds, feedsOf, questionsIn } from '../policy/questions.ts';
import { mayConcernOneItem } from '../util/errors.ts';
import { mapConcurrently, mapNonEmpty } from '../util/lists.ts';
import { withCodeOwners } from './code-owners.ts';
import type { Job } from './job.ts';
import type { Runtime } from './runtime.ts';

export type Histories = ReadonlyMap<string, AppliedChange[]>;

interface AskingOptions extends Pick<Asking, 'isWhole'> {
  /** The latest scan of each series, where the ledger does not know it yet. */
  latestScans?: HandledScan[];
}

export interface KnownFacts extends AskingOptions {
  histories: Histories;
  waiting: ReadonlyMap<string, Waiting>;
  /** By finding id: the rule that gave it a ticket, or one that it has lost. */
  ticketed: ReadonlyMap<string, string>;
  orphaned?: ReadonlyMap<string, string>;
  reportedNew?: ReadonlySet<string>;
  worsened?: ReadonlySet<string>;
}

/** The changes that we have made to some findings, or to all, from the ledger. One list of all costs less for each finding. */
export async function readOwnChanges(
  { ledger }: Runtime,
  project: Project,
  ids: Iterable<string> | 'all',
): Promise<Histories> {
  const { history } = ledger.of(project.id);
  return ids === 'all' ? history.byKey() : history.byKey([...ids]);
}

/** Has the source judge the conditions that a finding does not settle by itself. */
export async function askSource(
  job: Job,
  questions: Question[],
  findings: Finding[],
  { isWhole, latestScans }: AskingOptions = {},
): Promise<Answered> {
  const { source, ledger, project } = job;
  const unanswered: Answered = { withAnswers: (perBranch) => perBranch, failures: [] };
  if (questions.length === 0 || findings.length === 0) return unanswered;
  if (!source.answerQuestions) {
    const answers = Object.fromEntries(questions.map((question) => [answerKey(question), null]));
    return { withAnswers: (perBranch) => mapNonEmpty(perBranch, (finding) => ({ ...finding, answers })), failures: [] };
  }
  return source.answerQuestions(job, questions, findings, {
    isWhole,
    latestScans: async () => latestScans ?? Object.values((await ledger.progress.get(project.id))?.value.latest ?? {}),
  });
}

function policyInputOf({ policy }: Runtime, perBranch: FindingPerBranch, known: KnownFacts, now: number): PolicyInput {
  const [finding] = perBranch;
  const { id } = finding;
  const history = known.histories.get(id) ?? [];
  const waiting = known.waiting.get(id);
  const isNew = waiting?.isNew === true || known.reportedNew?.has(id) === true;
  const isWorsened = waiting?.isWorsened === true || known.worsened?.has(id) === true;
  return {
    perBranch,
    history,
    isNew,
    isWorsened,
    fieldsBeingSet: waiting?.fieldsBeingSet ?? [],
    earlierMatches: waiting?.earlierMatches,
    ticketedBy: known.ticketed.get(id),
    orphanedBy: known.orphaned?.get(id),
    expired: endedDismissal(policy, { finding, isNew, isWorsened, now }, history),
  };
}

/** Puts what the ledger knows beside each finding, and asks the policy. */
export async function assess(job: Job, findings: Iterable<FindingPerBranch>, known: KnownFacts): Promise<Assessed[]> {
  const { policy, source } = job;
  const now = job.now();
  const sourceConditions = askingConditions(policy);
  const thresholds = epssThresholds(policy);
  const judged = (input: PolicyInput): Assessed => ({
    input,
    decision: decideWithoutFeeds(input, thresholds, (reading) => decideFirmly(policy, sourceConditions, reading, now)),
  });
  const assessed = (await withCodeOwners(job, await withRisk(job, findings))).map((perBranch) =>
    judged(policyInputOf(job, perBranch, known, now)),
  );

  const asked = new Set<Assessed>();
  const asksAboutAll = known.isWhole === true || sourceConditions.flatMap(questionsIn).every(isAboutProject);
  /** Short of a full read, Polaris is asked only about findings for which its answer makes a difference. */
  async function ask(): Promise<void> {
    const entries = assessed.filter((entry) => !asked.has(entry) && (asksAboutAll || entry.decision.inDoubt));
    const { withAnswers, failures } = await askSource(
      job,
      sourceConditions.flatMap((when) => questionsIn(when)),
      entries.flatMap(({ input }) => input.perBranch),
      known,
    );
    for (const entry of entries) {
      asked.add(entry);
      Object.assign(entry, judged({ ...entry.input, perBranch: withAnswers(entry.input.perBranch) }));
    }
    for (const failure of failures)
      job.problem('held', `${failure} Findings that need this answer wait for the next pass.`);
  }

  if (sourceConditions.length > 0) await ask();
  await mapConcurrently(
    assessed.filter(({ input, decision }) => needsTriageHistory(input, decision, now)),
    source.concurrency,
    async (entry) => {
      const [finding] = entry.input.perBranch;
      try {
        Object.assign(entry, judged(withTriageHistory(entry.input, await source.readTriageHistory(finding))));
      } catch (error) {
        if (!mayConcernOneItem(error)) throw error;
        job.problem(
          'unreadable-finding',
          `Finding ${finding.id} waits: its triage history cannot be read. ${error.message}`,
        );
        // Without the history, an expired dismissal may be a person's by now.
        const input = { ...entry.input, expired: undefined };
        Object.assign(entry, { input, decision: postponed(entry.decision, input) });
        asked.add(entry);
      }
    },
  );
  // A triage history can rule out a dismissal, and so lead to rules that were not reached before.
  if (sourceConditions.length > 0) await ask();
  return assessed;
}

/** Adds what the ledger's copies of the feeds say to each finding that names an advisory. It never asks a feed itself. */
export async function withRisk(
  { policy, ledger }: Runtime,
  findings: Iterable<FindingPerBranch>,
): Promise<FindingPerBranch[]> {
  const all = [...findings];
  const feeds = feedsOf(policy);
  const asked = new Set(all.flat().filter(({ risk, vulnerabilities }) => !risk && vulnerabilities.length > 0));
  if (feeds.length === 0 || asked.size === 0) return all;
  const wanted = [...asked].flatMap(cvesOf);
  const copies = await Promise.all(feeds.map(async (feed) => [feed, await lookUp(ledger, feed, wanted)] as const));

  function riskOf(cves: string[]): Risk {
    const risk: Risk = {};
    for (const [feed, entries] of cves.length > 0 ? copies : []) {
      if (!entries) (risk.unanswered ??= []).push(feed);
      else if (feed === 'kev') risk.exploited = cves.filter((cve) => entries.has(cve));
      else risk.scores = cves.map((cve) => entries.get(cve) ?? null);
    }
    return risk;
  }
  return all.map((perBranch) =>
    mapNonEmpty(perBranch, (one) => (asked.has(one) ? { ...one, risk: riskOf(cvesOf(one)) } : one)),
  );
}
