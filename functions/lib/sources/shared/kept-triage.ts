/** Triage for a source that cannot store it. Only the triage function writes here, one call at a time for a project. */

import type { Change } from '../../model/change.ts';
import type { Finding, Triage } from '../../model/finding.ts';
import type { TriageEvent, KeptTriage } from '../../ledger/sources.ts';
import type { Collection } from '../../model/store.ts';
import { stillOpenTo } from '../../policy/effect.ts';

export function eventFor(change: Change, at: number): TriageEvent {
  const event = { at, comment: change.comment };
  if (change.kind === 'status') return { ...event, status: 'to-be-fixed' };
  if (change.kind === 'dismiss') return { ...event, status: 'dismissed', dismissalReason: change.reason };
  if (change.kind === 'withdraw') return { ...event, status: 'not-triaged' };
  if (change.kind === 'owner') return { ...event, owner: change.owner };
  if (change.kind === 'fixBy') return { ...event, fixBy: change.fixBy };
  if (change.kind !== 'undo') return event;
  return change.of === 'owner' || change.of === 'fixBy'
    ? { ...event, clears: change.of }
    : { ...event, status: change.back };
}

export function triageFrom(kept: KeptTriage = []): Triage {
  const status = kept.findLast((event) => event.status);
  const last = (field: 'owner' | 'fixBy'): TriageEvent | undefined =>
    kept.findLast((event) => event[field] !== undefined || event.clears === field);
  return {
    status: status?.status ?? 'not-triaged',
    statusSetAt: status?.at,
    dismissalReason: status?.dismissalReason,
    owner: last('owner')?.owner,
    fixBy: last('fixBy')?.fixBy,
    fixBySetAt: last('fixBy')?.at,
    comment: kept.findLast((event) => event.comment)?.comment,
    touched: [],
  };
}

/** Makes a change to those of some findings, as they are now, that are still open to it. Returns their ids. */
export async function keepChange(
  collection: Collection<KeptTriage>,
  findings: Finding[],
  change: Change,
  at: number,
): Promise<string[]> {
  const ids = findings.filter(({ triage }) => stillOpenTo(change, triage)).map(({ id }) => id);
  const keptById = await collection.byKey(ids);
  await collection.putMany(ids.map((id) => [id, [...(keptById.get(id) ?? []), eventFor(change, at)]]));
  return ids;
}
