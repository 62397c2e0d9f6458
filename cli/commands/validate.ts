import { titlesWithTriage } from '../../functions/lib/model/source-kind.ts';
import { loadPolicy } from '../../functions/lib/policy/load.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { sourcesOf } from '../../functions/lib/policy/scope.ts';
import { nestedIn, type When } from '../../functions/lib/policy/when.ts';
import { oneLine, plural } from '../../functions/lib/util/text.ts';
import { printResult, styled } from '../terminal.ts';
import type { CommonOptions, ExitCode } from './options.ts';

function pathsIn(outer: When): string[] {
  return nestedIn(outer).flatMap(({ when }) => when.path ?? []);
}

function mistakeIn(glob: string): string | undefined {
  // Between double quotes, YAML has turned the \t of "src\test" into a tab.
  if (/\p{Cc}/u.test(glob))
    return `has the path ${JSON.stringify(glob)}, where YAML read a backslash as the start of a control character, so it matches nothing. Separate folders with "/".`;
  if (glob.includes('\\'))
    return `has a backslash in the path ${glob}. It is read as "/", and escapes nothing. Separate folders with "/", and write [*] for a real star.`;
  return undefined;
}

/** What is allowed in a policy, and is probably not meant. */
export function policyWarnings({ rules, routes }: Policy): string[] {
  return [
    ...rules.map(({ name, when }) => ({ owner: `Rule "${name}"`, when })),
    ...routes.map(({ when }, index) => ({ owner: `routes[${index}]`, when })),
  ].flatMap(({ owner, when }) =>
    pathsIn(when)
      .flatMap((glob) => mistakeIn(glob) ?? [])
      .map((mistake) => `${owner} ${mistake}`),
  );
}

export function validate(options: CommonOptions): ExitCode {
  const { config } = options;
  const { policy, warnings: ofFiles } = loadPolicy(config);
  const written = titlesWithTriage(sourcesOf(policy));
  const targets = [...(written.length > 0 ? written : ['the ledger']), ...(policy.jira ? ['Jira'] : [])];
  const mode = policy.dryRun
    ? 'It is a dry run: nothing will be written.'
    : `It is live: passes write to ${new Intl.ListFormat('en-GB').format(targets)}.`;
  const warnings = [...ofFiles, ...policyWarnings(policy)];
  printResult(options, { valid: true, policy, warnings }, [
    `${oneLine(config)} is valid, with ${plural(policy.rules.length, 'rule')} and ${plural(policy.routes.length, 'route')}. ${mode}`,
    ...warnings.map((warning) => styled('yellow', `Warning: ${warning}`)),
  ]);
  return 0;
}
