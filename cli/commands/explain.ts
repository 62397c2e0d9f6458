import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { explainFindings } from '../operate/explain.ts';
import { readQuery } from '../operate/query.ts';
import { matchLines, noMatchLines } from '../output/explanation.ts';
import { print, printError, printJson } from '../output/terminal.ts';
import type { Selection } from '../selection.ts';
import { withExistingLedger } from './ledger.ts';
import { checkedSecrets, type CommonOptions, type ExitCode, exitCodeOf } from './options.ts';

export async function explain(
  options: CommonOptions & Pick<Selection, 'source' | 'project'>,
  [given = '']: string[],
): Promise<ExitCode> {
  const { policy } = loadPolicy(options.config);
  const query = readQuery(given);
  const secrets = await checkedSecrets(policy, { writes: false });
  const explained = await withExistingLedger(options, ({ store }) =>
    explainFindings(
      { policy, secrets, store, emit() {}, only: { source: options.source, project: options.project } },
      query,
    ),
  );
  const { explanations, problems } = explained;
  if (options.json) printJson(explained);
  else if (explanations.length > 0) print(matchLines(query, explanations));
  if (explanations.length === 0) for (const line of noMatchLines(query, explained)) printError(line);
  for (const problem of problems) printError(`Not searched: ${problem}`);
  return explanations.length > 0 ? exitCodeOf(explained) : 1;
}
