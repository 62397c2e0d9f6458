import * as z from 'zod';
import type { Finding, TrailEntry } from '../finding.ts';
import { timeOf } from '../time.ts';
import type { Polaris } from './api.ts';
import { ISSUES_MEDIA_TYPE, ISSUES_PATH, scopeOf } from './findings.ts';
import { readAll } from './paging.ts';
import { lookup, triagePropertySchema } from './read-finding.ts';

const transactionSchema = z.object({ latestTimestamp: z.string(), triageProperties: z.array(triagePropertySchema) });

function readEntry(row: unknown): TrailEntry {
  const { latestTimestamp, triageProperties } = transactionSchema.parse(row);
  const get = lookup(triageProperties);
  const reason = get('dismissal-reason');
  return {
    at: timeOf(latestTimestamp) ?? Infinity,
    status: get('status'),
    dismissalReason: reason === 'unset' ? undefined : reason,
    owner: get('owner'),
    fixBy: timeOf(get('fix-by')),
    comment: get('comment'),
  };
}

/** Every change to a finding's triage, oldest first. */
export async function readTrail(
  polaris: Polaris,
  finding: Pick<Finding, 'id' | 'project' | 'branch'>,
): Promise<TrailEntry[]> {
  const newestFirst = await readAll(polaris, {
    path: `${ISSUES_PATH}/${encodeURIComponent(finding.id)}/triage-history`,
    mediaType: ISSUES_MEDIA_TYPE,
    paging: 'cursor',
    query: scopeOf(finding),
    read: readEntry,
  });
  return newestFirst.toReversed().toSorted((a, b) => a.at - b.at);
}
