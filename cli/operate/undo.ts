import { isDeepStrictEqual } from 'node:util';
import { survey } from '../../functions/evaluate/survey.ts';
import { mapConcurrently } from '../../functions/lib/concurrent.ts';
import { SetupError } from '../../functions/lib/errors.ts';
import { type Job, jobFor } from '../../functions/lib/job.ts';
import type { Ledger } from '../../functions/lib/ledger/ledger.ts';
import { packTasks, replace, type TriageTask } from '../../functions/lib/ledger/work.ts';
import { groupBy, mapNonEmpty } from '../../functions/lib/lists.ts';
import { readTrail } from '../../functions/lib/polaris/trail.ts';
import { describeChange, lastMade, type Made } from '../../functions/lib/policy/change.ts';
import { type Case, decide } from '../../functions/lib/policy/decide.ts';
import { CLOCK_SLACK_MS } from '../../functions/lib/policy/ownership.ts';
import { askingConditions, isUnanswered } from '../../functions/lib/policy/questions.ts';
import { historyAfter, stillStands, triageAfter, type Undo, undoOf } from '../../functions/lib/policy/undo.ts';
import { prompt, type Queues } from '../../functions/lib/queues.ts';
import { wholeScope } from '../../functions/poll/scope.ts';
import type { HostOptions } from '../local/host.ts';
import { CONCURRENT_PROJECTS, lookingInvocation } from '../look.ts';
import { inWords, type Step } from '../plan/step.ts';

export interface Undoing {
  changes: {
    projectId: string;
    project: string;
    action: string;
    finding: Step['findings'][number];
    task: TriageTask;
  }[];
  /** Changes that are left: a person has changed them since, or the rule as it stands would make them again. */
  changedSince: number;
  stillWanted: number;
}

/** Whether the rule would make the same change if this one were taken back. A deadline is compared as of its own day. */
function wouldRemake({ policy, now }: Job, subject: Case, made: Made, undo: Undo): boolean {
  if (made.change.kind === 'dismiss' && made.change.closure)
    return Object.values(policy.lifecycle.resolutions).includes(made.change.reason);
  const triage = triageAfter(undo, subject.sightings[0].triage);
  const history = historyAfter(subject.history, { ...made, change: undo, at: now() });
  const undone: Case = {
    ...subject,
    history,
    sightings: mapNonEmpty(subject.sightings, (finding) => ({ ...finding, triage })),
  };
  const essence = (change: Made['change']): unknown => ({ ...change, comment: undefined, expiresAfterMs: undefined });
  const intentAt = (at: number): Made['change'] | undefined =>
    decide(policy, undone, at).intents.find(
      ({ rule, change }) => rule === made.rule && change.kind === made.change.kind,
    )?.change;
  const again = intentAt(now());
  return (
    again !== undefined &&
    [again, intentAt(made.at) ?? again].some((change) => isDeepStrictEqual(essence(change), essence(made.change)))
  );
}

async function isUntouched(
  { polaris }: Job,
  { sightings: [finding] }: Case,
  made: Made,
  { back }: Undo,
): Promise<boolean> {
  if (!stillStands(made, finding.triage)) return false;
  if (!back || finding.triage.statusSetAt !== undefined) return true;
  return (await readTrail(polaris, finding)).every(
    ({ at, status }) => status === undefined || at <= made.at + CLOCK_SLACK_MS,
  );
}

async function lookAt(job: Job, rule: string, undoing: Undoing): Promise<void> {
  if (!(await job.own.history.list()).some(({ value }) => value.some((made) => made.rule === rule))) return;
  const { assessed } = await survey(job, 'full');
  if (
    askingConditions(job.policy).some((when) => assessed.some(({ subject }) => isUnanswered(when, subject.sightings)))
  )
    throw new SetupError(
      `Polaris does not answer a condition in ${job.name}, so it is not known what the rules still want. "polaris-triage plan" says which.`,
    );
  const candidates = assessed.flatMap(({ subject }) =>
    subject.history.flatMap((made) => {
      const undo =
        made.rule === rule && made === lastMade(subject.history, made.change.kind) ? undoOf(made) : undefined;
      return undo ? [{ subject, made, undo }] : [];
    }),
  );
  await mapConcurrently(candidates, job.policy.polaris.concurrency, async ({ subject, made, undo }) => {
    const [finding] = subject.sightings;
    if (!(await isUntouched(job, subject, made, undo))) undoing.changedSince++;
    else if (wouldRemake(job, subject, made, undo)) undoing.stillWanted++;
    else {
      const task = {
        change: undo,
        rule,
        reason: 'undone by command',
        branchId: finding.branch?.id,
        findings: [{ id: finding.id, isNew: false, changing: [] }],
      };
      undoing.changes.push({
        projectId: job.project.id,
        project: job.name,
        action: describeChange(made.change, job.policy.timeZone),
        finding: inWords(finding),
        task,
      });
    }
  });
}

/** What undoing a rule would take back. It writes nothing. */
export async function previewUndo(options: HostOptions, rule: string): Promise<Undoing> {
  const invocation = lookingInvocation(options);
  const undoing: Undoing = { changes: [], changedSince: 0, stillWanted: 0 };
  await mapConcurrently(await wholeScope(invocation), CONCURRENT_PROJECTS, (project) =>
    lookAt(jobFor(invocation, project), rule, undoing),
  );
  return undoing;
}

/** Hands the changes to the triage function, which alone writes to Polaris. It reads each finding once more first. */
export async function queueUndo({ changes }: Undoing, ledger: Ledger, queues: Queues): Promise<void> {
  const byProject = groupBy(changes, ({ projectId }) => projectId);
  for (const [id, own] of byProject) {
    const tasks = own.map(({ task }) => task);
    await replace(
      ledger.of(id).notes,
      [],
      packTasks(tasks).map((some) => ({ decidedAt: 0, tasks: some })),
    );
  }
  await queues.send('triage', [...byProject.keys()].map(prompt));
}
