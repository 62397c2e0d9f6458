import type { Issue } from '../jira/issue.ts';
import type { Closure, Cohort, Ticket } from '../ledger/tickets.ts';
import type { Policy } from '../policy/schema.ts';
import { digest } from '../text.ts';
import { dueDateOf } from '../ticket/group.ts';
import { toReopenFor } from './closure.ts';
import { allResolved, type Member, type OpenMember, openOf } from './members.ts';
import { DECLINED } from './route.ts';

/** The next thing to do about a ticket. `note` changes only the ledger. */
export type Move =
  | { kind: 'note'; changes: Partial<Ticket> }
  | { kind: 'close' }
  | { kind: 'reopen'; members: OpenMember[] }
  | { kind: 'announce'; cohorts: Cohort[] }
  | { kind: 'disown'; cohorts: Cohort[] }
  | { kind: 'refresh'; dueDate: string | undefined; members: string }
  | { kind: 'escalate'; members: OpenMember[] };

export interface Situation {
  ticket: Ticket;
  issue: Issue;
  members: Member[];
}

/** Stands for the set of findings that a ticket's text describes. */
export function membersDigest(ids: string[]): string {
  return digest(ids.toSorted(), 12);
}

export function closureOf({ issue, members }: Situation, by: Closure['by'], now: number): Closure {
  const dismissed = members.filter(({ state }) => state === 'dismissed').map(({ id }) => id);
  return {
    by,
    at: issue.closedAt ?? now,
    resolution: issue.resolution,
    status: issue.status.name,
    dismissed,
    resolved: allResolved(members),
  };
}

function note(changes: Partial<Ticket>): Move {
  return { kind: 'note', changes };
}

function whenClosed({ lifecycle }: Policy, { ticket, issue, members }: Situation, now: number): Move | undefined {
  const { closed, step } = ticket;
  const cohorts = ticket.cohorts.filter(({ announcement }) => announcement);
  if (cohorts.length > 0) return { kind: 'disown', cohorts };
  const wasDeclinedSince = closed?.status !== issue.status.name && DECLINED.test(issue.status.name);
  if (
    !closed ||
    wasDeclinedSince ||
    closed.resolution !== issue.resolution ||
    closed.at !== (issue.closedAt ?? closed.at)
  ) {
    // A transition whose answer was lost is still ours, unless the resolution says otherwise.
    const isOurs =
      step?.kind === 'close' &&
      step.arriving !== undefined &&
      (step.arriving.resolution ?? issue.resolution) === issue.resolution;
    // An adopted ticket that is closed with its findings dismissed is what this policy would have left.
    const looksOurs =
      !closed && !ticket.written && allResolved(members) && members.some(({ state }) => state === 'dismissed');
    return note({
      closed: closureOf({ ticket, issue, members }, isOurs || looksOurs ? 'policy' : 'person', now),
      step: undefined,
      keptOpen: undefined,
    });
  }
  if (!closed.resolved && allResolved(members)) return note({ closed: { ...closed, resolved: true } });
  const causes = lifecycle.reopen ? toReopenFor(lifecycle, ticket, closed, members, now) : [];
  if (causes.length > 0) return { kind: 'reopen', members: causes };
  return step ? note({ step: undefined }) : undefined;
}

function whileUnresolved({ timeZone }: Policy, { ticket, issue, members }: Situation, now: number): Move | undefined {
  const open = openOf(members);
  const isCertain = members.every(({ state }) => state !== 'unknown');
  const current = {
    dueDate: dueDateOf(
      open.map(({ finding }) => finding),
      timeZone,
    ),
    members: membersDigest(open.map(({ id }) => id)),
  };
  // An adopted ticket's text and date are taken to be a person's, unless the date is the one that we would write.
  if (!ticket.written)
    return note({ written: { ...current, dueDate: issue.dueDate === undefined ? undefined : current.dueDate } });
  if (isCertain && (ticket.written.dueDate !== current.dueDate || ticket.written.members !== current.members))
    return { kind: 'refresh', ...current };

  const overdue = open.filter(({ finding }) => (finding.triage.fixBy ?? Infinity) < now);
  if (overdue.length > 0) return ticket.escalated ? undefined : { kind: 'escalate', members: overdue };
  return ticket.escalated && isCertain ? note({ escalated: undefined }) : undefined;
}

function whenOpen(policy: Policy, situation: Situation, now: number): Move | undefined {
  const { ticket, members } = situation;
  const { closed, step, keptOpen } = ticket;
  const open = openOf(members);
  // Finishes a reopening, or takes back a close that was announced and not made.
  if (step && open.length > 0) return { kind: 'reopen', members: open };
  if (step?.kind === 'reopen') return note({ step: undefined, closed: undefined });
  // A person has reopened it. If its findings were resolved already, that stands until there is something new to close it for.
  if (closed) return note({ closed: undefined, keptOpen: closed.resolved });
  if (keptOpen && open.length > 0) return note({ keptOpen: undefined });
  // Findings that cannot be read just now are introduced when they can be.
  const states = new Map(members.map(({ id, state }) => [id, state]));
  const cohorts = ticket.cohorts.filter(
    ({ announcement, ids }) => announcement && ids.some((id) => states.get(id) !== 'unknown'),
  );
  if (cohorts.length > 0) return { kind: 'announce', cohorts };
  if (open.length > 0) return whileUnresolved(policy, situation, now);
  return allResolved(members) && policy.lifecycle.close && !keptOpen ? { kind: 'close' } : undefined;
}

/** What brings a ticket one step nearer to its findings, or undefined when it is true to them. */
export function nextMove(policy: Policy, situation: Situation, now: number): Move | undefined {
  return (situation.issue.done ? whenClosed : whenOpen)(policy, situation, now);
}
