/** Triage for a source that cannot store it. Only the triage function writes here, one call at a time for a project. */

import type { Change } from '../../model/change.ts';
import type { Finding, Triage } from '../../model/finding.ts';
import type { KeptEntry, KeptTriage } from '../../ledger/sources.ts';
import type { Collection } from '../../model/store.ts';
import { stillOpenTo } from '../../policy/effect.ts';

export function entryFor(change: Change, at: number): KeptEntry {
  const entry = { at, comment: change.comment };
  if (change.kind === 'status') return { ...entry, status: 'to-be-fixed' };
  if (change.kind === 'dismiss') return { ...entry, status: 'dismissed', dismissalReason: change.reason };
  if (change.kind === 'withdraw') return { ...entry, status: 'not-triaged' };
  if (change.kind === 'owner') return { ...entry, owner: change.owner };
  if (change.kind === 'fixBy') return { ...entry, fixBy: change.fixBy };
  if (change.kind !== 'undo') return entry;
  return change.of === 'owner' || change.of === 'fixBy'
    ? { ...entry, clears: change.of }
    : { ...entry, status: change.back };
}

export function triageFrom(trail: KeptTriage = []): Triage {
  const status = trail.findLast((entry) => entry.status);
  const last = (field: 'owner' | 'fixBy'): KeptEntry | undefined =>
    trail.findLast((entry) => entry[field] !== undefined || entry.clears === field);
  return {
    status: status?.status ?? 'not-triaged',
    statusSetAt: status?.at,
    dismissalReason: status?.dismissalReason,
    owner: last('owner')?.owner,
    fixBy: last('fixBy')?.fixBy,
    fixBySetAt: last('fixBy')?.at,
    comment: trail.findLast((entry) => entry.comment)?.comment,
    touched: [],
  };
}

/** By finding id: of some findings, or of all. */
export async function readKept(kept: Collection<KeptTriage>, ids?: string[]): Promise<Map<string, KeptTriage>> {
  return new Map((await (ids ? kept.getMany(ids) : kept.list())).map(({ key, value }) => [key, value]));
}

/** Makes a change to those of some findings, as they are now, that are still open to it. Returns their ids. */
export async function keepChange(
  kept: Collection<KeptTriage>,
  findings: Finding[],
  change: Change,
  at: number,
): Promise<string[]> {
  const ids = findings.filter(({ triage }) => stillOpenTo(change, triage)).map(({ id }) => id);
  const trails = await readKept(kept, ids);
  await kept.putMany(ids.map((id) => [id, [...(trails.get(id) ?? []), entryFor(change, at)]]));
  return ids;
}
