/** Polaris's triage call: its approval workflows, its request, and the users who can own a finding. */

import * as z from 'zod';
import type { Lessons } from '../../ledger/learned.ts';
import type { Change } from '../../model/change.ts';
import { fallbackIf, isBadRequest, mayConcernOneItem, ServiceError } from '../../util/errors.ts';
import { type Condition, filter, is, isIn } from '../../util/rsql.ts';
import { sameText } from '../../util/text.ts';
import { findingsList, type Polaris, readAll } from './api.ts';
import { ISSUE_ID, ISSUES } from './findings.ts';
import { listOccurrenceIds } from './ticket-details.ts';

/** Narrows a write to findings that nobody has changed since they were read. Undefined is no guard. */
export type Guard = Condition | undefined;

const settingsSchema = z.object({
  approval_required: z.object({ issues: z.array(z.string()).nullish() }).nullish(),
});

/** The name of a change in the settings of an approval workflow, if one can hold it. */
export function approvalName(change: Change): string | undefined {
  if (change.kind === 'dismiss') return `dismissed-${change.reason}`;
  if (change.kind === 'fixBy') return 'fix-by';
  return change.kind === 'status' ? 'to-be-fixed' : undefined;
}

/** False only if the project's settings say that this change needs no approval. Not every token may read them. */
export async function mayNeedApproval(polaris: Polaris, projectId: string, change: Change): Promise<boolean> {
  const { path, mediaType } = findingsList('triage-workflow-settings', 'triage-workflow-settings/project');
  const settings = await polaris
    .http({ path, mediaType, query: { id: projectId }, schema: settingsSchema })
    .catch(fallbackIf(mayConcernOneItem, undefined));
  return settings?.approval_required?.issues?.includes(approvalName(change) ?? '') ?? true;
}

/** The spec lists both ids as filter keys, but names only the occurrence's for the triage call. */
type Selector = NonNullable<Lessons['triageSelector']>;

export function refusesFilter(error: unknown): boolean {
  return isBadRequest(error) && /issue-id|occurrence-id|filter|selector/i.test(error.message);
}

export interface Target {
  scope: { projectId: string; branchId?: string };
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
  const value = `Requested by the polaris-triage policy: ${what}.`;
  return { property: { key: 'comment', value }, lesson: 'triageNeedsComment' };
}

/** Returns Polaris's count, which under the occurrence selector may be of occurrences. */
async function post(
  polaris: Polaris,
  { scope, ids, selector, guard }: Target,
  properties: Property[],
): Promise<number> {
  const selected = selector === 'issue' ? ids : await listOccurrenceIds(polaris, scope, ids);
  if (selected.length === 0) return 0;
  const key = selector === 'issue' ? ISSUE_ID : 'occurrence:occurrence-id';
  const { count } = await polaris.http({
    method: 'POST',
    path: `${ISSUES.path}/_actions/triage`,
    mediaType: ISSUES.mediaType,
    query: scope,
    body: { filter: filter(isIn(key, selected), guard), triageProperties: properties },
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
 * Whether a call with this target reaches its finding. The trial sends only a comment, which no approval workflow holds, and
 * first an empty comment, unless that would clear one that the finding has.
 */
export async function isReachable(polaris: Polaris, target: Target, hasComment: boolean): Promise<boolean> {
  const condition = target.guard ? ` where ${filter(target.guard)}` : '';
  const text = `polaris-triage checked at ${new Date().toISOString()} that its calls reach this finding${condition}.`;
  for (const value of hasComment ? [text] : [null, text]) {
    // Clearing a comment that is not there may count 0, or be refused.
    const count = await post(polaris, target, [{ key: 'comment', value }]).catch(fallbackIf(isBadRequest, 0));
    if (count > 0) return true;
  }
  return false;
}

const userSchema = z.object({ id: z.string(), email: z.string(), enabled: z.boolean().optional() });
type User = z.infer<typeof userSchema>;

/** The id of the enabled user who has this address. */
export async function findUser(polaris: Polaris, address: string): Promise<string | undefined> {
  const list = (_filter?: string): Promise<(User | undefined)[]> =>
    readAll(polaris, {
      path: '/api/auth/users',
      // No spec covers this list, and clients spell its media type in two ways.
      mediaType: '*/*',
      paging: 'offset',
      query: { _filter },
      read: (row) => userSchema.safeParse(row).data,
    });
  const isWanted = (user: User | undefined): boolean => user?.enabled !== false && sameText(user?.email ?? '', address);
  const filtered = await list(filter(is('email', address))).catch(fallbackIf(isBadRequest, []));
  // The filter may mind case, or not be understood, so only the whole list shows that there is nobody.
  const users = filtered.some(isWanted) ? filtered : await list();
  if (!users.some(Boolean)) throw new ServiceError('Polaris lists no user with an address to this token.');
  return users.find(isWanted)?.id.toLowerCase();
}
