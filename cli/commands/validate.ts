import { titlesWithTriage } from '../../functions/lib/model/source-kind.ts';
import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { sourcesOf } from '../../functions/lib/policy/scope.ts';
import { oneLine, plural } from '../../functions/lib/util/text.ts';
import { print, printJson, styled } from '../output/terminal.ts';
import { policyWarnings } from '../policy-warnings.ts';
import type { CommonOptions, ExitCode } from './options.ts';

export function validate({ config, json }: CommonOptions): ExitCode {
  const { policy, warnings: ofFiles } = loadPolicy(config);
  const written = titlesWithTriage(sourcesOf(policy));
  const targets = [...(written.length > 0 ? written : ['the ledger']), ...(policy.jira ? ['Jira'] : [])];
  const mode = policy.dryRun
    ? 'It is a dry run: nothing will be written.'
    : `It is live: passes write to ${new Intl.ListFormat('en-GB').format(targets)}.`;
  const warnings = [...ofFiles, ...policyWarnings(policy)];
  if (json) printJson({ valid: true, policy, warnings });
  else
    print([
      `${oneLine(config)} is valid, with ${plural(policy.rules.length, 'rule')} and ${plural(policy.routes.length, 'route')}. ${mode}`,
      ...warnings.map((warning) => styled('yellow', `Warning: ${warning}`)),
    ]);
  return 0;
}
