import { openLedger } from '../../functions/lib/ledger/ledger.ts';
import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { hashPolicy } from '../../functions/lib/policy/schema.ts';
import { SetupError } from '../../functions/lib/util/errors.ts';
import { groupBy } from '../../functions/lib/util/lists.ts';
import { oneLine, plural } from '../../functions/lib/util/text.ts';
import { previewUndo, queueUndo, type Undoing } from '../operate/undo.ts';
import { outcomeOf } from '../outcome.ts';
import { changeLines, noticeLines } from '../output/summary.ts';
import { ask, print, printJson } from '../output/terminal.ts';
import { withExistingLedger } from './ledger.ts';
import { checkedSecrets, exitCodeOf, type CommonOptions, type ExitCode } from './options.ts';

function previewLines({ changes, changedSince, stillWanted, problems }: Undoing): string[] {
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

export async function undo(options: CommonOptions & { rule: string; yes?: boolean }): Promise<ExitCode> {
  const { rule, json, yes } = options;
  const { policy } = loadPolicy(options.config);
  const secrets = await checkedSecrets(policy, { writes: false });
  return withExistingLedger(options, async ({ store, stack, serve }) => {
    const host = { policy, secrets, store, emit(): void {} };
    const ledger = openLedger(store);
    if (stack && !(await ledger.poll.list()).some(({ value }) => value.policyHash === hashPolicy(policy))) {
      throw new SetupError(
        `The stack last ran another policy than ${options.config}. Deploy this one and let a pass run, or its rule would redo the changes.`,
      );
    }
    if (serve && serve.policyHash !== hashPolicy(policy))
      throw new SetupError(
        `"serve" is running another policy than ${options.config}. Restart it with this one, or its rule would redo the changes.`,
      );
    const undoing = await previewUndo(host, rule);
    const { changes, changedSince, stillWanted, problems } = undoing;
    if (changes.length === 0 && problems.length > 0) throw new SetupError(problems.join(' '));
    if (changes.length === 0 && stillWanted > 0)
      throw new SetupError(
        `Rule "${rule}" would make all its ${plural(stillWanted, 'change')} again. Correct it, turn it off or remove it first.`,
      );
    if (changes.length + changedSince === 0)
      throw new SetupError(
        `The ledger has no change by a rule "${rule}" to a present finding. Check the name, and --state or --stack.`,
      );

    const finish = (lines: string[], more: object): void =>
      json
        ? printJson({
            changes: changes.map(({ project, action, finding }) => ({ project, action, finding })),
            changedSince,
            stillWanted,
            problems,
            ...more,
          })
        : print(lines);
    if (!json) print(previewLines(undoing));
    if (changes.length === 0 || !(yes ?? /^y/i.test((await ask('Undo them? [y/N]')) ?? ''))) {
      finish([`Nothing was changed.${changes.length > 0 ? ' Add --yes to undo them.' : ''}`], { undone: false });
      return exitCodeOf(undoing);
    }
    if (policy.dryRun)
      throw new SetupError('The policy is a dry run, which writes nothing. Set "dryRun: false" to undo.');
    const queues = (stack ?? serve)?.queues;
    if (queues) {
      await queueUndo(undoing, ledger, queues);
      const worker = stack ? "the stack's triage function" : '"serve", whose output shows when they are done';
      finish([`They are queued for ${worker}.`], { undone: true });
      return exitCodeOf(undoing);
    }
    const outcome = await outcomeOf(host, ({ runtime }) => queueUndo(undoing, ledger, runtime.queues));
    finish([...changeLines(outcome), ...noticeLines(outcome)], { undone: true, outcome });
    return exitCodeOf({ problems: [...problems, ...outcome.problems] });
  });
}
