import * as z from 'zod';
import type { Finding, TrailEntry } from '../../model/finding.ts';
import { ServiceError } from '../../util/errors.ts';
import { groupBy } from '../../util/lists.ts';
import { SECOND_MS, timeOf } from '../../util/time.ts';
import type { Polaris } from './api.ts';
import { ISSUES_MEDIA_TYPE, ISSUES_PATH, scopeOf } from './findings.ts';
import { readAll } from './paging.ts';
import { lookup, type TriageProperty, triagePropertySchema } from './read-finding.ts';

const transactionSchema = z.object({ latestTimestamp: z.string(), triageProperties: z.array(triagePropertySchema) });

interface Transaction {
  at: number;
  properties: TriageProperty[];
}

function readTransaction(row: unknown): Transaction {
  const parsed = transactionSchema.safeParse(row).data;
  if (!parsed) throw new ServiceError('Polaris gave a triage history in a form that cannot be read.');
  return { at: timeOf(parsed.latestTimestamp) ?? Infinity, properties: parsed.triageProperties };
}

function entryOf(at: number, properties: TriageProperty[]): TrailEntry {
  const get = lookup(properties);
  const reason = get('dismissal-reason');
  return {
    at,
    status: get('status'),
    dismissalReason: reason === 'unset' ? undefined : reason,
    owner: get('owner'),
    fixBy: timeOf(get('fix-by')),
    comment: get('comment'),
  };
}

/** A row of the history may repeat properties that were set earlier, so each counts once, at its own time. */
function entriesOf(oldestFirst: Transaction[]): TrailEntry[] {
  const lastSeen = new Map<string, string>();
  return oldestFirst.flatMap(({ at, properties }) => {
    const changed = properties.filter(({ key, value, timestamp }) => {
      const state = JSON.stringify([value, timestamp]);
      // Without a time of its own, it may be a person who has set the same value again.
      const isRepeated = Boolean(timestamp) && lastSeen.get(key) === state;
      lastSeen.set(key, state);
      return !isRepeated;
    });
    const byTime = groupBy(changed, ({ timestamp }) => {
      const own = timeOf(timestamp) ?? at;
      return Math.abs(own - at) < SECOND_MS ? at : own;
    });
    return [...byTime].map(([time, alike]) => entryOf(time, alike));
  });
}

/** Every change to a finding's triage, oldest first. */
export async function readTriageHistory(
  polaris: Polaris,
  finding: Pick<Finding, 'id' | 'project' | 'branch'>,
): Promise<TrailEntry[]> {
  const newestFirst = await readAll(polaris, {
    path: `${ISSUES_PATH}/${encodeURIComponent(finding.id)}/triage-history`,
    mediaType: ISSUES_MEDIA_TYPE,
    paging: 'cursor',
    query: scopeOf(finding),
    read: readTransaction,
  });
  const byTime = (a: { at: number }, b: { at: number }): number => a.at - b.at;
  return entriesOf(newestFirst.toReversed().toSorted(byTime)).toSorted(byTime);
}
