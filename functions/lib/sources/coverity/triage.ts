/** Coverity's triage: its values, how an issue's present triage is worked out, and the one call that writes it. */

import * as z from 'zod';
import type { KeptTriage, TriageEvent } from '../../ledger/sources.ts';
import type { Change } from '../../model/change.ts';
import type { Triage } from '../../model/finding.ts';
import { UnknownOutcome } from '../../model/source.ts';
import { hasStatus, wasRefused } from '../../util/errors.ts';
import { MINUTE_MS } from '../../util/time.ts';
import { triageFrom } from '../shared/kept-triage.ts';
import { ACCEPT, type CoverityContext } from './api.ts';
import type { TriageStatus } from './issues.ts';
import { coverityProjectId } from './projects.ts';

/** Null clears a field. */
type TriageValues = Partial<Record<'DISMISS' | 'OWNER' | 'COMMENTARY', string | null>>;

/** The fields of Coverity's triage in which a write can overrule a person. */
export type Field = 'status' | 'owner';

const STATUSES: Record<string, Pick<TriageEvent, 'status' | 'dismissalReason'>> = {
  NOT_DISMISSED: { status: 'not-triaged' },
  TO_BE_FIXED: { status: 'to-be-fixed' },
  DISMISSED_FALSE_POSITIVE: { status: 'dismissed', dismissalReason: 'false-positive' },
  DISMISSED_INTENTIONAL: { status: 'dismissed', dismissalReason: 'intentional' },
  DISMISSED_OTHER: { status: 'dismissed', dismissalReason: 'other' },
};

export function statusNamed(value: string | null | undefined): Pick<TriageEvent, 'status' | 'dismissalReason'> {
  const guess = value?.startsWith('DISMISSED') ? 'DISMISSED_OTHER' : 'NOT_DISMISSED';
  return STATUSES[value ?? ''] ?? STATUSES[guess] ?? {};
}

/** What Coverity can store of a change. A deadline is not among it. */
function valuesOf({ status, dismissalReason, owner, clears, comment }: TriageEvent): TriageValues {
  const named = Object.entries(STATUSES).find(
    ([, one]) => one.status === status && one.dismissalReason === dismissalReason,
  );
  return { DISMISS: named?.[0], OWNER: clears === 'owner' ? null : owner, COMMENTARY: comment };
}

export function fieldOf(change: Change): Field | undefined {
  const kind = change.kind === 'undo' ? change.of : change.kind;
  if (kind === 'status' || kind === 'dismiss' || kind === 'withdraw') return 'status';
  return kind === 'owner' ? 'owner' : undefined;
}

/** What an event sets a field to, or undefined if it leaves the field alone. */
export function valueIn(event: TriageEvent, field: Field): string | null | undefined {
  return valuesOf(event)[field === 'status' ? 'DISMISS' : 'OWNER'];
}

export function writing(field: Field, kept: TriageEvent[]): TriageEvent[] {
  return kept.filter((event) => valueIn(event, field) !== undefined);
}

/** The status that an issue had before it was dismissed, or before that was asked for. */
export function lastOpenStatus(kept: TriageEvent[]): NonNullable<TriageEvent['status']> {
  return kept.findLast(({ status }) => status && status !== 'dismissed')?.status ?? 'not-triaged';
}

// A list tells an issue's triage status and no more. The ledger adds the deadline, and what we know of the issue's
// history: our own writes, and the histories that we have read. Where the two disagree, a person has been at work.

/** How long the lists may take to show a write. It is not documented. */
const LIST_LAG_MS = 2 * MINUTE_MS;

/** What the lists say of an issue. `owner` is null if it has none, and undefined if owners were not read. */
interface ListedTriage {
  status: TriageStatus;
  owner?: string | null;
}

/** The list that holds an issue after this change. */
function listAfter(event: TriageEvent | undefined): TriageStatus {
  if (event?.status !== 'dismissed') return event?.status ?? 'not-triaged';
  if (event.isRequest) return 'dismiss-requested';
  if (event.dismissalReason === 'false-positive') return 'dismissed-false-positive';
  return event.dismissalReason === 'intentional' ? 'dismissed-intentional' : 'dismissed-other';
}

export function expectedList(kept: KeptTriage = []): TriageStatus {
  return listAfter(kept.findLast(({ status }) => status));
}

/** The issue's status as the lists will show it, once they have caught up with the last changes that we know of. */
export function caughtUp(shown: TriageStatus, kept: KeptTriage, now: number): TriageStatus {
  const changes = kept.filter(({ status }) => status);
  const firstRecent = changes.findIndex(({ at }) => now - at < LIST_LAG_MS);
  if (firstRecent < 0) return shown;
  const earlierLists = [changes[firstRecent - 1], ...changes.slice(firstRecent)].map(listAfter);
  return earlierLists.includes(shown) ? expectedList(kept) : shown;
}

function statusOf(list: TriageStatus, kept: KeptTriage): Pick<Triage, 'status' | 'dismissalReason'> {
  if (list === 'not-triaged' || list === 'to-be-fixed') return { status: list, dismissalReason: undefined };
  if (list !== 'dismiss-requested') return { status: 'dismissed', dismissalReason: list.replace('dismissed-', '') };
  // Until an approver decides, the issue keeps its last open status.
  return { status: lastOpenStatus(kept), dismissalReason: undefined };
}

export function triageOf(shown: ListedTriage, kept: KeptTriage, now: number): Triage {
  const known = triageFrom(kept);
  const list = caughtUp(shown.status, kept, now);
  const last = kept.findLast(({ status }) => status);
  const isAsKnown = [listAfter(last), listAfter(last && { ...last, isRequest: undefined })].includes(list);
  // The time of a rejection is not known. `now` will do, since only its order after the request matters.
  const wasRejected = last?.isRequest && (list === 'not-triaged' || list === 'to-be-fixed');
  const lastOwner = writing('owner', kept).at(-1);
  const isOwnerRecent = lastOwner !== undefined && now - lastOwner.at < LIST_LAG_MS;
  const owner = shown.owner === undefined || isOwnerRecent ? known.owner : (shown.owner ?? undefined);
  return {
    ...known,
    ...statusOf(list, kept),
    statusSetAt: isAsKnown ? known.statusSetAt : wasRejected ? now : undefined,
    owner,
    touched: [...(last || !isAsKnown ? ['status' as const] : []), ...(lastOwner || owner ? ['owner' as const] : [])],
  };
}

const responseSchema = z.object({
  data: z.object({ attributes: z.object({ 'dismissal-status': z.string().nullish() }).nullish() }).nullish(),
  meta: z.object({ succeeded: z.number(), failed: z.number().optional() }).nullish(),
});

export interface Sent {
  /** How many of the issues took the values. Coverity does not say which. */
  succeeded: number;
  /** Whether a dismissal waits for an approver, if the response tells. */
  isRequest: boolean | undefined;
}

export async function sendTriage(
  { coverity, project }: CoverityContext,
  targets: { issueKey: string }[],
  event: TriageEvent,
): Promise<Sent> {
  const attributes = {
    'project-id': coverityProjectId(project.id),
    'issue-keys': targets.map(({ issueKey }) => issueKey),
    'triage-values': valuesOf(event),
  };
  const send = (mediaType: string): Promise<z.infer<typeof responseSchema>> =>
    coverity.http({
      method: 'POST',
      path: '/api/triage-command/v1/triage-issues',
      body: { data: { type: 'triage-issues', attributes } },
      mediaType,
      accept: ACCEPT,
      schema: responseSchema,
    });
  try {
    const { data, meta } = await send(coverity.bodyType).catch((error: unknown) => {
      if (!hasStatus(error, 415)) throw error;
      coverity.bodyType = 'application/json';
      return send(coverity.bodyType);
    });
    const approval = data?.attributes?.['dismissal-status'];
    return { succeeded: meta?.succeeded ?? targets.length, isRequest: approval ? approval === 'REQUESTED' : undefined };
  } catch (error) {
    throw wasRefused(error) ? error : new UnknownOutcome('The call may have been made.', { cause: error });
  }
}
