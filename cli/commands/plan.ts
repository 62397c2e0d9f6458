import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { planLines } from '../output/plan-table.ts';
import { withProgress } from '../output/progress.ts';
import { print, printJson } from '../output/terminal.ts';
import { makePlan } from '../plan.ts';
import { checkedSecrets, type CommonOptions, existingState, type ExitCode, exitCodeOf, withLedger } from './options.ts';

export async function plan({ config, state, json, all }: CommonOptions & { all?: boolean }): Promise<ExitCode> {
  const { policy } = loadPolicy(config);
  const secrets = await checkedSecrets(policy, { writes: false });
  const result = await withLedger(existingState(state), (store) =>
    withProgress((report) => makePlan({ policy, secrets, store, report })),
  );
  if (json) printJson(result);
  else print(planLines(result, all));
  return exitCodeOf(result);
}
