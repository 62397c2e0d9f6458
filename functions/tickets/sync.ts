/** The sync of existing tickets: reads their findings and their issues, and has each ticket's moves made. */

import type { TriageTask, WorkBatch } from '../lib/ledger/work.ts';
import { idsOf, isDismissal, taskFor, upcomingTriage, waitingById } from '../lib/ledger/work.ts';
import {
  closureOf,
  isResolved,
  type IdentifiedTicket,
  isLive,
  liveTickets,
  membersOf,
  ticketedFindings,
  waitOf,
} from '../lib/model/ticket.ts';
import { assess, readOwnChanges } from '../lib/runtime/assess.ts';
import { dismissalsFor, wasDeclined } from '../lib/tickets/closure.ts';
import { mayNeedMove, nextMove } from '../lib/tickets/next-move.ts';
import type { TicketIssues } from '../lib/tickets/placement.ts';
import type { Member, TicketFindings, TicketWithMembers } from '../lib/tickets/situation.ts';
import { allFixedOrDismissed, isFixed, lacksMembers, openMembers, withMembers } from '../lib/tickets/situation.ts';
import { advance } from '../lib/tickets/state.ts';
import { afterFailure, countsAsFailure, failsAlone, mayCarryOn, watchFailures } from '../lib/util/failures.ts';
import { isPresent, mapConcurrently } from '../lib/util/lists.ts';
import type { TicketContext } from './context.ts';
import { sendToTriage } from './link-back.ts';
import { makeMoves } from './moves/moves.ts';
import { rememberFindingStates } from './quiet.ts';
import { findIssues, holdMissing, recordIssue } from './reconcile.ts';

const TRIAGE_WAIT = { attempts: 20, intervalMs: 250 };

/**
 * Gives the triage function a few seconds to make the dismissals that would close these tickets, and returns the work that
 * waits then. Triage cannot send this function a message, as the queues would form a cycle, so the next pass does the rest.
 */
async function workAfterDismissals(
  context: TicketContext,
  ticketed: ReadonlyMap<string, string>,
): Promise<WorkBatch[]> {
  for (let attempt = 1; ; attempt++) {
    const batches = await context.projectLedger.work.values();
    const isBusy = idsOf(upcomingTriage(batches, context).filter(isDismissal)).some((id) => ticketed.has(id));
    if (!isBusy || attempt === TRIAGE_WAIT.attempts) return batches;
    await context.sleep(TRIAGE_WAIT.intervalMs);
  }
}

/** Reads where the findings of some tickets stand now. */
export async function readFindings(context: TicketContext, identified: IdentifiedTicket[]): Promise<TicketFindings> {
  const tickets = identified.map(({ ticket }) => ticket);
  const { ledger, projectLedger, source, project, release } = context;
  // The ledger is read before the source, so that what the source shows is never older than what the ledger knows.
  const ticketed = ticketedFindings(tickets);
  const work = await workAfterDismissals(context, ticketed);
  const [progress, absences] = await Promise.all([ledger.progress.get(project.id), projectLedger.absences.byKey()]);
  // A fix is checked once more before it closes a ticket. After that, evaluate notices if the finding comes back.
  const ids = tickets.flatMap((ticket) =>
    membersOf(ticket).filter((id) => !isResolved(ticket) || !isFixed(absences.get(id))),
  );
  const histories = await readOwnChanges(context, project, ids);
  const { findings, unreadable } = await source.read(project, { ids, withText: true });
  const assessed = await assess(context, findings.values(), { histories, waiting: waitingById(work), ticketed });
  rememberFindingStates(context, assessed);
  for (const { id = '' } of unreadable) context.unfinished.add(id);
  return {
    project,
    progress: progress?.value,
    release,
    assessed: new Map(assessed.map((one) => [one.input.perBranch[0].id, one])),
    unreadable: new Set(unreadable.map(({ id }) => id).filter(isPresent)),
    absences,
  };
}

/**
 * Leaves out the tickets that look finished, but have a finding on a watched branch that no pass has read yet: the
 * ledger's list of branches is as old as the last pass. It makes no call unless a ticket may be about to close.
 */
async function withoutOpenOnNewBranches(
  context: TicketContext,
  all: TicketWithMembers[],
): Promise<TicketWithMembers[]> {
  const { policy, project, source, ledger } = context;
  const closing = all.filter(
    ({ ticket, members }) => allFixedOrDismissed(members) && !isResolved(ticket) && ticket.phase.name !== 'kept-open',
  );
  if (!policy.lifecycle.close || closing.length === 0) return all;
  const current = source.isCopied
    ? (await ledger.projects.get(project.id))?.value
    : (await source.lookUpProjects([project.id])).projects[0];
  const branches = current?.branches.filter(({ id }) => !project.branches.some((known) => known.id === id)) ?? [];
  if (branches.length === 0) return all;
  const ids = closing.flatMap(({ members }) => members.map(({ id }) => id));
  const { findings, unreadable } = await source.read({ ...project, branches }, { ids });
  const mayBeThere = ({ id }: Member): boolean => findings.has(id) || unreadable.some((one) => (one.id ?? id) === id);
  const held = new Set(closing.filter(({ members }) => members.some(mayBeThere)));
  for (const { identity } of held) context.unfinished.add(identity);
  return all.filter((one) => !held.has(one));
}

/** A ticket that Jira does not show matters if it is open, or if a finding may yet need it. */
export async function reportIfMissed(context: TicketContext, known: TicketWithMembers): Promise<void> {
  const { identity, ticket, members, project } = known;
  if (project.departure) return;
  const isMissed =
    !closureOf(ticket) || (openMembers(members).length > 0 && !wasDeclined(context.policy.lifecycle, ticket));
  if (isMissed) await holdMissing(context, known);
  else if (waitOf(ticket, 'missing'))
    await context.save(identity, advance(ticket, { type: 'wait-ended', kind: 'missing' }));
}

/** Makes a ticket's moves, and returns the dismissals that its closing asks for. */
async function syncOne(
  context: TicketContext,
  known: TicketWithMembers,
  { issues, errors }: TicketIssues,
): Promise<TriageTask[]> {
  const { policy, unfinished } = context;
  const [issue, error] = [issues.get(known.identity), errors.get(known.identity)];
  if (error) throw error;
  if (!issue) {
    unfinished.delete(known.identity);
    await reportIfMissed(context, known);
    return [];
  }
  const sync = { ...known, ticket: await recordIssue(context, known, issue), context, issue };
  await makeMoves(sync);
  if (lacksMembers(sync)) return [];
  const dismissals = dismissalsFor(policy, sync);
  const isDone = waitOf(sync.ticket, 'blocked')?.isReleased === true || !nextMove(policy, sync, context.now());
  if (isDone && dismissals.length === 0) unfinished.delete(known.identity);
  return dismissals.map((dismissal) => taskFor(dismissal.finding, dismissal));
}

/** A ticket that Jira fails on holds up no other. The queue tries it again once; after that, each sweep does. */
export async function syncEach(context: TicketContext, tickets: TicketWithMembers[]): Promise<TriageTask[]> {
  const inJira = await findIssues(context.jira, tickets);
  for (const { identity } of tickets) context.unfinished.add(identity);
  const failureTracker = watchFailures(context.failureTracker);
  const ordered = tickets.toSorted((a, b) => (a.ticket.failure?.times ?? 0) - (b.ticket.failure?.times ?? 0));
  const dismissals = await mapConcurrently(ordered, context.jira.policy.concurrency, async (known) => {
    const { identity, ticket } = known;
    if (failureTracker.isOutage()) return [];
    try {
      const tasks = await syncOne(context, known, inJira);
      if (context.records.get(identity) !== ticket) failureTracker.succeeded();
      return tasks;
    } catch (error) {
      const current = context.records.get(identity);
      const failure = afterFailure(ticket.failure, 1);
      if (countsAsFailure(error) && isLive(current)) await context.save(identity, { ...current, failure });
      if (!mayCarryOn(error, failsAlone(failure))) throw error;
      if (failsAlone(failure) && isLive(current) && !waitOf(current, 'blocked'))
        context.problem(
          'ticket-refused',
          `Could not update ${ticket.key}; the next sweep tries again. ${error.message}`,
        );
      failureTracker.failed(error, failsAlone(failure));
      return [];
    }
  });
  return dismissals.flat();
}

/** Brings some tickets in line with their findings, and the findings in line with how the tickets were closed. */
export async function syncTickets(context: TicketContext, tickets: IdentifiedTicket[]): Promise<void> {
  if (tickets.length === 0) return;
  const findings = await readFindings(context, tickets);
  const worthReading = tickets.map((one) => withMembers(one, findings)).filter(mayNeedMove);
  const tasks = await syncEach(context, await withoutOpenOnNewBranches(context, worthReading));
  await sendToTriage(context, { tasks, decidedAt: context.now() });
}

/** The open tickets of a project that has left. They are followed until people close them, and have no findings to read. */
export async function readDeparted(
  context: TicketContext,
): Promise<{ findings: TicketFindings; tickets: TicketWithMembers[] }> {
  const { records, release, project, ledger } = context;
  const progress = (await ledger.progress.get(project.id))?.value;
  const nothing = { assessed: new Map(), unreadable: new Set<string>(), absences: new Map() };
  const findings = { project, progress, release, ...nothing };
  const open = liveTickets(records).filter(({ ticket }) => !closureOf(ticket));
  return { findings, tickets: open.map((one) => withMembers(one, findings)) };
}
