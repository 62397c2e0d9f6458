import { isDeepStrictEqual } from 'node:util';
import { readAndDecide } from '../../functions/evaluate/commands.ts';
import { type Ledger, openLedger } from '../../functions/lib/ledger/ledger.ts';
import { requestTriage, taskFor, type TriageTask } from '../../functions/lib/ledger/work.ts';
import { type AppliedChange, type Change, describeChange, lastApplied } from '../../functions/lib/model/change.ts';
import { projectMessage, type Queues } from '../../functions/lib/model/messages.ts';
import { sourceTitle } from '../../functions/lib/model/source-kind.ts';
import { decide } from '../../functions/lib/policy/decide.ts';
import { intentsOf, type PolicyInput } from '../../functions/lib/policy/decision.ts';
import { historyAfter, triageAfter, type Undo, undoOf } from '../../functions/lib/policy/effect.ts';
import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { CLOCK_SLACK_MS, stillStands } from '../../functions/lib/policy/ownership.ts';
import { ownerAddresses } from '../../functions/lib/policy/people.ts';
import { askingConditions, isUnanswered } from '../../functions/lib/policy/questions.ts';
import { hashPolicy } from '../../functions/lib/policy/schema.ts';
import { describeFailure, mapBySource, wholeScope } from '../../functions/lib/runtime/each-source.ts';
import { type Job, jobFor } from '../../functions/lib/runtime/job.ts';
import { SetupError } from '../../functions/lib/util/errors.ts';
import { groupBy, mapConcurrently, mapNonEmpty, sum } from '../../functions/lib/util/lists.ts';
import { oneLine, plural } from '../../functions/lib/util/text.ts';
import type { HostOptions } from '../local/host.ts';
import { changeLines, noticeLines, outcomeOf } from '../outcome.ts';
import { inWords, type Step } from '../plan/steps.ts';
import { CONCURRENT_PROJECTS, readFeeds, readOnlyInvocation } from '../read-only.ts';
import { ask, print, printResult } from '../terminal.ts';
import { withExistingLedger } from './ledger.ts';
import { checkedSecrets, type CommonOptions, type ExitCode, exitCodeOf } from './options.ts';

interface UndoPreview {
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
  const perBranch = mapNonEmpty(input.perBranch, (finding) => ({ ...finding, triage }));
  const essence = (change: Change): unknown => ({ ...change, comment: undefined, expiresAfterMs: undefined });
  const intentAt = (at: number): Change | undefined =>
    intentsOf(decide(policy, { ...input, history, perBranch }, at)).find(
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

async function lookAt(job: Job, rule: string): Promise<Omit<UndoPreview, 'problems'>> {
  const preview: Omit<UndoPreview, 'problems'> = { changes: [], changedSince: 0, stillWanted: 0 };
  if (!(await job.projectLedger.history.values()).flat().some((applied) => applied.rule === rule)) return preview;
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
      const isLatest = applied.rule === rule && applied === lastApplied(input.history, applied.change.kind);
      const undo = isLatest && undoOf(applied);
      return undo ? [{ input, applied, undo }] : [];
    }),
  );
  const ownerIds = candidates.some(({ undo }) => undo.of === 'owner') ? await allOwnerIds(job) : undefined;
  await mapConcurrently(candidates, job.source.concurrency, async ({ input, applied, undo }) => {
    const [finding] = input.perBranch;
    if (!(await isUntouched(job, input, applied, undo))) preview.changedSince++;
    else if (wouldRemake(job, { ...input, ownerIds }, applied, undo)) preview.stillWanted++;
    else {
      preview.changes.push({
        projectId: job.project.id,
        project: job.name,
        action: describeChange(applied.change, job.policy.timeZone),
        finding: inWords(finding),
        task: taskFor(finding, { change: undo, rule, reason: 'undone by command' }),
      });
    }
  });
  return preview;
}

/** What an undo of a rule would take back. Nothing is written. */
export async function previewUndo(options: HostOptions, rule: string): Promise<UndoPreview> {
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
export async function queueUndo({ changes }: UndoPreview, ledger: Ledger, queues: Queues): Promise<void> {
  const byProject = groupBy(changes, ({ projectId }) => projectId);
  for (const [id, own] of byProject) await requestTriage(ledger.of(id), { tasks: own.map(({ task }) => task) });
  const messages = [...byProject.keys()].map((id) => projectMessage(id, Date.now()));
  await queues.send('triage', messages);
}

function previewLines({ changes, changedSince, stillWanted, problems }: UndoPreview): string[] {
  const groups = [...groupBy(changes, ({ project, action }) => `${project} ${action}`).values()];
  return [
    ...groups.map(([{ project, action, finding }, ...rest]) =>
      oneLine(
        `${project}: undo "${action}" for ${finding.where ?? finding.id}${rest.length > 0 ? ` and ${rest.length} more` : ''}`,
      ),
    ),
    `${plural(changes.length, 'change')} can be undone. Left as they are: ${changedSince} that someone has changed since, ${stillWanted} that the rule would make again.`,
    ...noticeLines({ warnings: [], problems }),
  ];
}

export async function undoRule(options: CommonOptions & { rule: string; yes?: boolean }): Promise<ExitCode> {
  const { rule, json, yes } = options;
  const { policy } = loadPolicy(options.config);
  const secrets = await checkedSecrets(policy, { writes: false });
  return withExistingLedger(options, async ({ store, stack, serve }) => {
    const host = { policy, secrets, store, emit(): void {} };
    const ledger = openLedger(store);
    if (stack && !(await ledger.poll.values()).some(({ policyHash }) => policyHash === hashPolicy(policy))) {
      throw new SetupError(
        `The stack last ran another policy than ${options.config}. Deploy this one and let a pass run, or its rule would redo the changes.`,
      );
    }
    if (serve && serve.policyHash !== hashPolicy(policy))
      throw new SetupError(
        `"serve" is running another policy than ${options.config}. Restart it with this one, or its rule would redo the changes.`,
      );
    const preview = await previewUndo(host, rule);
    const { changes, changedSince, stillWanted, problems } = preview;
    if (changes.length === 0 && problems.length > 0) throw new SetupError(problems.join(' '));
    if (changes.length === 0 && stillWanted > 0)
      throw new SetupError(
        `Rule "${rule}" would make all its ${plural(stillWanted, 'change')} again. Correct it, turn it off or remove it first.`,
      );
    if (changes.length + changedSince === 0)
      throw new SetupError(
        `The ledger has no change by a rule "${rule}" to a present finding. Check the name, and --state or --stack.`,
      );

    const listed = changes.map(({ project, action, finding }) => ({ project, action, finding }));
    const finish = (lines: string[], more: object): void =>
      printResult(options, { changes: listed, changedSince, stillWanted, problems, ...more }, lines);
    if (!json) print(previewLines(preview));
    if (changes.length === 0 || !(yes ?? /^y/i.test((await ask('Undo them? [y/N]')) ?? ''))) {
      finish([`Nothing was changed.${changes.length > 0 ? ' Add --yes to undo them.' : ''}`], { undone: false });
      return exitCodeOf(preview);
    }
    if (policy.dryRun)
      throw new SetupError('The policy is a dry run, which writes nothing. Set "dryRun: false" to undo.');
    const queues = (stack ?? serve)?.queues;
    if (queues) {
      await queueUndo(preview, ledger, queues);
      const worker = stack ? "the stack's triage function" : '"serve", whose output shows when they are done';
      finish([`They are queued for ${worker}.`], { undone: true });
      return exitCodeOf(preview);
    }
    const outcome = await outcomeOf(host, ({ runtime }) => queueUndo(preview, ledger, runtime.queues));
    finish([...changeLines(outcome), ...noticeLines(outcome)], { undone: true, outcome });
    return exitCodeOf({ problems: [...problems, ...outcome.problems] });
  });
}
