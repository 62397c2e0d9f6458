import { openLedger } from '../../functions/lib/ledger/ledger.ts';
import { oneLine } from '../../functions/lib/util/text.ts';
import { releaseProject } from '../operate/release.ts';
import { print, printJson } from '../output/terminal.ts';
import type { Selection } from '../selection.ts';
import { withExistingLedger } from './ledger.ts';
import type { CommonOptions, ExitCode } from './options.ts';

export async function release(
  options: CommonOptions & Pick<Selection, 'source'>,
  [name = '']: string[],
): Promise<ExitCode> {
  const { json } = options;
  const { result, next } = await withExistingLedger(options, async ({ store, stack, serve }) => {
    // A release covers the holds that began before it, so a hold that is dated in the future is corrected first. A
    // stack's times are not judged by this machine's clock.
    const ledger = openLedger(store, stack ? {} : { clock: { now: Date.now }, savesCorrections: () => true });
    return {
      result: await releaseProject(ledger, name, Date.now(), options.source),
      next: stack || serve ? 'sweep' : 'run',
    };
  });
  const { project, released } = result;
  if (json) printJson(result);
  else if (released.length === 0) print([`Nothing is held in ${oneLine(project)}.`]);
  else print([`Released ${oneLine(project)}. At the next ${next}:`, ...released.map((line) => `  ${oneLine(line)}`)]);
  return 0;
}
