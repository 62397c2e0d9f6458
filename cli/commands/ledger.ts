/** Opens the ledger that a command's flags name: a stack's, that of a running `serve`, or one on disk. */
import { resolve } from 'node:path';
import type { Store } from '../../functions/lib/model/store.ts';
import { type Dynamo, findState, LedgerInUse, ledgerStore, startDynamo, type State } from '../local/ledger.ts';
import type { Serving } from '../local/serving.ts';
import type { DeployedStack } from '../stack.ts';
import { printNotice } from '../terminal.ts';
import type { CommonOptions } from './options.ts';

export interface OpenLedger {
  store: Store;
  stack?: DeployedStack;
  serve?: Serving;
  /** The whole path of a local ledger's folder. */
  dir?: string;
  /** If there is no ledger, a sentence that says so. The store is then an empty one in memory. */
  absence?: string;
}

type Work<T> = (ledger: OpenLedger) => Promise<T>;

const FIND_IT = 'If passes have run before, name their ledger with --state or --stack.';

export function locateLedger(options: CommonOptions): State {
  const state = findState(options);
  if (state.other)
    printNotice(
      `There are two ledgers: this command uses ${resolve(state.dir)}, and not ${state.other} beside the policy. Choose one with --state.`,
    );
  return state;
}

export function newLedgerNotice({ dir }: State): string {
  return `Started a new ledger in ${resolve(dir)}. ${FIND_IT}`;
}

async function using<T>(dynamo: Dynamo, work: (store: Store, dynamo: Dynamo) => Promise<T>): Promise<T> {
  try {
    return await work(await ledgerStore(dynamo), dynamo);
  } finally {
    await dynamo.close();
  }
}

/** Runs as the only user of the ledger in `stateDir`, or with an empty one in memory. */
export async function withLedger<T>(
  stateDir: string | undefined,
  work: (store: Store, dynamo: Dynamo) => Promise<T>,
): Promise<T> {
  return using(await startDynamo(stateDir), work);
}

async function withLocalLedger<T>(state: State, work: Work<T>): Promise<T> {
  const dir = resolve(state.dir);
  const dynamo = await startDynamo(state.dir).catch((error: unknown) => {
    if (error instanceof LedgerInUse) return error;
    throw error;
  });
  if (!(dynamo instanceof LedgerInUse)) return using(dynamo, (store) => work({ store, dir }));
  const serve = await (await import('../local/serving.ts')).connectToServe(state.dir);
  if (!serve) throw dynamo;
  try {
    return await work({ store: serve.store, serve, dir });
  } finally {
    serve.close();
  }
}

async function withStackLedger<T>(name: string, work: Work<T>): Promise<T> {
  return (await import('../stack.ts')).withStack(name, (stack) => work({ store: stack.store, stack }));
}

/** If there is no ledger, `work` gets an empty one and must report the `absence` itself. */
export async function withLedgerIfAny<T>(options: CommonOptions, work: Work<T>): Promise<T> {
  if (options.stack) return withStackLedger(options.stack, work);
  const state = locateLedger(options);
  if (state.hasLedger) return withLocalLedger(state, work);
  const absence = `There is no ledger in ${state.searched.join(' or ')}, so nothing is known of earlier passes. ${FIND_IT}`;
  return withLedger(undefined, (store) => work({ store, absence }));
}

/** If there is no ledger, prints a notice and creates none. */
export function withExistingLedger<T>(options: CommonOptions, work: Work<T>): Promise<T> {
  return withLedgerIfAny(options, (ledger) => {
    if (ledger.absence) printNotice(ledger.absence);
    return work(ledger);
  });
}

/** If there is no ledger, creates one and prints a notice. */
export async function withLedgerOrNew<T>(options: CommonOptions, work: Work<T>): Promise<T> {
  if (options.stack) return withStackLedger(options.stack, work);
  const state = locateLedger(options);
  return withLocalLedger(state, (ledger) => {
    if (!state.hasLedger) printNotice(newLedgerNotice(state));
    return work(ledger);
  });
}
