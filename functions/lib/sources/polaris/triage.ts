import * as z from 'zod';
import type { Change } from '../../model/change.ts';
import type { Lessons } from '../../ledger/learned.ts';
import { isBadRequest } from '../../util/errors.ts';
import { filter, isIn } from '../../util/rsql.ts';
import type { Polaris } from './api.ts';
import { ISSUE_ID, ISSUES_MEDIA_TYPE, ISSUES_PATH } from './findings.ts';
import type { Guard } from './guards.ts';
import { listOccurrenceIds } from './occurrences.ts';

export interface Scope {
  projectId: string;
  branchId?: string;
}

/** The spec lists both ids as filter keys, but names only the occurrence's for the triage call. */
export type Selector = NonNullable<Lessons['triageSelector']>;

export function otherSelector(selector: Selector): Selector {
  return selector === 'issue' ? 'occurrence' : 'issue';
}

export function refusesFilter(error: unknown): boolean {
  return isBadRequest(error) && /issue-id|occurrence-id|filter|selector/i.test(error.message);
}

/** The findings that one triage call is aimed at. */
export interface Target {
  scope: Scope;
  ids: string[];
  selector: Selector;
  guard: Guard;
}

interface Property {
  key: string;
  value: string | null;
}

/** The key that a change is about, and its value. */
function mainProperty(change: Change): Property {
  if (change.kind === 'status') return { key: 'status', value: 'to-be-fixed' };
  if (change.kind === 'dismiss') return { key: 'dismissal-reason', value: change.reason };
  if (change.kind === 'withdraw') return { key: 'status', value: 'not-dismissed' };
  if (change.kind === 'fixBy') return { key: 'fix-by', value: new Date(change.fixBy).toISOString() };
  if (change.kind === 'owner') return { key: 'owner', value: change.owner };
  if (change.kind !== 'undo') return { key: 'comment', value: change.comment };
  if (change.back) return { key: 'status', value: change.back === 'to-be-fixed' ? change.back : 'not-dismissed' };
  return { key: change.of === 'owner' ? 'owner' : 'fix-by', value: null };
}

/** What some tenants want beside a change: a comment for the approver, or the status beside a dismissal's reason. */
function additionTo(change: Change): { property: Property; lesson: keyof Lessons } | undefined {
  if (change.kind === 'dismiss')
    return { property: { key: 'status', value: 'dismissed' }, lesson: 'dismissalNeedsStatus' };
  if (change.comment !== undefined || (change.kind !== 'status' && change.kind !== 'fixBy')) return undefined;
  const what = change.kind === 'fixBy' ? `fix by ${new Date(change.fixBy).toISOString()}` : 'to be fixed';
  return {
    property: { key: 'comment', value: `Requested by the polaris-triage policy: ${what}.` },
    lesson: 'triageNeedsComment',
  };
}

/** Returns Polaris's count, which under the occurrence selector may be of occurrences. */
async function post(
  polaris: Polaris,
  { scope, ids, selector, guard }: Target,
  properties: Property[],
): Promise<number> {
  const selected = selector === 'issue' ? ids : await listOccurrenceIds(polaris, scope, ids);
  if (selected.length === 0) return 0;
  const { count } = await polaris.http({
    method: 'POST',
    path: `${ISSUES_PATH}/_actions/triage`,
    mediaType: ISSUES_MEDIA_TYPE,
    query: { projectId: scope.projectId, branchId: scope.branchId },
    body: {
      filter: filter(isIn(selector === 'issue' ? ISSUE_ID : 'occurrence:occurrence-id', selected), guard),
      triageProperties: properties,
    },
    repeatable: false,
    schema: z.object({ count: z.int() }),
  });
  return count;
}

/** Applies one change in the form that the tenant takes, and returns how many findings Polaris says it reached. */
export async function sendTriage(polaris: Polaris, target: Target, change: Change): Promise<number> {
  const main = mainProperty(change);
  const plain = [
    main,
    ...(main.key !== 'comment' && change.comment ? [{ key: 'comment', value: change.comment }] : []),
  ];
  const addition = additionTo(change);
  if (!addition) return post(polaris, target, plain);
  const send = (isAdded: boolean): Promise<number> =>
    post(polaris, target, isAdded ? [...plain, addition.property] : plain);
  const wasNeeded = (await polaris.learned.recall())[addition.lesson] === true;
  try {
    return await send(wasNeeded);
  } catch (error) {
    if (!isBadRequest(error)) throw error;
    // If both forms are refused, the first refusal says why, unless the second got as far as the filter.
    const count = await send(!wasNeeded).catch((second: unknown) => {
      throw isBadRequest(second) && !refusesFilter(second) ? error : second;
    });
    if (/comment|reason|approv|status/i.test(error.message))
      await polaris.learned.remember({ [addition.lesson]: !wasNeeded });
    return count;
  }
}

/**
 * Whether a call aimed like this reaches its finding. It sends only a comment, which no approval workflow holds, and
 * an empty one where the finding has none that this would clear.
 */
export async function isReachable(polaris: Polaris, target: Target, hasComment: boolean): Promise<boolean> {
  const condition = target.guard ? ` where ${filter(target.guard)}` : '';
  const text = `polaris-triage checked at ${new Date().toISOString()} that its calls reach this finding${condition}.`;
  for (const value of hasComment ? [text] : [null, text]) {
    try {
      // Clearing a comment that is not there may count 0, or be refused.
      if ((await post(polaris, target, [{ key: 'comment', value }])) > 0) return true;
    } catch (error) {
      if (!isBadRequest(error)) throw error;
    }
  }
  return false;
}
