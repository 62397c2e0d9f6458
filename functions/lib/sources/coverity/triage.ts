/** Coverity's triage: its values, how an issue's present triage is worked out, and the one call that writes it. */

import * as z from 'zod';
import type { KeptEntry, KeptTriage } from '../../ledger/sources.ts';
import type { Change } from '../../model/change.ts';
import type { Triage } from '../../model/finding.ts';
import type { Project } from '../../model/project.ts';
import { UnknownOutcome } from '../../model/source.ts';
import { ServiceError, wasRefused } from '../../util/errors.ts';
import { MINUTE_MS } from '../../util/time.ts';
import { triageFrom } from '../shared/kept-triage.ts';
import { ACCEPT, type Coverity } from './api.ts';
import type { TriageStatus } from './issues.ts';
import { coverityProjectId } from './projects.ts';

/** Null clears a field. */
export type TriageValues = Partial<Record<'DISMISS' | 'OWNER' | 'COMMENTARY', string | null>>;

/** The fields of Coverity's triage in which a write can overrule a person. */
export type Field = 'status' | 'owner';

const STATUSES: Record<string, Pick<KeptEntry, 'status' | 'dismissalReason'>> = {
  NOT_DISMISSED: { status: 'not-triaged' },
  TO_BE_FIXED: { status: 'to-be-fixed' },
  DISMISSED_FALSE_POSITIVE: { status: 'dismissed', dismissalReason: 'false-positive' },
  DISMISSED_INTENTIONAL: { status: 'dismissed', dismissalReason: 'intentional' },
  DISMISSED_OTHER: { status: 'dismissed', dismissalReason: 'other' },
};

export function statusNamed(value: string | null | undefined): Pick<KeptEntry, 'status' | 'dismissalReason'> {
  const guess = value?.startsWith('DISMISSED') ? 'DISMISSED_OTHER' : 'NOT_DISMISSED';
  return STATUSES[value ?? ''] ?? STATUSES[guess] ?? {};
}

/** What Coverity can store of a change. A deadline is not among it. */
export function valuesOf({ status, dismissalReason, owner, clears, comment }: KeptEntry): TriageValues {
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

/** What an entry sets a field to, or undefined if it leaves the field alone. */
export function valueIn(entry: KeptEntry, field: Field): string | null | undefined {
  return valuesOf(entry)[field === 'status' ? 'DISMISS' : 'OWNER'];
}

export function writing(field: Field, trail: KeptEntry[]): KeptEntry[] {
  return trail.filter((entry) => valueIn(entry, field) !== undefined);
}

/** The status that an issue had before it was dismissed, or before that was asked for. */
export function lastOpenStatus(trail: KeptEntry[]): NonNullable<KeptEntry['status']> {
  return trail.findLast(({ status }) => status && status !== 'dismissed')?.status ?? 'not-triaged';
}

// A list tells an issue's triage status and no more. The ledger adds the deadline, and what we know of the issue's
// history: our own writes, and the histories that we have read. Where the two disagree, a person has been at work.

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

/** The issue's status as the lists will show it, once they have caught up with the last changes that we know of. */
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

const answerSchema = z.object({
  data: z.object({ attributes: z.object({ 'dismissal-status': z.string().nullish() }).nullish() }).nullish(),
  meta: z.object({ succeeded: z.number(), failed: z.number().optional() }).nullish(),
});

export interface Sent {
  /** How many of the issues took the values. It does not say which. */
  succeeded: number;
  /** Whether a dismissal waits for an approver, if the answer tells. */
  isRequest: boolean | undefined;
}

export async function sendTriage(
  coverity: Coverity,
  project: Project,
  issueKeys: string[],
  values: TriageValues,
): Promise<Sent> {
  const attributes = { 'project-id': coverityProjectId(project.id), 'issue-keys': issueKeys, 'triage-values': values };
  const send = (mediaType: string): Promise<z.infer<typeof answerSchema>> =>
    coverity.http({
      method: 'POST',
      path: '/api/triage-command/v1/triage-issues',
      body: { data: { type: 'triage-issues', attributes } },
      mediaType,
      accept: ACCEPT,
      repeatable: false,
      schema: answerSchema,
    });
  try {
    const { data, meta } = await send(coverity.bodyType).catch((error: unknown) => {
      if (!(error instanceof ServiceError) || error.status !== 415) throw error;
      coverity.bodyType = 'application/json';
      return send(coverity.bodyType);
    });
    const approval = data?.attributes?.['dismissal-status'];
    return {
      succeeded: meta?.succeeded ?? issueKeys.length,
      isRequest: approval ? approval === 'REQUESTED' : undefined,
    };
  } catch (error) {
    throw wasRefused(error) ? error : new UnknownOutcome('The call may have been made.', { cause: error });
  }
}
