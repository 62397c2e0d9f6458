import type { Issue } from '../jira/issue.ts';
import type { Closure, Cohort, Ticket } from '../ledger/tickets.ts';
import type { Policy } from '../policy/schema.ts';
import { digest } from '../text.ts';
import { dueDateOf } from '../ticket/group.ts';
import { toReopenFor } from './closure.ts';
import { type Member, type OpenMember, openOf } from './members.ts';

/** The next thing to do about a ticket. `note` changes only the ledger. */
export type Move =
  | { kind: 'note'; changes: Partial<Ticket> }
  | { kind: 'close' }
  | { kind: 'reopen'; members: OpenMember[] }
  | { kind: 'announce'; cohorts: Cohort[] }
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
  return { by, at: issue.closedAt ?? now, resolution: issue.resolution, status: issue.status.name, dismissed };
}

function note(changes: Partial<Ticket>): Move {
  return { kind: 'note', changes };
}

function whenClosed({ lifecycle }: Policy, { ticket, issue, members }: Situation, now: number): Move | undefined {
  const { closed, step, cohorts } = ticket;
  if (!closed || closed.resolution !== issue.resolution || closed.at !== (issue.closedAt ?? closed.at)) {
    // A transition whose answer was lost is still ours, unless the resolution says otherwise.
    const isOurs =
      step?.kind === 'close' &&
      step.arriving !== undefined &&
      (step.arriving.resolution ?? issue.resolution) === issue.resolution;
    return note({
      closed: closureOf({ ticket, issue, members }, isOurs ? 'policy' : 'person', now),
      step: undefined,
      keptOpen: undefined,
      // A closing speaks only for the findings that its maker could see.
      cohorts: cohorts.map((cohort) =>
        cohort.announcement ? { ...cohort, announcement: undefined, orphaned: true } : cohort,
      ),
    });
  }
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
  // A person has reopened it. That stands until there is something new to close it for.
  if (closed) return note({ closed: undefined, keptOpen: true });
  if (keptOpen && open.length > 0) return note({ keptOpen: undefined });
  // Findings that cannot be read just now are introduced when they can be.
  const states = new Map(members.map(({ id, state }) => [id, state]));
  const cohorts = ticket.cohorts.filter(
    ({ announcement, ids }) => announcement && ids.some((id) => states.get(id) !== 'unknown'),
  );
  if (cohorts.length > 0) return { kind: 'announce', cohorts };
  if (open.length > 0) return whileUnresolved(policy, situation, now);
  const isResolved = members.length > 0 && members.every(({ state }) => state !== 'unknown');
  return isResolved && policy.lifecycle.close && !keptOpen ? { kind: 'close' } : undefined;
}

/** What brings a ticket one step nearer to its findings, or undefined when it is true to them. */
export function nextMove(policy: Policy, situation: Situation, now: number): Move | undefined {
  return (situation.issue.done ? whenClosed : whenOpen)(policy, situation, now);
}
