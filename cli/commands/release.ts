import { openLedger } from '../../functions/lib/ledger/ledger.ts';
import { oneLine } from '../../functions/lib/util/text.ts';
import { releaseProject } from '../operate/release.ts';
import { print, printJson } from '../output/terminal.ts';
import { type CommonOptions, type ExitCode, withExistingLedger } from './options.ts';

export async function release(options: CommonOptions, [name = '']: string[]): Promise<ExitCode> {
  const { stack, json } = options;
  const result = await withExistingLedger(options, (store) => releaseProject(openLedger(store), name, Date.now()));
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
