import { openLedger } from '../../functions/lib/ledger/ledger.ts';
import { readStatus, statusLines } from '../operate/status.ts';
import { print, printJson } from '../output/terminal.ts';
import { type CommonOptions, type ExitCode, exitCodeOf, withExistingLedger } from './options.ts';

export async function status(options: CommonOptions): Promise<ExitCode> {
  const result = await withExistingLedger(options, async (store, stack) =>
    readStatus(openLedger(store), await stack?.depths()),
  );
  if (options.json) printJson(result);
  else print(statusLines(result));
  return exitCodeOf(result);
}
