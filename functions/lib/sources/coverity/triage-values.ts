/** Our changes in the words of Coverity's triage, and back. */
import type { Change } from '../../model/change.ts';
import type { KeptEntry } from '../../ledger/sources.ts';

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
