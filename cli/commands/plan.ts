import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { makePlan } from '../plan/plan.ts';
import { planLines } from '../plan/table.ts';
import type { Selection } from '../selection.ts';
import { print, printJson, withProgress } from '../terminal.ts';
import { withExistingLedger } from './ledger.ts';
import { checkedSecrets, type CommonOptions, type ExitCode, exitCodeOf } from './options.ts';

export async function plan(options: CommonOptions & Selection & { all?: boolean }): Promise<ExitCode> {
  const { config, json, all, source, application, project } = options;
  const { policy, warnings } = loadPolicy(config);
  const secrets = await checkedSecrets(policy, { writes: false });
  const result = await withExistingLedger(options, ({ store }) =>
    withProgress((emit) => makePlan({ policy, secrets, store, emit, only: { source, application, project } })),
  );
  result.warnings.unshift(...warnings);
  if (json) printJson(result);
  else print(planLines(result, all));
  return exitCodeOf(result);
}
