/** An issue's triage history, at one request for each issue. */
import * as z from 'zod';
import type { KeptEntry, KeptTriage } from '../../model/kept-triage.ts';
import type { Project } from '../../model/project.ts';
import { CLOCK_SLACK_MS } from '../../policy/ownership.ts';
import { ServiceError } from '../../util/errors.ts';
import { timeOf } from '../../util/time.ts';
import type { Coverity } from './api.ts';
import { coverityProjectId } from './ids.ts';
import { pageOf, readPages } from './paging.ts';
import { type Field, statusNamed, writing } from './triage-values.ts';

const HISTORY_PAGE_SIZE = 100;

const itemSchema = z.object({
  attributes: z.object({
    timestamp: z.string().transform(timeOf).pipe(z.number()),
    'dismissal-status': z.string().nullish(),
    'triage-history-values': z.array(z.object({ 'attribute-semantic-id': z.string(), value: z.unknown().optional() })),
  }),
});
type Item = z.infer<typeof itemSchema>['attributes'];

/** `earlier` is the history before the item. */
function entryOf(item: Item, earlier: KeptEntry[]): KeptEntry {
  const values = new Map(
    item['triage-history-values'].map((one) => [
      one['attribute-semantic-id'],
      typeof one.value === 'string' && one.value ? one.value : undefined,
    ]),
  );
  const entry: KeptEntry = { at: item.timestamp, comment: values.get('COMMENTARY'), owner: values.get('OWNER') };
  if (values.has('OWNER') && entry.owner === undefined) entry.clears = 'owner';
  const approval = item['dismissal-status'];
  const last = earlier.findLast(({ status }) => status);
  // An approver's answer may or may not repeat the status that was asked for.
  if (last?.isRequest && approval === 'USER_REJECTED')
    return {
      ...entry,
      status: earlier.findLast(({ status }) => status && status !== 'dismissed')?.status ?? 'not-triaged',
    };
  if (last?.isRequest && approval === 'USER_APPROVED')
    return { ...entry, status: 'dismissed', dismissalReason: last.dismissalReason };
  if (!values.has('DISMISS')) return entry;
  const status = statusNamed(values.get('DISMISS'));
  return { ...entry, ...status, ...(status.status === 'dismissed' && approval === 'REQUESTED' && { isRequest: true }) };
}

/** Oldest first. */
export async function readHistory(coverity: Coverity, project: Project, issueKey: string): Promise<KeptTriage> {
  const query = {
    'filter[triage-history-items][project-id][$eq]': coverityProjectId(project.id),
    'filter[triage-history-items][issue-key][$eq]': issueKey,
  };
  const list = {
    path: '/api/triage-query/v1/triage-history-items',
    query,
    schema: pageOf(itemSchema),
    pageSize: HISTORY_PAGE_SIZE,
  };
  const pages = await readPages(coverity, list).catch((error: unknown) => {
    // An issue that nobody has triaged may have no history to be found.
    if (error instanceof ServiceError && error.status === 404) return [];
    throw error;
  });
  // The newest comes first, which also orders items of the same moment.
  const items = pages.flatMap(({ data }) => data.map(({ attributes }) => attributes)).toReversed();
  const history: KeptTriage = [];
  for (const item of items.toSorted((a, b) => a.timestamp - b.timestamp)) history.push(entryOf(item, history));
  return history;
}

/** Coverity's history of an issue, together with the deadlines that only the ledger has. */
export function withDeadlines(history: KeptTriage, kept: KeptTriage): KeptTriage {
  const deadlines = kept.filter(({ fixBy, clears }) => fixBy !== undefined || clears === 'fixBy');
  return [...history, ...deadlines.map(({ at, fixBy, clears }) => ({ at, fixBy, clears }))].toSorted(
    (a, b) => a.at - b.at,
  );
}

/** Whether a history shows a write to a field of which the ledger knows nothing. */
export function hasNews(field: Field, history: KeptTriage, kept: KeptTriage): boolean {
  const [theirs, ours] = [writing(field, history), writing(field, kept)];
  return theirs.length > ours.length || (theirs.at(-1)?.at ?? 0) > (ours.at(-1)?.at ?? 0) + CLOCK_SLACK_MS;
}
