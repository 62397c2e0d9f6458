import { openLedger } from '../../functions/lib/ledger/ledger.ts';
import type { Store } from '../../functions/lib/ledger/store.ts';
import { oneLine } from '../../functions/lib/text.ts';
import { print, printJson } from '../output/terminal.ts';
import { releaseProject } from '../release.ts';
import { withStackLedger } from '../stack.ts';
import { type CommonOptions, existingState, type ExitCode, withLedger } from './options.ts';

export async function release(
  { state, stack, json }: CommonOptions & { stack?: string },
  [name = '']: string[],
): Promise<ExitCode> {
  const work = (store: Store): ReturnType<typeof releaseProject> => releaseProject(openLedger(store), name, Date.now());
  const result = await (stack ? withStackLedger(stack, work) : withLedger(existingState(state), work));
  const { project, released } = result;
  if (json) printJson(result);
  else if (released.length === 0) print([`Nothing is held in ${oneLine(project)}.`]);
  else
    print([
      `Released ${oneLine(project)}. At the next ${stack ? 'sweep' : 'run'}:`,
      ...released.map((line) => `  ${oneLine(line)}`),
    ]);
  return 0;
}
