import { openLedger } from '../../functions/lib/ledger/ledger.ts';
import { readStatus, statusLines } from '../operate/status.ts';
import { print, printJson } from '../output/terminal.ts';
import { withLedgerIfAny } from './ledger.ts';
import { type CommonOptions, type ExitCode, exitCodeOf } from './options.ts';

export async function status(options: CommonOptions): Promise<ExitCode> {
  const result = await withLedgerIfAny(options, async ({ store, stack, serve, dir, absence }) => {
    const read = await readStatus(openLedger(store, { clock: { now: Date.now } }), await stack?.depths());
    return { ...read, warnings: absence ? [absence] : read.warnings, state: dir, isServing: serve && true };
  });
  if (options.json) printJson(result);
  else print(statusLines(result));
  return exitCodeOf(result);
}
