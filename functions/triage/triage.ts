/** The triage function: makes the changes that wait for one project, in its source. */

import {
  countDismissals,
  idsOf,
  isActionable,
  isDismissal,
  isFresh,
  narrowTasks,
  packTasks,
  putBackTriageWork,
  requestTriage,
  taskFor,
  type TriageRequest,
  type TriageTask,
  type WorkBatch,
} from '../lib/ledger/work.ts';
import type { Finding } from '../lib/model/finding.ts';
import type { ProjectMessage } from '../lib/model/messages.ts';
import type { Found } from '../lib/model/source.ts';
import type { Stored } from '../lib/model/store.ts';
import { isTicket } from '../lib/model/ticket.ts';
import { lastStatusChange } from '../lib/policy/ownership.ts';
import { type Invocation, type Job, writingJob } from '../lib/runtime/job.ts';
import { closureId } from '../lib/tickets/closure.ts';
import { mapConcurrently } from '../lib/util/lists.ts';
import { mayConcernOneItem } from '../lib/util/errors.ts';
import { historiesFor, notYetApplied, saveFailures, triageJob, type TriageJob } from './calls.ts';
import { isJustDecided, isLink, perform } from './perform.ts';
import { recoverAttempts } from './recover.ts';

/** Returns 'partial' if refused changes were not tried again, so that their errors stay in `status`. */
export async function triage({ projectId }: ProjectMessage, invocation: Invocation): Promise<'partial' | undefined> {
  const plainJob = await writingJob(invocation, projectId);
  if (!plainJob) return undefined;
  plainJob.checkTime();
  const records = await plainJob.projectLedger.attempts.list();
  const job = triageJob(plainJob, records);
  let work: Stored<WorkBatch>[];
  try {
    await recoverAttempts(job, records);
    work = await job.projectLedger.work.list();
    await performWork(job, work);
    await performRequests(job);
  } finally {
    await saveFailures(job);
  }
  job.failureTracker.throwIfAny();
  return work.some(({ value }) => value.state === 'to-decide-again') ? 'partial' : undefined;
}

/** A request without its dismissals, which are made together, and without the links that are posted already. */
export async function besidesDismissals(job: TriageJob, { decidedAt, tasks }: TriageRequest): Promise<TriageRequest> {
  const others = tasks.filter((task) => !isDismissal(task));
  return { decidedAt, tasks: await withoutPostedLinks(job, others, decidedAt) };
}

/** Makes the changes that rules want. */
async function performWork(job: TriageJob, work: Stored<WorkBatch>[]): Promise<void> {
  const batches = work.flatMap(({ value, ...item }) => (isActionable(value, job) ? [{ ...item, value }] : []));
  for (const [index, batch] of batches.entries()) {
    const laterTasks = batches.slice(index + 1).flatMap(({ value }) => value.tasks);
    const left = await perform(job, batch.value, countDismissals(laterTasks));
    await putBackTriageWork(job, batch, left, job.postponed);
  }
}

/** Makes the changes that follow from Jira or from `undo`: dismissals for closed tickets, links to tickets, and undoing. */
async function performRequests(job: TriageJob): Promise<void> {
  const requests = await job.projectLedger.triageRequests.list();
  await dismissForClosedTickets(job, requests);
  for (const request of requests) {
    const { decidedAt } = request.value;
    const left = await perform(job, await besidesDismissals(job, request.value));
    // A link waits for as long as the source refuses it. Any other refused change is dropped.
    const links = left.filter(isLink);
    const tasks = [
      ...withoutGoneFindings(links, await job.source.read(job.project, { ids: idsOf(links) })),
      ...narrowTasks(left, (id, task) => !isLink(task) && job.postponed.has(id)),
    ];
    await requestTriage(job.projectLedger, { decidedAt, tasks }, [request]);
  }
}

/**
 * The dismissals of all requests are made together, since the limits count them together. One that is old or refused is
 * dropped: each sweep asks for it again while its ticket is closed.
 */
async function dismissForClosedTickets(job: TriageJob, requests: Stored<TriageRequest>[]): Promise<void> {
  const fresh = requests.flatMap(({ value: { decidedAt, tasks } }) =>
    decidedAt !== undefined && isFresh(decidedAt, job.now()) ? [{ decidedAt, tasks }] : [],
  );
  const decidedAt = Math.min(...fresh.map((request) => request.decidedAt));
  const requested = fresh.flatMap(({ tasks }) => tasks.filter(isDismissal));
  const batches = packTasks(await fromCurrentStatus(job, await withoutReopenedTickets(job, requested)));
  for (const [index, tasks] of batches.entries()) {
    const left = await perform(job, { tasks, decidedAt }, countDismissals(batches.slice(index + 1).flat()));
    await requestTriage(job.projectLedger, { decidedAt, tasks: narrowTasks(left, (id) => job.postponed.has(id)) });
  }
}

/** A ticket may have been reopened while the dismissal that its close asked for was waiting. */
async function withoutReopenedTickets({ projectLedger }: Job, dismissals: TriageTask[]): Promise<TriageTask[]> {
  if (dismissals.length === 0) return [];
  const tickets = (await projectLedger.tickets.values()).filter(isTicket);
  const closures = new Set(tickets.flatMap((ticket) => closureId(ticket) ?? []));
  return dismissals.filter(({ change }) => change.kind === 'dismiss' && closures.has(change.closure ?? ''));
}

/** A rule may have just marked a finding to-be-fixed, after the tickets function read it as untriaged. */
async function fromCurrentStatus(job: TriageJob, dismissals: TriageTask[]): Promise<TriageTask[]> {
  const histories = await historiesFor(job, dismissals);
  return dismissals.flatMap((task) =>
    task.findings.map((finding): TriageTask => {
      const last = lastStatusChange(histories.get(finding.id) ?? []);
      const isJustMarked =
        last?.change.kind === 'status' && !last.pending && !last.contested && isFresh(last.at, job.now());
      const change =
        isJustMarked && task.change.kind === 'dismiss' ? { ...task.change, from: 'to-be-fixed' as const } : task.change;
      return { ...task, change, findings: [finding] };
    }),
  );
}

/** One task for each finding that a watched branch may still hold. It is aimed at such a branch: its own may be deleted. */
function withoutGoneFindings(tasks: TriageTask[], { findings, unreadable }: Found): TriageTask[] {
  return tasks.flatMap((task) =>
    task.findings.flatMap((waiting) => {
      const finding = findings.get(waiting.id)?.[0];
      if (finding) return [taskFor(finding, task, waiting)];
      return unreadable.some(({ id }) => id === waiting.id) ? [{ ...task, findings: [waiting] }] : [];
    }),
  );
}

/** A ledger that was restored from a backup can ask for links that were posted after the backup was made. */
async function withoutPostedLinks(
  job: TriageJob,
  tasks: TriageTask[],
  decidedAt: number | undefined,
): Promise<TriageTask[]> {
  const links = tasks.filter(isLink);
  if (links.length === 0 || isJustDecided(decidedAt, job.now())) return tasks;
  const due = notYetApplied(links, await historiesFor(job, links));
  const found = await job.source.read(job.project, { ids: idsOf(due) });
  for (const { id } of found.unreadable) if (id !== undefined) job.postponed.add(id);
  const unposted = await mapConcurrently(withoutGoneFindings(due, found), job.source.concurrency, async (task) => {
    const finding = found.findings.get(task.findings[0]?.id ?? '')?.[0];
    return finding && (await hasComment(job, finding, task.change.comment)) ? [] : [task];
  });
  return [...tasks.filter((task) => !isLink(task)), ...packTasks(unposted.flat()).flat()];
}

/** Postpones a finding whose triage history cannot be read. */
async function hasComment(job: TriageJob, finding: Finding, text: string | undefined): Promise<boolean> {
  if (finding.triage.comment === undefined) return false;
  if (finding.triage.comment === text) return true;
  try {
    return (await job.source.readTriageHistory(finding)).some(({ comment }) => comment === text);
  } catch (error) {
    if (!mayConcernOneItem(error)) throw error;
    job.postponed.add(finding.id);
    job.problem(
      'unreadable-finding',
      `The link to finding ${finding.id}'s ticket waits: its triage history cannot be read. ${error.message}`,
    );
    return false;
  }
}
