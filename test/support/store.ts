import { onTestFinished } from 'vitest';
import { ledgerStore, startDynamo } from '../../cli/local/ledger.ts';
import { openLedger, partitionPattern } from '../../functions/lib/ledger/ledger.ts';

/** Every partition that a ledger with these projects can have. For `codeOwnerFiles`, the keys of `codeOwners` are the ids. */
export function allPartitions(projectIds) {
  const ledger = openLedger();
  const names = Object.keys({ ...ledger, ...ledger.of('') }).filter((name) => name !== 'of');
  const patterns = names.map(partitionPattern);
  return patterns.flatMap((one) => (one.endsWith('*') ? projectIds.map((id) => one.replace('*', id)) : [one]));
}

export async function embeddedStore() {
  const dynamo = await startDynamo();
  onTestFinished(() => dynamo.close());
  return ledgerStore(dynamo);
}
