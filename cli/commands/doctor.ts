import { mapConcurrently } from '../../functions/lib/concurrent.ts';
import { groupBy } from '../../functions/lib/lists.ts';
import { allChannels } from '../../functions/lib/policy/digest.ts';
import { loadPolicy } from '../../functions/lib/policy/load.ts';
import { oneLine } from '../../functions/lib/text.ts';
import { connectSite } from '../../functions/tickets/desk.ts';
import { collect } from '../doctor/check.ts';
import { checkChannel } from '../doctor/digest.ts';
import { checkJira } from '../doctor/jira.ts';
import { checkPolaris } from '../doctor/polaris.ts';
import { environmentSecrets } from '../local/secrets.ts';
import { lookingInvocation } from '../look.ts';
import { print, printJson, styled } from '../output/terminal.ts';
import { type CommonOptions, type ExitCode, withLedger } from './options.ts';

const COLOURS = { ok: 'green', warning: 'yellow', failed: 'red' } as const;

export async function doctor({ config, json }: CommonOptions): Promise<ExitCode> {
  const { policy } = loadPolicy(config);
  const all = await withLedger(undefined, async (store) => {
    const invocation = lookingInvocation({ policy, store, secrets: environmentSecrets(process.env), report() {} });
    const site = connectSite(invocation.runtime);
    const groups = [
      checkPolaris(invocation),
      ...(site ? [checkJira(site, policy)] : []),
      ...allChannels(policy).map((channel) => checkChannel(invocation.runtime.secrets, channel)),
    ];
    return (await mapConcurrently(groups, 1, collect)).flat();
  });
  const checks = [...groupBy(all, ({ text }) => text).values()].map(([first]) => first);
  if (json) printJson({ checks });
  else
    print(
      checks.map(
        ({ level, text }) => `${styled(COLOURS[level], level)}${' '.repeat(9 - level.length)}${oneLine(text)}`,
      ),
    );
  return checks.some(({ level }) => level === 'failed') ? 1 : 0;
}
