/**
 * The poll function starts every pass, be it a poll, a sweep or a full pass. It queues one message for each project that
 * the pass is to look at. `startPass`, at the end of this file, is the way in.
 */

import { type EvaluateMessage, type Pass, projectMessage, WHOLE_PORTFOLIO_ID } from '../lib/model/messages.ts';
import type { Project } from '../lib/model/project.ts';
import { SCAN_WINDOW, type ScanNotice, UNKNOWN_BRANCH } from '../lib/model/scan.ts';
import { type SourceId, sourceIdOf } from '../lib/model/source-kind.ts';
import type { Source } from '../lib/model/source.ts';
import { feedsOf } from '../lib/policy/questions.ts';
import { hasSource } from '../lib/policy/scope.ts';
import { type FromSources, readScope, settleEach, type SourceFailure } from '../lib/runtime/each-source.ts';
import { checkFeeds, refreshIfDue, reportFeeds } from '../lib/runtime/feeds.ts';
import type { Invocation } from '../lib/runtime/job.ts';
import type { Runtime } from '../lib/runtime/runtime.ts';
import { mayConcernOneItem, messageOf, SetupError } from '../lib/util/errors.ts';
import { sum, unique } from '../lib/util/lists.ts';
import { truncate } from '../lib/util/text.ts';
import { DAY_MS } from '../lib/util/time.ts';

export function isOfWatchedBranch(project: Project, { projectId, branchId }: ScanNotice): boolean {
  const mayBeAny = branchId === UNKNOWN_BRANCH || project.branches.length === 0;
  return projectId === project.id && (mayBeAny || project.branches.some(({ id }) => id === branchId));
}

/** The projects in scope that have had one of these scans. */
async function scannedProjects({ emit }: Runtime, source: Source, scans: ScanNotice[]): Promise<Project[]> {
  if (scans.length === 0) return [];
  const { projects, warnings } = await source.lookUpProjects(unique(scans.map(({ projectId }) => projectId)));
  for (const message of warnings) emit({ type: 'warning', message });
  return projects;
}

/** The wanted projects in the ledger, except those whose departure has been fully handled. */
async function knownProjects({ ledger, emit }: Runtime, isWanted: (project: Project) => boolean): Promise<Project[]> {
  try {
    return (await ledger.projects.values()).filter((project) => isWanted(project) && !project.departure?.isSettled);
  } catch (error) {
    // One project's damaged item must not keep the others from being queued.
    if (!(error instanceof SetupError)) throw error;
    emit({ type: 'warning', message: `Deleted projects cannot be noticed. ${error.message}` });
    return [];
  }
}

const MAX_KEPT_WARNINGS = 20;

/** Polaris has the key `state`, as in the ledgers from before there were other sources. */
function stateKey({ id }: Source): string {
  return id === 'polaris' ? 'state' : id;
}

/** Lets a sweep skip the list of a project's scans, and still make up for a poll's message that was lost. */
function recordScansSeen({ ledger }: Runtime, scans: ScanNotice[], projects: Project[], at: number): Promise<unknown> {
  const byId = new Map(projects.map((project) => [project.id, project]));
  // The list may lack a project by mistake, so the scans of an unknown project count.
  const mayMatter = (scan: ScanNotice): boolean => {
    const project = byId.get(scan.projectId);
    return !project || isOfWatchedBranch(project, scan);
  };
  const ids = unique(scans.filter(mayMatter).map(({ projectId }) => projectId));
  return ledger.scansSeen.putMany(ids.map((id) => [id, { at }]));
}

interface Polling extends Pick<EvaluateMessage, 'pass' | 'sentAt'> {
  invocation: Invocation;
}

function messageFor({ pass, sentAt }: Polling, project: Project, more: Partial<EvaluateMessage>): EvaluateMessage {
  return { ...projectMessage(project.id, sentAt), pass, project, ...more };
}

interface Polled {
  projects: number;
  lacksScans: boolean;
}

/** Queues the projects of one source. */
async function pollSource(polling: Polling, source: Source): Promise<Polled> {
  const { invocation, pass } = polling;
  const { runtime } = invocation;
  const { ledger, queues, policyHash, emit, now } = runtime;
  const state = (await ledger.poll.get(stateKey(source)))?.value;
  const seen = new Set(state?.seen);
  let lacksScans = false;
  // Listed before anything is queued: a scan that ends in between is left for the next poll.
  const { scans, complete } = await source.listScans(seen).catch((error: unknown) => {
    // The other passes visit every project anyway, and each lists its own scans.
    if (pass === 'poll' || !mayConcernOneItem(error)) throw error;
    emit({ type: 'warning', message: `The portfolio's scans cannot be listed, so polls fail. ${error.message}` });
    lacksScans = true;
    return { scans: [], complete: false };
  });
  const listedAt = now();
  const newScans = scans.filter(({ id }) => !seen.has(id));
  const policyChanged = state?.policyHash !== policyHash;
  // Once a day the portfolio is listed without a filter, which could hide projects.
  const listsAll = pass === 'full' || policyChanged || listedAt - (state.wholeList?.at ?? 0) >= DAY_MS;
  // A poll visits only the projects with a new scan, unless the list of scans was cut off or the policy has changed.
  const visitsAll = pass !== 'poll' || !complete || policyChanged;
  const scope = visitsAll ? await readScope(invocation, source, listsAll) : undefined;
  const branchScans = newScans.filter(({ isBranchScan }) => isBranchScan);
  const listed = scope?.projects ?? (await scannedProjects(runtime, source, branchScans));
  const wasScanned = (project: Project): boolean => branchScans.some((scan) => isOfWatchedBranch(project, scan));
  const projects = visitsAll ? listed : listed.filter(wasScanned);
  const ids = new Set(projects.map(({ id }) => id));
  const isMissing = (project: Project): boolean => sourceIdOf(project) === source.id && !ids.has(project.id);
  const missing = visitsAll && state ? await knownProjects(runtime, isMissing) : [];

  // A sweep may skip a project's scans only if a pass has listed them since `scanSeenAt`. When the list of all scans is cut
  // off (`gapAt`), any project may have had a scan.
  const gapAt = complete ? state?.gapAt : listedAt;
  await recordScansSeen(runtime, branchScans, listed, listedAt);
  const seenAt = scope && (await ledger.scansSeen.byKey());
  const scanSeenAt = ({ id }: Project): number => (seenAt ? Math.max(seenAt.get(id)?.at ?? 0, gapAt ?? 0) : listedAt);
  // A label or risk factor that has changed can change the decision on any finding.
  const relabelled = await source.refreshAnswers?.(projects, pass === 'full');
  const passFor = ({ id }: Project): Pass => (relabelled?.has(id) ? 'full' : pass);
  await queues.send('projects', [
    ...projects.map((one) => messageFor(polling, one, { pass: passFor(one), scanSeenAt: scanSeenAt(one) })),
    ...missing.map((one) => messageFor(polling, one, { missing: { othersAreListed: projects.length > 0 } })),
  ]);

  const wholeList =
    scope && listsAll ? { at: listedAt, warnings: scope.warnings.slice(0, MAX_KEPT_WARNINGS) } : undefined;
  if (wholeList || newScans.length > 0) {
    await ledger.poll.put(stateKey(source), {
      policyHash,
      seen: unique([...scans.map(({ id }) => id), ...seen]).slice(0, SCAN_WINDOW),
      wholeList: wholeList ?? state?.wholeList,
      gapAt,
    });
  }
  return { projects: projects.length, lacksScans };
}

/** Queues the projects whose source the policy has lost, so that `status` names their open tickets. */
async function queueWithoutSource(polling: Polling): Promise<void> {
  const { runtime, sources } = polling.invocation;
  const states = await runtime.ledger.poll.list();
  const lost = states.filter(({ key }) => !sources.all.some((source) => stateKey(source) === key));
  if (lost.length === 0) return;
  const projects = await knownProjects(runtime, (project) => !hasSource(runtime.policy, sourceIdOf(project)));
  const messages = projects.map((project) => messageFor(polling, project, { missing: { othersAreListed: false } }));
  await runtime.queues.send('projects', messages);
  if (projects.length === 0) await runtime.ledger.poll.delete(lost.map(({ key }) => key));
}

/** For `status`. The pass fails with its own error even if this cannot be written. */
async function recordFailures(
  { invocation, pass, sentAt }: Polling,
  failures: { source?: SourceId; error: unknown }[],
): Promise<void> {
  const { ledger, emit } = invocation.runtime;
  try {
    const passRevs = (await ledger.passes.list()).map(({ rev }) => rev);
    await ledger.failedPasses.putMany(
      failures.map(({ source, error }) => [
        `${pass} ${source ?? 'all'}`,
        { source, pass, at: sentAt, message: truncate(messageOf(error), 1000), passRevs },
      ]),
    );
  } catch (error) {
    emit({ type: 'warning', message: `The pass's failure could not be recorded: ${messageOf(error)}` });
  }
}

/** The part of a pass that follows once every source has been polled. */
async function finishPass(polling: Polling, { results, failures }: FromSources<Polled>): Promise<void> {
  const { pass, sentAt } = polling;
  const { ledger, queues, policy, emit } = polling.invocation.runtime;
  if (pass !== 'poll') await queueWithoutSource(polling);
  if (results.length === 0) return;
  if (pass === 'sweep' && policy.jira && !policy.dryRun)
    await queues.send('tickets', [projectMessage(WHOLE_PORTFOLIO_ID, sentAt)]);
  const lacksScans = results.some((polled) => polled.lacksScans);
  await ledger.passes.put(pass, { at: sentAt, feeds: feedsOf(policy), ...(lacksScans && { lacksScans }) });
  const projects = sum(results, (polled) => polled.projects);
  emit({ type: 'polled', pass, projects, ...(failures.length > 0 && { isPartial: true }) });
}

/**
 * Queues the projects to look at: those with a newly completed scan, or all in scope and any that have left it. A source
 * that is down holds up no other. Returns the sources that failed.
 */
async function queueProjects(invocation: Invocation, pass: Pass): Promise<SourceFailure[]> {
  const polling = { invocation, pass, sentAt: invocation.runtime.now() };
  const polled = await settleEach(invocation.sources.all, (source) => pollSource(polling, source));
  try {
    await finishPass(polling, polled);
  } catch (error) {
    await recordFailures(polling, [...polled.failures, { error }]);
    throw error;
  }
  if (polled.failures.length > 0) await recordFailures(polling, polled.failures);
  return polled.failures;
}

/**
 * Starts a pass, and returns the sources that failed. Feeds are downloaded after the projects are queued, so that no project
 * waits, except for a feed's very first download. If a feed has changed since the last full pass, a full pass follows.
 */
export async function startPass(invocation: Invocation, pass: Pass): Promise<SourceFailure[]> {
  const { runtime, sources } = invocation;
  const before = await checkFeeds(runtime, 'untried');
  if (before.length === 0) return queueProjects(invocation, pass);
  const [started] = await Promise.allSettled([queueProjects(invocation, pass)]);
  const checks = await Promise.all(before.map((earlier) => refreshIfDue(runtime, earlier)));
  const isRoutinePoll = pass === 'poll' && !checks.some(({ wasTried }) => wasTried);
  reportFeeds(runtime, checks);
  if (started.status === 'rejected') throw started.reason;
  const failures = started.value;
  if (isRoutinePoll || failures.length === sources.all.length) return failures;
  const lastFullAt = (await runtime.ledger.passes.get('full'))?.value.at ?? 0;
  return checks.some(({ state }) => (state?.copy?.changedAt ?? 0) > lastFullAt)
    ? [...failures, ...(await queueProjects(invocation, 'full'))]
    : failures;
}
