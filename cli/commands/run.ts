import type { Pass } from '../../functions/lib/model/messages.ts';
import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { passOutcome } from '../outcome.ts';
import { withProgress } from '../output/progress.ts';
import { summaryLines } from '../output/summary.ts';
import { print, printJson } from '../output/terminal.ts';
import { withStack } from '../stack.ts';
import { checkedSecrets, type CommonOptions, type ExitCode, exitCodeOf, withLedger } from './options.ts';

export async function run({ config, state, stack, json, pass }: CommonOptions & { pass: Pass }): Promise<ExitCode> {
  if (stack) {
    await withStack(stack, (deployed) => deployed.startPass(pass));
    if (json) printJson({ started: pass });
    else print([`Started a ${pass} pass. "polaris-triage status" with the same --stack shows how it goes.`]);
    return 0;
  }
  const { policy } = loadPolicy(config);
  const secrets = await checkedSecrets(policy, { writes: !policy.dryRun });
  const outcome = await withLedger(state, (store) =>
    withProgress((emit) => passOutcome({ policy, secrets, store, emit }, pass)),
  );
  if (json) printJson(outcome);
  else print(summaryLines(outcome));
  return exitCodeOf(outcome);
}
