/**
 * A list tells an issue's triage status and no more. The ledger adds the deadline, and what we know of the issue's
 * history: our own writes, and the histories that we have read. Where the two disagree, a person has been at work.
 */
import type { Triage } from '../../model/finding.ts';
import type { KeptEntry, KeptTriage } from '../../ledger/sources.ts';
import { MINUTE_MS } from '../../util/time.ts';
import { triageFrom } from '../shared/kept-triage.ts';
import type { TriageStatus } from './issues.ts';
import { lastOpenStatus, writing } from './triage-values.ts';

/** How long the lists may take to show a write. It is not documented. */
const LIST_LAG_MS = 2 * MINUTE_MS;

/** What the lists say of an issue. `owner` is null if it has none, and undefined if owners were not read. */
export interface Shown {
  status: TriageStatus;
  owner?: string | null;
}

/** The list that holds an issue after this change. */
function listAfter(entry: KeptEntry | undefined): TriageStatus {
  if (entry?.status !== 'dismissed') return entry?.status ?? 'not-triaged';
  if (entry.isRequest) return 'dismiss-requested';
  if (entry.dismissalReason === 'false-positive') return 'dismissed-false-positive';
  return entry.dismissalReason === 'intentional' ? 'dismissed-intentional' : 'dismissed-other';
}

export function expectedList(trail: KeptTriage = []): TriageStatus {
  return listAfter(trail.findLast(({ status }) => status));
}

/** The status as the lists will show it, once they have caught up with the last changes that we know of. */
export function caughtUp(shown: TriageStatus, trail: KeptTriage, now: number): TriageStatus {
  const changes = trail.filter(({ status }) => status);
  const firstRecent = changes.findIndex(({ at }) => now - at < LIST_LAG_MS);
  if (firstRecent < 0) return shown;
  const earlierLists = [changes[firstRecent - 1], ...changes.slice(firstRecent)].map(listAfter);
  return earlierLists.includes(shown) ? expectedList(trail) : shown;
}

function statusOf(list: TriageStatus, trail: KeptTriage): Pick<Triage, 'status' | 'dismissalReason'> {
  if (list === 'not-triaged' || list === 'to-be-fixed') return { status: list, dismissalReason: undefined };
  if (list !== 'dismiss-requested') return { status: 'dismissed', dismissalReason: list.replace('dismissed-', '') };
  // Until an approver answers, the issue is as open as it was.
  return { status: lastOpenStatus(trail), dismissalReason: undefined };
}

export function triageOf(shown: Shown, trail: KeptTriage, now: number): Triage {
  const kept = triageFrom(trail);
  const list = caughtUp(shown.status, trail, now);
  const last = trail.findLast(({ status }) => status);
  const isAsKnown = [listAfter(last), listAfter(last && { ...last, isRequest: undefined })].includes(list);
  // When it was rejected is not known, and only that it was after the request matters.
  const wasRejected = last?.isRequest && (list === 'not-triaged' || list === 'to-be-fixed');
  const lastOwner = writing('owner', trail).at(-1);
  const isOwnerRecent = lastOwner !== undefined && now - lastOwner.at < LIST_LAG_MS;
  const owner = shown.owner === undefined || isOwnerRecent ? kept.owner : (shown.owner ?? undefined);
  return {
    ...kept,
    ...statusOf(list, trail),
    statusSetAt: isAsKnown ? kept.statusSetAt : wasRejected ? now : undefined,
    owner,
    touched: [...(last || !isAsKnown ? ['status' as const] : []), ...(lastOwner || owner ? ['owner' as const] : [])],
  };
}
