import { isDeepStrictEqual } from 'node:util';
import { readAndDecide } from '../../functions/evaluate/commands.ts';
import type { Ledger } from '../../functions/lib/ledger/ledger.ts';
import { packTasks, replace, type TriageTask } from '../../functions/lib/ledger/work.ts';
import { type AppliedChange, describeChange, lastApplied } from '../../functions/lib/model/change.ts';
import { projectMessage, type Queues } from '../../functions/lib/model/messages.ts';
import { sourceTitle } from '../../functions/lib/model/source-kind.ts';
import { decide } from '../../functions/lib/policy/decide.ts';
import { intentsOf, type PolicyInput } from '../../functions/lib/policy/decision.ts';
import { historyAfter, triageAfter, type Undo, undoOf } from '../../functions/lib/policy/effect.ts';
import { CLOCK_SLACK_MS, stillStands } from '../../functions/lib/policy/ownership.ts';
import { ownerAddresses } from '../../functions/lib/policy/people.ts';
import { askingConditions, isUnanswered } from '../../functions/lib/policy/questions.ts';
import { describeFailure, mapBySource, wholeScope } from '../../functions/lib/runtime/each-source.ts';
import { type Job, jobFor } from '../../functions/lib/runtime/job.ts';
import { mapConcurrently } from '../../functions/lib/util/concurrent.ts';
import { SetupError } from '../../functions/lib/util/errors.ts';
import { groupBy, mapNonEmpty, sum } from '../../functions/lib/util/lists.ts';
import type { HostOptions } from '../local/host.ts';
import { inWords, type Step } from '../plan/steps.ts';
import { CONCURRENT_PROJECTS, readFeeds, readOnlyInvocation } from '../read-only.ts';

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
  /** The sources that could not be read. Their changes are left. */
  problems: string[];
}

/** Whether the rule would make the same change if this one were taken back. A deadline is compared as of its own day. */
function wouldRemake({ policy, now }: Job, input: PolicyInput, applied: AppliedChange, undo: Undo): boolean {
  if (applied.change.kind === 'dismiss' && applied.change.closure)
    return Object.values(policy.lifecycle.resolutions).includes(applied.change.reason);
  const triage = triageAfter(undo, input.perBranch[0].triage);
  const history = historyAfter(input.history, { ...applied, change: undo, at: now() });
  const undone: PolicyInput = {
    ...input,
    history,
    perBranch: mapNonEmpty(input.perBranch, (finding) => ({ ...finding, triage })),
  };
  const essence = (change: AppliedChange['change']): unknown => ({
    ...change,
    comment: undefined,
    expiresAfterMs: undefined,
  });
  const intentAt = (at: number): AppliedChange['change'] | undefined =>
    intentsOf(decide(policy, undone, at)).find(
      ({ rule, change }) => rule === applied.rule && change.kind === applied.change.kind,
    )?.change;
  const again = intentAt(now());
  return (
    again !== undefined &&
    [again, intentAt(applied.at) ?? again].some((change) => isDeepStrictEqual(essence(change), essence(applied.change)))
  );
}

async function isUntouched(
  { source }: Job,
  { perBranch: [finding] }: PolicyInput,
  applied: AppliedChange,
  { back }: Undo,
): Promise<boolean> {
  if (!stillStands(applied, finding.triage)) return false;
  if (!back || finding.triage.statusSetAt !== undefined) return true;
  return (await source.readTriageHistory(finding)).every(
    ({ at, status }) => status === undefined || at <= applied.at + CLOCK_SLACK_MS,
  );
}

/** The ids for all the addresses of a policy, as `PolicyInput` takes them. */
async function allOwnerIds(job: Job): Promise<Map<string, string | undefined>> {
  const { policy, source } = job;
  const ownerIds = new Map<string, string | undefined>();
  for (const address of source.findUser ? ownerAddresses(policy) : [])
    ownerIds.set(address, await source.findUser?.(address, (message) => job.warn(message)));
  return ownerIds;
}

async function lookAt(job: Job, rule: string): Promise<Omit<Undoing, 'problems'>> {
  const undoing: Omit<Undoing, 'problems'> = { changes: [], changedSince: 0, stillWanted: 0 };
  if (!(await job.projectLedger.history.list()).some(({ value }) => value.some((applied) => applied.rule === rule)))
    return undoing;
  await job.source.recordScans?.(job, 'full');
  const { assessed } = await readAndDecide(job, 'full');
  if (askingConditions(job.policy).some((when) => assessed.some(({ input }) => isUnanswered(when, input.perBranch))))
    throw new SetupError(
      `${sourceTitle(job.source.id)} does not answer a condition in ${job.name}, so it is not known what the rules still want. "polaris-triage plan" says which.`,
    );
  if (assessed.some(({ input }) => input.perBranch.some(({ risk }) => risk?.unanswered)))
    throw new SetupError(
      'A feed cannot be downloaded, so it is not known what the rules still want. "polaris-triage doctor" says why.',
    );
  const candidates = assessed.flatMap(({ input }) =>
    input.history.flatMap((applied) => {
      const undo =
        applied.rule === rule && applied === lastApplied(input.history, applied.change.kind)
          ? undoOf(applied)
          : undefined;
      return undo ? [{ input, applied, undo }] : [];
    }),
  );
  const ownerIds = candidates.some(({ undo }) => undo.of === 'owner') ? await allOwnerIds(job) : undefined;
  await mapConcurrently(candidates, job.source.concurrency, async ({ input, applied, undo }) => {
    const [finding] = input.perBranch;
    if (!(await isUntouched(job, input, applied, undo))) undoing.changedSince++;
    else if (wouldRemake(job, { ...input, ownerIds }, applied, undo)) undoing.stillWanted++;
    else {
      const task = {
        change: undo,
        rule,
        reason: 'undone by command',
        branchId: finding.branch?.id,
        findings: [{ id: finding.id, isNew: false, fieldsBeingSet: [] }],
      };
      undoing.changes.push({
        projectId: job.project.id,
        project: job.name,
        action: describeChange(applied.change, job.policy.timeZone),
        finding: inWords(finding),
        task,
      });
    }
  });
  return undoing;
}

/** What undoing a rule would take back. It writes nothing. */
export async function previewUndo(options: HostOptions, rule: string): Promise<Undoing> {
  const invocation = readOnlyInvocation(options);
  await readFeeds(invocation);
  const scope = await wholeScope(invocation);
  const { results, failures } = await mapBySource(scope.results, CONCURRENT_PROJECTS, (project) =>
    lookAt(jobFor(invocation, project), rule),
  );
  return {
    changes: results.flatMap(({ changes }) => changes),
    changedSince: sum(results, ({ changedSince }) => changedSince),
    stillWanted: sum(results, ({ stillWanted }) => stillWanted),
    problems: [...scope.failures, ...failures].map(describeFailure),
  };
}

/** Hands the changes to the triage function, which alone writes triage. It reads each finding once more first. */
export async function queueUndo({ changes }: Undoing, ledger: Ledger, queues: Queues): Promise<void> {
  const byProject = groupBy(changes, ({ projectId }) => projectId);
  for (const [id, own] of byProject) {
    const tasks = own.map(({ task }) => task);
    await replace(
      ledger.of(id).triageRequests,
      [],
      packTasks(tasks).map((some) => ({ decidedAt: 0, tasks: some })),
    );
  }
  await queues.send(
    'triage',
    [...byProject.keys()].map((id) => projectMessage(id, Date.now())),
  );
}
