/** How a ticket's record begins and changes. Nothing else sets a ticket's phase or what it waits for. */

import { movedAt, type Issue } from '../model/issue.ts';
import type { Claim, Closure, Contents, FindingBatch, Phase, Ticket, Underway, Wait, WaitOf } from '../model/ticket.ts';
import { closureOf, isResolved, waitOf } from '../model/ticket.ts';
import { DAY_MS } from '../util/time.ts';

/** Something that has happened to a ticket. */
export type TicketEvent =
  | { type: 'contents-changed'; changes: Partial<Contents> }
  | { type: 'findings-joined'; findingBatches: FindingBatch[] }
  /** Our own moves through the workflow. */
  | { type: 'close-begun' | 'reopen-begun'; mark: string }
  | { type: 'last-transition-sent'; resolution: string | undefined }
  | { type: 'walk-stopped'; deadEnd: Underway['deadEnd'] }
  | { type: 'closed'; closure: Closure }
  | { type: 'reopened'; afterUnclear?: string }
  /** What Jira or a scan shows, and the ledger did not know. */
  | { type: 'seen-closed'; closure: Closure }
  | { type: 'seen-open' | 'finding-open' | 'findings-resolved' | 'reopening-dropped' }
  /** Waiting for a person. */
  | { type: 'wait-begun'; wait: Wait }
  | { type: 'wait-ended'; kind: Wait['kind'] }
  | { type: 'unblocked' | 'decline-confirmed' }
  /** `isReplaced`: the ticket's findings are owed another ticket. */
  | { type: 'retired'; isReplaced: boolean };

const OPEN = { name: 'open' } as const;

function without(ticket: Ticket, ...kinds: Wait['kind'][]): Ticket {
  return { ...ticket, waits: ticket.waits.filter(({ kind }) => !kinds.includes(kind)) };
}

function withUnderway(ticket: Ticket, changes: Partial<Underway>): Ticket {
  const { phase } = ticket;
  return 'mark' in phase ? { ...ticket, phase: { ...phase, ...changes } } : ticket;
}

function withClosure(ticket: Ticket, changes: Partial<Closure>): Ticket {
  const { phase } = ticket;
  if (!('closure' in phase) || !phase.closure) return ticket;
  return { ...ticket, phase: { ...phase, closure: { ...phase.closure, ...changes } } };
}

/** Stands for a resolution together with the time at which it was set. See `Past.lastResolution`. */
export function resolutionStamp({ resolution, shown }: Pick<Closure, 'resolution' | 'shown'>): string | undefined {
  const { resolutionId = resolution, resolvedAt } = shown ?? {};
  return resolutionId === undefined || resolvedAt === undefined ? undefined : `${resolutionId}@${resolvedAt}`;
}

function closedAs(ticket: Ticket, closure: Closure, phase: Phase = { name: 'closed', closure }): Ticket {
  return { ...ticket, phase, past: { ...ticket.past, lastResolution: resolutionStamp(closure) } };
}

function phaseOnceJoined(phase: Phase): Phase {
  // Findings join only an issue that is open in Jira, so a closure that the ledger still has is over.
  if (phase.name === 'closed') return OPEN;
  return phase.name === 'reopening' ? { ...phase, closure: undefined } : phase;
}

/** The ticket after an event. */
export function advance(ticket: Ticket, event: TicketEvent): Ticket {
  const { phase, past, findingBatches } = ticket;
  switch (event.type) {
    case 'contents-changed':
      return { ...ticket, ...event.changes };
    case 'findings-joined':
      return {
        ...without(ticket, 'unclear-closure'),
        phase: phaseOnceJoined(phase),
        findingBatches: [...findingBatches, ...event.findingBatches],
      };
    case 'close-begun':
      return { ...ticket, phase: { name: 'closing', mark: event.mark }, past: { ...past, lastMark: event.mark } };
    case 'reopen-begun':
      return {
        ...ticket,
        phase: { name: 'reopening', mark: event.mark, closure: closureOf(ticket) },
        past: { ...past, lastMark: event.mark },
      };
    case 'last-transition-sent':
      return withUnderway(ticket, { lastTransition: { resolution: event.resolution } });
    case 'walk-stopped':
      return withUnderway(ticket, { lastTransition: undefined, deadEnd: event.deadEnd });
    case 'closed':
      return closedAs(without(ticket, 'blocked'), event.closure);
    case 'reopened':
      return {
        ...without(ticket, 'blocked', 'unclear-closure'),
        phase: OPEN,
        past: { ...past, reopenedAfter: event.afterUnclear ?? past.reopenedAfter },
      };
    case 'seen-closed': {
      const { closure } = event;
      // Our reopening goes on if somebody has only edited the closing that it is to undo.
      const goesOn = phase.name === 'reopening' && phase.closure?.at === closure.at;
      const settled = without(ticket, 'unfollowed', 'unclear-closure');
      return closedAs(settled, closure, goesOn ? { ...phase, closure } : undefined);
    }
    case 'seen-open':
      return { ...without(ticket, 'unclear-closure'), phase: isResolved(ticket) ? { name: 'kept-open' } : OPEN };
    case 'finding-open':
      return { ...ticket, phase: OPEN };
    case 'findings-resolved':
      return withClosure(ticket, { resolved: true });
    case 'reopening-dropped': {
      const closure = closureOf(ticket);
      return { ...ticket, phase: closure ? { name: 'closed', closure } : OPEN };
    }
    case 'wait-begun':
      return { ...ticket, waits: [...without(ticket, event.wait.kind).waits, event.wait] };
    case 'wait-ended':
      return without(ticket, event.kind);
    case 'unblocked':
      return withUnderway(without(ticket, 'blocked'), { deadEnd: undefined });
    case 'decline-confirmed':
      return withClosure(without(ticket, 'unclear-closure'), { isConfirmedDeclined: true });
    case 'retired':
      return {
        ...without(ticket, 'missing', 'blocked'),
        phase: { name: 'retired', closure: closureOf(ticket) },
        findingBatches: event.isReplaced
          ? findingBatches.map((batch) => ({ ...batch, announcement: undefined, orphaned: true }))
          : findingBatches,
      };
    default:
      return event satisfies never;
  }
}

/** The event for findings that a comment has introduced. */
export function announced({ findingBatches }: Ticket, joined: FindingBatch[]): TicketEvent {
  const after = findingBatches.map((batch) => (joined.includes(batch) ? { ...batch, announcement: undefined } : batch));
  return { type: 'contents-changed', changes: { findingBatches: after } };
}

export function isIntroduced({ announcement }: FindingBatch, marks: ReadonlySet<string>): boolean {
  return marks.has(announcement?.mark ?? '');
}

/** Joining findings that are to leave a ticket. Those that are not fixed are owed another ticket. */
export type Detaching = { findingBatches: FindingBatch[]; areFixed?: true };

/** The event that takes joining findings off a ticket. Those that a comment has introduced already stay on it. */
export function detached(ticket: Ticket, leaving: Detaching, marks: ReadonlySet<string>): TicketEvent {
  const after = ticket.findingBatches.flatMap((batch) => {
    if (!leaving.findingBatches.includes(batch)) return [batch];
    const orphaned = !isIntroduced(batch, marks);
    return orphaned && leaving.areFixed ? [] : [{ ...batch, announcement: undefined, orphaned }];
  });
  return { type: 'contents-changed', changes: { findingBatches: after } };
}

/** The event for a ticket that has been told why it can no longer be followed. */
export function unfollowed(ticket: Ticket, why: WaitOf<'unfollowed'>['why'], now: number): TicketEvent {
  const before = waitOf(ticket, 'unfollowed');
  const since = before?.why === why ? before.since : now;
  return { type: 'wait-begun', wait: { kind: 'unfollowed', why, since, isCommented: true } };
}

/** The ticket that a claim has become. */
export function createdTicket({ claimedAt, ...contents }: Claim, { id, key }: Pick<Issue, 'id' | 'key'>): Ticket {
  const fresh = { phase: OPEN, waits: [], past: {}, failure: undefined };
  return { ...contents, ...fresh, state: 'created', id, key, createdAt: claimedAt };
}

/** The record of a ticket of ours that is known only from Jira. */
export function adoptedTicket(issue: Issue): Ticket {
  const { coverage, createdAt = 0, dueDate } = issue;
  const findingBatches = coverage ? [{ ids: coverage.findings, rule: coverage.rule }] : [];
  // A ticket that was overdue when it was opened had its escalation then.
  const escalated = dueDate !== undefined && Date.parse(dueDate) + DAY_MS < createdAt;
  const reason = 'found in Jira by its label';
  return createdTicket({ state: 'claimed', claimedAt: createdAt, findingBatches, escalated, reason }, issue);
}

/** Adds the findings that only Jira lists: its list could not be read at adoption, or they joined after the ledger's backup. */
export function withCoverage(ticket: Ticket, { coverage }: Issue): Ticket {
  const known = new Set(ticket.findingBatches.flatMap(({ ids }) => ids));
  const ids = coverage?.findings.filter((id) => !known.has(id)) ?? [];
  if (!coverage || ids.length === 0) return ticket;
  return { ...ticket, findingBatches: [...ticket.findingBatches, { ids, rule: coverage.rule }] };
}

/** The ticket with the id, key, assignee and findings that its issue shows. It is the same object if none has changed. */
export function withIssue(before: Ticket, issue: Issue): Ticket {
  const { id, key, assignee } = issue;
  const ticket = withCoverage(before, issue);
  if (id === ticket.id && key === ticket.key && assignee === ticket.assignee && !waitOf(ticket, 'missing'))
    return ticket;
  const found = { ...without(ticket, 'missing'), id, key, assignee };
  if (id === ticket.id) return found;
  // Jira was migrated. The new site has other ids and times for the same closing, so only names can show another closing.
  const migrated = { ...found, firstId: ticket.firstId ?? ticket.id };
  const [closure, names] = [closureOf(ticket), closingNamesOf(issue)];
  if (!issue.done || !closure || closure.status !== names.status || closure.resolution !== names.resolution)
    return migrated;
  return {
    ...withClosure(migrated, { shown: names.shown }),
    past: { ...ticket.past, lastResolution: resolutionStamp(names) },
  };
}

/** The status and resolution of a closed issue, as a closure stores them. */
export function closingNamesOf(issue: Issue): Pick<Closure, 'status' | 'resolution' | 'shown' | 'ownNames'> {
  const { status, resolution, resolvedAt } = issue;
  return {
    status: status.name,
    resolution: resolution?.name,
    shown: { statusId: status.id, resolutionId: resolution?.id, resolvedAt, movedAt: movedAt(issue) },
    ownNames: status.ownName ? { status: status.ownName, resolution: resolution?.ownName } : undefined,
  };
}
