import { openLedger } from '../../functions/lib/ledger/ledger.ts';
import type { Pass } from '../../functions/lib/model/messages.ts';
import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { passOutcome, summaryLines } from '../outcome.ts';
import { printNotice, printResult, withProgress } from '../terminal.ts';
import { locateLedger, newLedgerNotice, withLedger } from './ledger.ts';
import { checkedSecrets, type CommonOptions, type ExitCode, exitCodeOf } from './options.ts';

export async function run(options: CommonOptions & { pass: Pass }): Promise<ExitCode> {
  const { config, stack, pass } = options;
  if (stack) {
    const { withStack } = await import('../stack.ts');
    await withStack(stack, (deployed) => deployed.startPass(pass));
    printResult(options, { started: pass }, [
      `Started a ${pass} pass. "polaris-triage status" with the same --stack shows how it goes.`,
    ]);
    return 0;
  }
  const { policy } = loadPolicy(config);
  const secrets = await checkedSecrets(policy, { writes: !policy.dryRun });
  const state = locateLedger(options);
  const outcome = await withLedger(state.dir, async (store) => {
    // A first run that failed leaves a folder, so it is the first pass that counts.
    const { passes, importedProjects } = openLedger(store);
    const isNew = (await passes.list()).length + (await importedProjects.list()).length === 0;
    const passed = await withProgress((emit) => passOutcome({ policy, secrets, store, emit }, pass));
    if (isNew) printNotice(newLedgerNotice(state));
    return passed;
  });
  printResult(options, outcome, summaryLines(outcome));
  return exitCodeOf(outcome);
}
