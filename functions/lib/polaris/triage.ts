import * as z from 'zod';
import type { Triage } from '../finding.ts';
import type { Change } from '../policy/change.ts';
import type { Polaris } from './api.ts';
import { ISSUE_ID, ISSUES_MEDIA_TYPE, ISSUES_PATH } from './findings.ts';
import { readAll } from './paging.ts';
import { timeOf, triagePropertySchema } from './read-finding.ts';
import { type Condition, filter, is, isIn, isNull } from './rsql.ts';

export interface Scope {
  projectId: string;
  branchId?: string;
}

/** Narrows a write to findings that nobody has changed since they were read. Undefined is no guard. */
export type Guard = Condition | undefined;

/** Whether an untriaged finding has the status `not-dismissed` or none at all is not documented. */
const UNTRIAGED = [is('triage:status', 'not-dismissed'), isNull('triage:status')];

/** The guards to try in turn. A later one is used only on findings that a fresh read shows unchanged. */
export function guardsFor(change: Change): Guard[] {
  if (change.kind === 'status') return UNTRIAGED;
  if (change.kind === 'dismiss')
    return change.from === 'to-be-fixed' ? [is('triage:status', 'to-be-fixed')] : UNTRIAGED;
  if (change.kind === 'withdraw') return [is('triage:status', 'dismissed')];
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
  return triage.comment === change.comment;
}

/** The key that a change is about, and its value. A dismissal goes without `status`, which Polaris refuses beside a reason. */
function mainProperty(change: Change): { key: string; value: string } {
  if (change.kind === 'status') return { key: 'status', value: 'to-be-fixed' };
  if (change.kind === 'dismiss') return { key: 'dismissal-reason', value: change.reason };
  if (change.kind === 'withdraw') return { key: 'status', value: 'not-dismissed' };
  if (change.kind === 'fixBy') return { key: 'fix-by', value: new Date(change.fixBy).toISOString() };
  if (change.kind === 'owner') return { key: 'owner', value: change.owner };
  return { key: 'comment', value: change.comment };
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

const transactionSchema = z.object({ latestTimestamp: z.string(), triageProperties: z.array(triagePropertySchema) });
type Written = { key: string; value: unknown };

async function writtenSince(polaris: Polaris, scope: Scope, id: string, since: number): Promise<Written[]> {
  const transactions = await readAll(polaris, {
    path: `${ISSUES_PATH}/${encodeURIComponent(id)}/triage-history`,
    mediaType: ISSUES_MEDIA_TYPE,
    paging: 'cursor',
    query: { projectId: scope.projectId, branchId: scope.branchId },
    read: (row) => transactionSchema.parse(row),
  });
  return transactions
    .filter(({ latestTimestamp }) => (timeOf(latestTimestamp) ?? Infinity) >= since)
    .flatMap(({ triageProperties }) => triageProperties.map(({ key, value }) => ({ key, value })));
}

/** What the triage history says of a change: nothing, that it was sent, or that the status was then set to something else. */
export async function traceOf(
  polaris: Polaris,
  scope: Scope,
  id: string,
  change: Change,
  since: number,
): Promise<'none' | 'sent' | 'reversed'> {
  const main = mainProperty(change);
  const same = (value: unknown): boolean =>
    value === main.value || (change.kind === 'fixBy' && timeOf(String(value)) === change.fixBy);
  const written = await writtenSince(polaris, scope, id, since);
  if (!written.some(({ key, value }) => key === main.key && same(value))) return 'none';
  const undone =
    change.kind === 'dismiss' && written.some(({ key, value }) => key === 'status' && value !== 'dismissed');
  return undone ? 'reversed' : 'sent';
}

/** Whether someone has taken the finding out of dismissal since then, or dismissed it anew. An approval is one dismissal. */
export async function redismissedSince(
  polaris: Polaris,
  scope: Scope,
  id: string,
  since: number,
  approvals: number,
): Promise<boolean> {
  const statuses = (await writtenSince(polaris, scope, id, since)).filter(({ key }) => key === 'status');
  return statuses.length > approvals || statuses.some(({ value }) => value !== 'dismissed');
}
