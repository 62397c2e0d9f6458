import {
  countDismissals,
  idsOf,
  isDismissal,
  isFresh,
  packTasks,
  replace,
  type TriageTask,
} from '../lib/ledger/work.ts';
import { closureId } from '../lib/tickets/closure.ts';
import { isTicket } from '../lib/model/ticket.ts';
import type { Job } from '../lib/runtime/job.ts';
import { tasksAbout } from './call.ts';
import { perform } from './perform.ts';
import { withoutPostedLinks } from './posted-links.ts';
import type { TriageJob } from './triage-job.ts';

/** A link waits for as long as Polaris refuses it, but not for a finding that is gone. */
async function stillThere(job: Job, tasks: TriageTask[]): Promise<TriageTask[]> {
  const { findings, unreadable } = await job.source.readById(job.project, idsOf(tasks));
  return tasks.flatMap((task) =>
    task.findings.flatMap((waiting) => {
      const finding = findings.get(waiting.id)?.[0];
      if (finding) return [{ ...task, branchId: finding.branch?.id, findings: [waiting] }];
      return unreadable.some(({ id }) => id === waiting.id) ? [{ ...task, findings: [waiting] }] : [];
    }),
  );
}

/** The ticket may have been reopened while its dismissal waited. */
async function stillClosed({ projectLedger }: Job, dismissals: TriageTask[]): Promise<TriageTask[]> {
  if (dismissals.length === 0) return [];
  const tickets = (await projectLedger.tickets.list()).map(({ value }) => value).filter(isTicket);
  const closures = new Set(tickets.flatMap((ticket) => closureId(ticket) ?? []));
  return dismissals.filter(({ change }) => change.kind === 'dismiss' && closures.has(change.closure ?? ''));
}

/** Carries out the triage that follows from Jira or from `undo`. A dismissal waits here only for a retry: each sweep asks anew while its ticket is closed. */
export async function doNotes(job: TriageJob): Promise<void> {
  const notes = await job.projectLedger.notes.list();
  const fresh = notes.map(({ value }) => value).filter((note) => isFresh(note, job.now()));
  const dismissals = packTasks(
    await stillClosed(
      job,
      fresh.flatMap(({ tasks }) => tasks.filter(isDismissal)),
    ),
  );
  const decidedAt = Math.min(...fresh.map((note) => note.decidedAt));
  const postponedOf = (tasks: TriageTask[]): TriageTask[] => tasksAbout(tasks, (id) => job.postponed.has(id));
  for (const [index, tasks] of dismissals.entries()) {
    const left = await perform(job, { tasks, decidedAt }, countDismissals(dismissals.slice(index + 1).flat()));
    await replace(
      job.projectLedger.notes,
      [],
      packTasks(postponedOf(left)).map((some) => ({ decidedAt, tasks: some })),
    );
  }
  for (const note of notes) {
    const wanted = await withoutPostedLinks(
      job,
      note.value.tasks.filter((task) => !isDismissal(task)),
      note.value.decidedAt,
    );
    const left = await perform(job, { ...note.value, tasks: wanted });
    const isLink = ({ change }: TriageTask): boolean => change.kind === 'link';
    const kept = [
      ...(await stillThere(job, left.filter(isLink))),
      ...postponedOf(left.filter((task) => !isLink(task))),
    ];
    await replace(
      job.projectLedger.notes,
      [note],
      packTasks(kept).map((tasks) => ({ ...note.value, tasks })),
    );
  }
}
