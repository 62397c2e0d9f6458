import * as z from 'zod';
import type { Triage } from '../finding.ts';
import type { Change } from '../policy/change.ts';
import type { Polaris } from './api.ts';
import { ISSUE_ID, ISSUES_MEDIA_TYPE, ISSUES_PATH } from './findings.ts';
import { type Condition, filter, is, isIn, isNull } from './rsql.ts';

export interface Scope {
  projectId: string;
  branchId?: string;
}

/** Narrows a write to findings that nobody has changed since they were read. Undefined is no guard. */
export type Guard = Condition | undefined;

/** Whether an untriaged finding has a status at all is not documented, and the spec spells it in two ways. */
const UNTRIAGED = [is('triage:status', 'not-dismissed'), isNull('triage:status'), is('triage:status', 'not-reviewed')];

/** The guards to try in turn. A later one is used only on findings that a fresh read shows unchanged. */
export function guardsFor(change: Change): Guard[] {
  if (change.kind === 'status') return UNTRIAGED;
  if (change.kind === 'dismiss')
    return change.from === 'to-be-fixed' ? [is('triage:status', 'to-be-fixed')] : UNTRIAGED;
  if (change.kind === 'withdraw') return [is('triage:status', 'dismissed')];
  if (change.kind === 'undo' && change.back)
    return [is('triage:status', change.of === 'dismiss' ? 'dismissed' : 'to-be-fixed')];
  if (change.kind === 'fixBy') return [is('derived:fix-by-status', 'not-set')];
  // A filter on the owner is documented but has not been seen to work in a triage call.
  if (change.kind === 'owner') return [isNull('triage:owner'), undefined];
  return [undefined];
}

/** Whether a finding is in the state that the change's guard asks for. */
export function stillOpenTo(change: Change, triage: Triage): boolean {
  if (change.kind === 'status') return triage.status === 'not-triaged';
  if (change.kind === 'dismiss') return triage.status === change.from;
  if (change.kind === 'withdraw') return triage.status === 'dismissed';
  if (change.kind === 'undo' && change.back)
    return triage.status === (change.of === 'dismiss' ? 'dismissed' : 'to-be-fixed');
  if (change.kind === 'fixBy' || change.kind === 'owner') return triage[change.kind] === undefined;
  return true;
}

/** Whether a finding looks as the change would leave it. */
export function shows(change: Change, triage: Triage): boolean {
  if (change.kind === 'status') return triage.status === 'to-be-fixed';
  if (change.kind === 'dismiss') return triage.status === 'dismissed' && triage.dismissalReason === change.reason;
  if (change.kind === 'withdraw') return triage.status !== 'dismissed';
  if (change.kind === 'fixBy') return triage.fixBy === change.fixBy;
  if (change.kind === 'owner') return triage.owner === change.owner;
  if (change.kind === 'undo')
    return change.of === 'owner' || change.of === 'fixBy'
      ? triage[change.of] === undefined
      : triage.status === change.back;
  return triage.comment === change.comment;
}

/** The key that a change is about, and its value. A dismissal goes without `status`, which Polaris refuses beside a reason. */
function mainProperty(change: Change): { key: string; value: string | null } {
  if (change.kind === 'status') return { key: 'status', value: 'to-be-fixed' };
  if (change.kind === 'dismiss') return { key: 'dismissal-reason', value: change.reason };
  if (change.kind === 'withdraw') return { key: 'status', value: 'not-dismissed' };
  if (change.kind === 'fixBy') return { key: 'fix-by', value: new Date(change.fixBy).toISOString() };
  if (change.kind === 'owner') return { key: 'owner', value: change.owner };
  if (change.kind !== 'undo') return { key: 'comment', value: change.comment };
  if (change.back) return { key: 'status', value: change.back === 'to-be-fixed' ? change.back : 'not-dismissed' };
  return { key: change.of === 'owner' ? 'owner' : 'fix-by', value: null };
}

/** Applies one change to the given findings, and returns how many Polaris says it reached. */
export async function sendTriage(
  polaris: Polaris,
  scope: Scope,
  ids: string[],
  change: Change,
  guard: Guard,
): Promise<number> {
  if (ids.length === 0) return 0;
  const main = mainProperty(change);
  const comment = main.key !== 'comment' && change.comment ? [{ key: 'comment', value: change.comment }] : [];
  const { count } = await polaris.http({
    method: 'POST',
    path: `${ISSUES_PATH}/_actions/triage`,
    mediaType: ISSUES_MEDIA_TYPE,
    query: { projectId: scope.projectId, branchId: scope.branchId },
    body: { filter: filter(isIn(ISSUE_ID, ids), guard), triageProperties: [main, ...comment] },
    repeatable: false,
    schema: z.object({ count: z.int() }),
  });
  return count;
}
