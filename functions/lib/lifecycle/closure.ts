import type { Closure, Ticket } from '../ledger/tickets.ts';
import type { Change, Made } from '../policy/change.ts';
import type { Lifecycle } from '../policy/lifecycle.ts';
import { awaitsApproval, statusIsFree } from '../policy/ownership.ts';
import { sameText } from '../text.ts';
import { type Member, type OpenMember, openOf } from './members.ts';
import { DECLINED } from './route.ts';

type Dismissal = Extract<Change, { kind: 'dismiss' }>;

/** The resolutions that fit how a ticket's findings ended, the best first. */
export function fittingResolutions({ close }: Lifecycle, members: Member[]): string[] {
  const reasons = members.flatMap((member) =>
    member.state === 'dismissed' ? [member.finding.triage.dismissalReason] : [],
  );
  const { fixed, falsePositive, dismissed } = close?.resolution ?? {};
  const accepted = dismissed ? [dismissed] : ["Won't Do", "Won't Fix", 'Declined'];
  if (reasons.some((reason) => reason !== 'false-positive')) return accepted;
  if (reasons.length < members.length) return fixed ? [fixed] : ['Fixed', 'Done', 'Resolved'];
  return falsePositive ? [falsePositive] : [...(dismissed ? [] : ['False Positive', 'Not a Bug']), ...accepted];
}

export function dismissalReasonOf(
  { resolutions }: Lifecycle,
  { by, resolution = '' }: Closure,
): Dismissal['reason'] | undefined {
  return by === 'person' ? Object.entries(resolutions).find(([name]) => sameText(name, resolution))?.[1] : undefined;
}

/** Whether a person closed it as something other than done. Some workflows say so only in the status. */
export function isDeclined(lifecycle: Lifecycle, closure: Closure): boolean {
  const { by, resolution, status } = closure;
  if (by !== 'person') return false;
  const done = [...lifecycle.doneResolutions, lifecycle.close?.resolution.fixed ?? ''];
  const isDone = resolution === undefined || done.some((name) => sameText(name, resolution));
  return !isDone || DECLINED.test(status) || dismissalReasonOf(lifecycle, closure) !== undefined;
}

/** Names one closing of one ticket, which dismisses each finding at most once. */
export function closureId(ticket: Ticket, closure: Closure): string {
  return `${ticket.id}@${closure.at}`;
}

function dismissalFrom(ticket: Ticket, closure: Closure, { subject }: OpenMember): Made | undefined {
  return subject.history.find(
    ({ change }) => change.kind === 'dismiss' && change.closure === closureId(ticket, closure),
  );
}

/** The findings that this closing is still to dismiss. One whose status a person set in Polaris is left as it is. */
export function toDismiss(lifecycle: Lifecycle, ticket: Ticket, members: Member[]): OpenMember[] {
  const { closed } = ticket;
  if (!closed || !dismissalReasonOf(lifecycle, closed)) return [];
  return openOf(members).filter(
    (member) => !dismissalFrom(ticket, closed, member) && statusIsFree(member.finding.triage, member.subject.history),
  );
}

/** The findings that call for a closed ticket to be reopened. */
export function toReopenFor(
  lifecycle: Lifecycle,
  ticket: Ticket,
  closed: Closure,
  members: Member[],
  now: number,
): OpenMember[] {
  const open = openOf(members);
  if (closed.by === 'policy') return open;
  if (!isDeclined(lifecycle, closed))
    return open.filter(({ id, scannedAt = 0 }) => scannedAt > closed.at || closed.dismissed.includes(id));
  // The closing dismissed it, and someone in Polaris has undone or refused that.
  return open.filter((member) => {
    const made = dismissalFrom(ticket, closed, member);
    return made !== undefined && !awaitsApproval(made, member.finding.triage, now);
  });
}
