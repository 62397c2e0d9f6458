import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { explainFinding, explanationLines } from '../operate/explain.ts';
import { print, printError, printJson } from '../output/terminal.ts';
import { checkedSecrets, type CommonOptions, type ExitCode, findingIdIn, withExistingLedger } from './options.ts';

export async function explain(
  options: CommonOptions & { project?: string },
  [given = '']: string[],
): Promise<ExitCode> {
  const { policy } = loadPolicy(options.config);
  const id = findingIdIn(given);
  const secrets = await checkedSecrets(policy, { writes: false });
  const found = await withExistingLedger(options, (store) =>
    explainFinding({ policy, secrets, store, emit() {} }, id, options.project),
  );
  if (options.json) printJson({ explanations: found });
  else if (found.length > 0)
    print(found.flatMap((one, index) => [...(index > 0 ? [''] : []), ...explanationLines(one)]));
  if (found.length === 0)
    printError(`No watched branch in scope holds finding ${id}, and the ledger knows nothing of it. Check "scope".`);
  return found.length > 0 ? 0 : 1;
}
