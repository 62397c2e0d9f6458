/** A finding's two histories in Polaris: the changes to its triage, and the scans in which it came and went. */

import * as z from 'zod';
import type { Detection, Finding, TriageWrite } from '../../model/finding.ts';
import { branchesOf, type Project } from '../../model/project.ts';
import { fallbackIf, isNotFound, ServiceError } from '../../util/errors.ts';
import { groupBy } from '../../util/lists.ts';
import { SECOND_MS, timeOf } from '../../util/time.ts';
import { findingsList, readAll, type Polaris } from './api.ts';
import { ISSUES, scopeOf } from './findings.ts';
import { lookup, triagePropertySchema, type TriageProperty } from './read-finding.ts';

type FindingOnBranch = Pick<Finding, 'id' | 'project' | 'branch'>;

const transactionSchema = z.object({ latestTimestamp: z.string(), triageProperties: z.array(triagePropertySchema) });

function readTransaction(row: unknown): { at: number; properties: TriageProperty[] } {
  const parsed = transactionSchema.safeParse(row).data;
  if (!parsed) throw new ServiceError('Polaris gave a triage history in a form that cannot be read.');
  return { at: timeOf(parsed.latestTimestamp) ?? Infinity, properties: parsed.triageProperties };
}

function entryOf(at: number, properties: TriageProperty[]): TriageWrite {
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
function entriesOf(oldestFirst: ReturnType<typeof readTransaction>[]): TriageWrite[] {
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
export async function readTriageHistory(polaris: Polaris, finding: FindingOnBranch): Promise<TriageWrite[]> {
  const newestFirst = await readAll(polaris, {
    ...findingsList('issues', `issues/${encodeURIComponent(finding.id)}/triage-history`),
    query: scopeOf(finding),
    read: readTransaction,
  });
  const byTime = (a: { at: number }, b: { at: number }): number => a.at - b.at;
  return entriesOf(newestFirst.toReversed().toSorted(byTime)).toSorted(byTime);
}

const historySchema = z.object({
  history: z.array(z.object({ eventType: z.string().optional(), date: z.string().optional() })),
});

/** When a finding came and went on one branch, oldest first. */
export async function readDetections(polaris: Polaris, finding: FindingOnBranch): Promise<Detection[]> {
  const { history } = await polaris.http({
    path: `${ISSUES.path}/${encodeURIComponent(finding.id)}/detection-history`,
    mediaType: ISSUES.mediaType,
    query: scopeOf(finding),
    schema: historySchema,
  });
  return history
    .toReversed()
    .map(({ eventType, date }): Detection => ({
      event: eventType === 'ABSENT' ? 'gone' : eventType === 'FIRST_DETECTED' ? 'first' : 'back',
      at: timeOf(date),
    }))
    .toSorted((a, b) => (a.at ?? 0) - (b.at ?? 0));
}

/** Whether a finding's detection history has it present on any watched branch. */
export async function isDetected(polaris: Polaris, project: Project, id: string): Promise<boolean> {
  for (const branch of branchesOf(project)) {
    // A branch that has never held the finding has no history of it.
    const detections = await readDetections(polaris, { id, project, branch }).catch(fallbackIf(isNotFound, []));
    if (detections.length > 0 && detections.at(-1)?.event !== 'gone') return true;
  }
  return false;
}
