import { openLedger } from '../../functions/lib/ledger/ledger.ts';
import { oneLine } from '../../functions/lib/util/text.ts';
import { releaseProject } from '../operate/release.ts';
import { print, printJson } from '../output/terminal.ts';
import type { Selection } from '../selection.ts';
import { withExistingLedger } from './ledger.ts';
import { type CommonOptions, type ExitCode } from './options.ts';

export async function release(
  options: CommonOptions & Pick<Selection, 'source'>,
  [name = '']: string[],
): Promise<ExitCode> {
  const { json } = options;
  const { result, next } = await withExistingLedger(options, async ({ store, stack, serve }) => ({
    result: await releaseProject(openLedger(store), name, Date.now(), options.source),
    next: stack || serve ? 'sweep' : 'run',
  }));
  const { project, released } = result;
  if (json) printJson(result);
  else if (released.length === 0) print([`Nothing is held in ${oneLine(project)}.`]);
  else print([`Released ${oneLine(project)}. At the next ${next}:`, ...released.map((line) => `  ${oneLine(line)}`)]);
  return 0;
}
