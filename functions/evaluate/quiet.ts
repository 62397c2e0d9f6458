/**
 * A shortcut for the many sweeps that have nothing to do. It reads a few small ledger items, makes two requests, and
 * compares hashes with those that the last pass stored. At any difference or doubt, the whole sweep is made.
 */

import { isParked } from '../lib/ledger/work.ts';
import { DUE_STATUSES, type FindingPerBranch, isOpen } from '../lib/model/finding.ts';
import type { EvaluateMessage } from '../lib/model/messages.ts';
import type { Progress } from '../lib/model/progress.ts';
import { fixByStatus } from '../lib/policy/conditions.ts';
import { afterTriage } from '../lib/policy/effect.ts';
import type { Job } from '../lib/runtime/job.ts';
import { findingState, scansHash, stateHash } from '../lib/tickets/described.ts';
import { isPermanent } from '../lib/util/errors.ts';
import { mayBeOneBadRow } from '../lib/util/failures.ts';
import { isPresent, mapConcurrently } from '../lib/util/lists.ts';
import type { Evaluation } from './decide.ts';
import { type Overview, passToMake, readOverview } from './read.ts';
import { planScans } from './scans.ts';

type Expected = NonNullable<Progress['expected']>;

/** The scans that can gain findings after they end, as when a CVE is published. */
function scansThatGrow({ latest }: Pick<Progress, 'latest'>): string[] {
  return Object.values(latest).flatMap(({ id, tool }) => (tool === 'sast' || tool === 'dast' ? [] : [id]));
}

function dueHash(findings: FindingPerBranch[], now: number): string {
  const states = findings.flatMap((perBranch) => {
    const [{ id, triage }] = perBranch;
    const status = fixByStatus(triage.fixBy, now);
    if (!DUE_STATUSES.includes(status) || !isOpen(perBranch)) return [];
    return [
      JSON.stringify([id, status, triage.status, perBranch.map(({ branch, severity }) => [branch?.id, severity])]),
    ];
  });
  return stateHash(states);
}

/** What the next sweep will find if nothing changes. */
export function expectedAfter(job: Job, evaluation: Evaluation, hasTickets: boolean): Expected | undefined {
  const { pass, startedAt, assessed, newFindings, scans, stored, notReached } = evaluation;
  // A poll does not read the findings that are due, so their hash stays.
  const due =
    pass === 'poll'
      ? stored.progress?.expected?.due
      : dueHash(
          assessed.map((one) => (job.policy.dryRun ? one : afterTriage(one, startedAt)).input.perBranch),
          startedAt,
        );
  if (due === undefined || job.hasProblem() || notReached.length > 0) return undefined;
  const added = scansThatGrow(scans.next).flatMap((id) => newFindings.addedAfterScan.get(id) ?? []);
  return { due, late: stateHash(added), hasTickets };
}

/** Whether no scan and no work waits, as far as the ledger knows. */
async function isIdle(job: Job, overview: Overview, { scanSeenAt = Infinity }: EvaluateMessage): Promise<boolean> {
  const { progress, work } = overview;
  if (!progress || scanSeenAt > progress.savedAt || passToMake(job, 'sweep', overview) !== 'sweep') return false;
  if (progress.emptyScanIds.length > 0 || progress.deltasToRetry.length > 0) return false;
  if (work.some(({ value }) => !isParked(value, job.now()) || value.state === 'not-reached')) return false;
  return !(await hasLeftOverTriage(job)) && !(await hasUnhandledScan(job, progress));
}

/** A source that records its scans in the ledger may just have recorded one that no poll has seen. */
async function hasUnhandledScan({ source, project }: Job, progress: Progress): Promise<boolean> {
  if (!source.recordScans) return false;
  const { scans } = await source.listProjectScans(project, new Set(progress.handled));
  return planScans(project, scans, progress).unhandled.length > 0;
}

/** Whether triage requests or unfinished calls wait, as they do after a lost message. */
export async function hasLeftOverTriage({ projectLedger }: Job): Promise<boolean> {
  const lists = await Promise.all([projectLedger.triageRequests.list(), projectLedger.attempts.list()]);
  return lists.some((items) => items.length > 0);
}

async function lateHash({ source, project }: Job, progress: Progress): Promise<string> {
  const lists = await mapConcurrently(scansThatGrow(progress), source.concurrency, (id) =>
    source.listIds(project, { scanId: id, delta: 'new-post-test' }),
  );
  return stateHash(lists.flat());
}

/** Undefined unless the sweep has nothing to do. */
export async function confirmQuiet(job: Job, message: EvaluateMessage): Promise<{ findingsRead: number } | undefined> {
  const { ledger, source, project, policy } = job;
  const overview = await readOverview(job);
  const { progress } = overview;
  const expected = progress?.expected;
  if (!progress || !expected || !(await isIdle(job, overview, message))) return undefined;
  const verified = expected.hasTickets ? (await ledger.lastSyncs.get(project.id))?.value.verified : undefined;
  if (expected.hasTickets && verified?.scans !== scansHash(progress)) return undefined;

  try {
    const onTickets = verified?.findingIds ?? [];
    const { findings, unreadable } = await source.read(project, { due: DUE_STATUSES, ids: onTickets });
    const now = job.now();
    const states = onTickets
      .map((id) => findings.get(id))
      .filter(isPresent)
      .map((perBranch) => findingState(perBranch, perBranch[0].triage.fixBy, policy.timeZone, now));
    const isSame =
      unreadable.length === 0 &&
      dueHash([...findings.values()], now) === expected.due &&
      (!verified || stateHash(states) === verified.state) &&
      (await lateHash(job, progress)) === expected.late;
    return isSame ? { findingsRead: findings.size } : undefined;
  } catch (error) {
    // The whole sweep reads around a scan or a finding that is refused, and reports it.
    if (!mayBeOneBadRow(error) && !isPermanent(error)) throw error;
    return undefined;
  }
}
