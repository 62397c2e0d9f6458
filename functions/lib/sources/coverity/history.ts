/** An issue's triage history, at one request for each issue. */
import * as z from 'zod';
import type { KeptTriage, TriageEvent } from '../../ledger/sources.ts';
import type { Project } from '../../model/project.ts';
import { CLOCK_SLACK_MS } from '../../policy/ownership.ts';
import { fallbackIf, isNotFound } from '../../util/errors.ts';
import { timeOf } from '../../util/time.ts';
import { pageOf, readPages, type Coverity } from './api.ts';
import { coverityProjectId } from './projects.ts';
import { lastOpenStatus, statusNamed, writing, type Field } from './triage.ts';

const HISTORY_PAGE_SIZE = 100;

const textOrNothing = z.string().min(1).optional().catch(undefined);

const itemSchema = z.object({
  attributes: z.object({
    timestamp: z.string().transform(timeOf).pipe(z.number()),
    'dismissal-status': z.string().nullish(),
    'triage-history-values': z.array(
      z.object({ 'attribute-semantic-id': z.string(), value: textOrNothing, 'display-value': textOrNothing }),
    ),
  }),
});
type Item = z.infer<typeof itemSchema>['attributes'];

function eventOf(item: Item): TriageEvent {
  const [status, owner, comment] = ['DISMISS', 'OWNER', 'COMMENTARY'].map((name) =>
    item['triage-history-values'].find((one) => one['attribute-semantic-id'] === name),
  );
  const event: TriageEvent = { at: item.timestamp, comment: comment?.value ?? comment?.['display-value'] };
  if (owner) Object.assign(event, owner.value ? { owner: owner.value } : { clears: 'owner' });
  if (status) Object.assign(event, statusNamed(status.value));
  return event.status === 'dismissed' && item['dismissal-status'] === 'REQUESTED'
    ? { ...event, isRequest: true }
    : event;
}

/** An approver's verdict may or may not repeat the status that was asked for. An approved request stays its requester's change. */
function withItem(history: KeptTriage, item: Item): KeptTriage {
  const event = eventOf(item);
  const last = history.findLast(({ status }) => status);
  const verdict = last?.isRequest && item['dismissal-status'];
  const withoutStatus = { ...event, status: undefined, dismissalReason: undefined };
  if (verdict === 'USER_APPROVED')
    return [...history.map((one) => (one === last ? { ...one, isRequest: undefined } : one)), withoutStatus];
  if (verdict !== 'USER_REJECTED') return [...history, event];
  return [...history, { ...withoutStatus, status: lastOpenStatus(history) }];
}

/** Oldest first. */
export async function readHistory(coverity: Coverity, project: Project, issueKey: string): Promise<KeptTriage> {
  const query = {
    'filter[triage-history-items][project-id][$eq]': coverityProjectId(project.id),
    'filter[triage-history-items][issue-key][$eq]': issueKey,
  };
  const path = '/api/triage-query/v1/triage-history-items';
  const list = { path, query, schema: pageOf(itemSchema), pageSize: HISTORY_PAGE_SIZE };
  // An issue that nobody has triaged may have no history to be found.
  const pages = await readPages(coverity, list).catch(fallbackIf(isNotFound, []));
  // The newest comes first, which also orders items of the same moment.
  const items = pages.flatMap(({ data }) => data.map(({ attributes }) => attributes)).toReversed();
  return items.toSorted((a, b) => a.timestamp - b.timestamp).reduce(withItem, []);
}

/** Coverity's history of an issue, together with the deadlines that only the ledger has. */
export function withDeadlines(history: KeptTriage, kept: KeptTriage): KeptTriage {
  const deadlines = kept.filter(({ fixBy, clears }) => fixBy !== undefined || clears === 'fixBy');
  return [...history, ...deadlines.map(({ at, fixBy, clears }) => ({ at, fixBy, clears }))].toSorted(
    (a, b) => a.at - b.at,
  );
}

/** Whether a history shows a write to a field of which the ledger knows nothing. */
export function hasUnknownChange(field: Field, history: KeptTriage, kept: KeptTriage): boolean {
  const [theirs, ours] = [writing(field, history), writing(field, kept)];
  return theirs.length > ours.length || (theirs.at(-1)?.at ?? 0) > (ours.at(-1)?.at ?? 0) + CLOCK_SLACK_MS;
}
