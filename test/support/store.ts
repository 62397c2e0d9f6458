import { onTestFinished } from 'vitest';
import { ledgerStore, startDynamo } from '../../cli/local/ledger.ts';
import { openLedger, partitionPattern } from '../../functions/lib/ledger/ledger.ts';

/** Every partition that a ledger with these projects can have. For `codeOwnerFiles`, the keys of `codeOwners` are the ids. */
export function allPartitions(projectIds) {
  const { of, ...shared } = openLedger();
  const patterns = Object.keys({ ...shared, ...of('') }).map(partitionPattern);
  return patterns.flatMap((one) => (one.endsWith('*') ? projectIds.map((id) => one.replace('*', id)) : [one]));
}

export async function embeddedStore() {
  const dynamo = await startDynamo();
  onTestFinished(() => dynamo.close());
  return ledgerStore(dynamo);
}
