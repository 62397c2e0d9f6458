import { loadPolicy } from '../../functions/lib/policy/load.ts';
import type { Pass } from '../../functions/lib/queues.ts';
import { passOutcome } from '../outcome.ts';
import { withProgress } from '../output/progress.ts';
import { summaryLines } from '../output/summary.ts';
import { print, printJson } from '../output/terminal.ts';
import { checkedSecrets, type CommonOptions, type ExitCode, exitCodeOf, withLedger } from './options.ts';

export async function run({ config, state, json, pass }: CommonOptions & { pass: Pass }): Promise<ExitCode> {
  const { policy } = loadPolicy(config);
  const secrets = await checkedSecrets(policy, { writes: !policy.dryRun });
  const outcome = await withLedger(state, (store) =>
    withProgress((report) => passOutcome({ policy, secrets, store, report }, pass)),
  );
  if (json) printJson(outcome);
  else print(summaryLines(outcome));
  return exitCodeOf(outcome);
}
