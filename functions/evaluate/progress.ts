/** Records which scans a pass has handled, and what the next pass needs to know. */

import { isSameProgress } from '../lib/ledger/progress.ts';
import type { Progress } from '../lib/model/progress.ts';
import type { Job } from '../lib/runtime/job.ts';
import { DAY_MS } from '../lib/util/time.ts';
import type { Evaluation } from './evaluation.ts';
import { hasSameBranches } from './scans.ts';

/** How long it is remembered that a finding came back. Its ticket is looked at within a sweep. */
const RETURN_KEPT_MS = 14 * DAY_MS;

export async function markHandled(
  { ledger, project, policyHash }: Job,
  evaluation: Evaluation,
  scanSeenAt: number,
  { expected, dismissalsSoFar, lastSeen }: Pick<Progress, 'expected' | 'dismissalsSoFar' | 'lastSeen'>,
): Promise<void> {
  const { pass, startedAt, scans, fixes, reported } = evaluation;
  const { emptyScanIds, unread } = reported;
  const { progress } = evaluation.stored;
  const returned = Object.entries({ ...progress?.reappearedAt, ...reported.returned }).filter(
    ([id, at]) => id in reported.returned || startedAt - at < RETURN_KEPT_MS,
  );
  const branchesChangedAt = progress && !hasSameBranches(project, progress) ? startedAt : progress?.branchesChangedAt;
  const next = {
    ...scans.next,
    suspects: fixes.suspects,
    emptyScanIds,
    deltasToRetry: unread,
    policyHash,
    lastFullAt: pass === 'full' || !progress ? startedAt : progress.lastFullAt,
    upgradedAt: progress?.upgradedAt ?? 0,
    reappearedAt: Object.fromEntries(returned),
    ...(branchesChangedAt !== undefined && { branchesChangedAt }),
    ...(lastSeen && { lastSeen }),
    ...(expected && { expected }),
    ...(dismissalsSoFar !== undefined && { dismissalsSoFar }),
  };
  // `savedAt` also tells later sweeps that the scans which a poll saw before then have been listed.
  if (!progress || scanSeenAt > progress.savedAt || !isSameProgress(progress, { ...next, savedAt: progress.savedAt }))
    await ledger.progress.put(project.id, { ...next, savedAt: startedAt });
}
