/** Picks the one thing to do next about a ticket. Asked again after each move, it brings the ticket in line with its findings. */

import type { Finding } from '../model/finding.ts';
import { ANY_TOOL } from '../model/scan.ts';
import type { Closure, Contents, FindingBatch, Ticket, WaitOf } from '../model/ticket.ts';
import { closureOf, isResolved, joiningBatches, underwayOf, waitOf } from '../model/ticket.ts';
import type { Lifecycle } from '../policy/lifecycle.ts';
import type { Policy } from '../policy/schema.ts';
import { isNonEmpty, isPresent, type NonEmpty } from '../util/lists.ts';
import { currentClosure, isUnclear, nameOf, toReopenFor } from './closure.ts';
import { standingWait } from './concerns.ts';
import { describedOf, differencesFrom, membersHash, undescribed, withEntries } from './described.ts';
import type { Member, OpenMember, Situation, TicketWithMembers } from './situation.ts';
import { allKnown, allFixedOrDismissed, isWaitReleased, openMembers, whyUnfollowed } from './situation.ts';
import type { Detaching, TicketEvent } from './state.ts';
import { upgradeOf } from './upgrade.ts';
import { byUrgency, dueDateOf } from './urgency.ts';

/** A move that writes to Jira. */
export type JiraMove =
  | { kind: 'close' }
  | { kind: 'reopen'; members: NonEmpty<OpenMember> }
  /** Introduces the findings that have joined the ticket. */
  | { kind: 'announce'; findingBatches: FindingBatch[] }
  /** Takes joining findings off a ticket, because the ticket was closed or they were fixed in the meantime. */
  | ({ kind: 'detach' } & Detaching)
  /** Brings the text, the due date and the priority up to date. `members` is the hash of `open`, which is most urgent first. */
  | { kind: 'refresh'; open: NonEmpty<OpenMember>; dueDate: string | undefined; members: string }
  | { kind: 'escalate'; findings: NonEmpty<Finding>; dueDate: string }
  /** Says on the ticket that its findings can no longer be followed. */
  | { kind: 'unfollow'; why: WaitOf<'unfollowed'>['why'] };

/** `record` changes only the ledger. */
export type Move = JiraMove | { kind: 'record'; event: TicketEvent };

export type StableName<Kind> = Exclude<Kind, 'detach' | 'unfollow'> | 'disown' | 'strand';

/** A move's name in `plan --json` and in the ledger, where names never change. */
export function stableName<Kind extends Move['kind']>(kind: Kind): StableName<Kind>;
export function stableName(kind: Move['kind']): StableName<Move['kind']> {
  if (kind === 'detach') return 'disown';
  return kind === 'unfollow' ? 'strand' : kind;
}

function ledgerMove(event: TicketEvent): Move {
  return { kind: 'record', event };
}

function contentsMove(changes: Partial<Contents>): Move {
  return ledgerMove({ type: 'contents-changed', changes });
}

/** For an open ticket with an open finding. */
function keepCurrent(
  { timeZone }: Policy,
  { ticket, issue, members }: Situation,
  open: NonEmpty<OpenMember>,
  now: number,
): Move | undefined {
  const { written } = ticket;
  const findings = open.map(({ finding }) => finding);
  const current = { dueDate: dueDateOf(findings, timeZone), members: membersHash(open.map(({ id }) => id)) };
  if (!written) {
    // An adopted ticket's text and due date count as a person's, unless the date is the one that we would write. Its text
    // may not say that a finding is exploited, so the feeds are left out.
    const described = describedOf(findings.map((finding) => ({ ...finding, risk: undefined })));
    return contentsMove({ written: { ...current, dueDate: issue.dueDate && current.dueDate, described } });
  }

  const isTextStale =
    written.unconfirmed !== undefined || (!written.awaitsScan && differencesFrom(written.described, findings).hasAny);
  if (allKnown(members) && (isTextStale || written.dueDate !== current.dueDate || written.members !== current.members))
    return { kind: 'refresh', open, ...current };
  // A finding that cannot be read just now may have the earliest deadline, so the due date does not move later.
  const [earliest] = [current.dueDate, written.dueDate].filter(isPresent).toSorted();
  if (isTextStale) return { kind: 'refresh', open, ...current, dueDate: earliest };
  const added = undescribed(written.described, findings);
  if (added.length > 0)
    return contentsMove({ written: { ...written, described: { ...written.described, ...describedOf(added) } } });

  const overdue = findings.filter(({ triage }) => (triage.fixBy ?? Infinity) < now);
  if (isNonEmpty(overdue))
    return ticket.escalated
      ? undefined
      : { kind: 'escalate', findings: overdue, dueDate: dueDateOf(overdue, timeZone) ?? '' };
  return ticket.escalated && allKnown(members) ? contentsMove({ escalated: undefined }) : undefined;
}

/**
 * Findings can be absent because a response was wrongly empty, which is not worth a comment. Their absence is explained if
 * their branch is no longer watched, and the default branch has had a scan that would have found them.
 */
function wentWithBranch({ project, progress, ticket, members }: Situation): boolean {
  const isUnwatched = ({ id }: Member): boolean => {
    const branchId = ticket.findingBatches.find(({ ids }) => ids.includes(id))?.branchId;
    // An adopted ticket does not name its branch.
    return branchId
      ? project.branches.every((branch) => branch.id !== branchId)
      : progress?.branchesChangedAt !== undefined;
  };
  const tools = Object.values(progress?.latest ?? {})
    .filter(({ branchId }) => branchId === project.branches[0]?.id)
    .map(({ tool }) => tool);
  const wasScannedFor = ({ name }: Member): boolean =>
    tools.some((tool) => tool === ANY_TOOL || (tool === 'sca') === (name?.component !== undefined));
  return members
    .filter(({ state }) => state === 'unknown')
    .every((member) => isUnwatched(member) && wasScannedFor(member));
}

/** For an open ticket that has no open finding, and no proof that all are resolved. */
function whileUnfollowed(situation: Situation, now: number): Move | undefined {
  const wait = waitOf(situation.ticket, 'unfollowed');
  const why = whyUnfollowed(situation);
  if (why && why !== wait?.why)
    return why === 'absent'
      ? ledgerMove({ type: 'wait-begun', wait: { kind: 'unfollowed', why, since: now, isCommented: false } })
      : { kind: 'unfollow', why };
  if (!wait || wait.isReleased) return undefined;
  if (isWaitReleased(situation, wait)) return ledgerMove({ type: 'wait-begun', wait: { ...wait, isReleased: true } });
  return why && !wait.isCommented && wentWithBranch(situation) ? { kind: 'unfollow', why } : undefined;
}

function whenOpenInJira(policy: Policy, situation: Situation, now: number): Move | undefined {
  const { ticket, members } = situation;
  const phase = ticket.phase.name;
  const open = openMembers(members).toSorted((a, b) => byUrgency(a.finding, b.finding));
  // Finishes a reopening, or takes back a close that was announced and not made.
  if (underwayOf(ticket) && isNonEmpty(open)) return { kind: 'reopen', members: open };
  if (phase === 'closed' || phase === 'reopening') return ledgerMove({ type: 'seen-open' });
  if (phase === 'kept-open' && open.length > 0) return ledgerMove({ type: 'finding-open' });

  // Findings that were fixed while they joined leave the ticket. Otherwise a later decline would cover them unseen.
  const fixed = new Set(members.filter(({ state }) => state === 'fixed').map(({ id }) => id));
  const unshown = joiningBatches(ticket).filter(({ ids }) => ids.every((id) => fixed.has(id)));
  if (unshown.length > 0) return { kind: 'detach', findingBatches: unshown, areFixed: true };
  // Findings that cannot be read just now are introduced when they can be.
  const unknown = new Set(members.filter(({ state }) => state === 'unknown').map(({ id }) => id));
  const findingBatches = joiningBatches(ticket).filter(({ ids }) => ids.some((id) => !unknown.has(id)));
  if (findingBatches.length > 0) return { kind: 'announce', findingBatches };

  if (open.length === 0 && !allFixedOrDismissed(members)) return whileUnfollowed(situation, now);
  if (waitOf(ticket, 'unfollowed')) return ledgerMove({ type: 'wait-ended', kind: 'unfollowed' });
  if (isNonEmpty(open)) return keepCurrent(policy, situation, open, now);
  // Every finding is fixed or dismissed.
  return policy.lifecycle.close && phase !== 'kept-open' ? { kind: 'close' } : undefined;
}

/**
 * A closing of unclear meaning must not leave a live finding without a ticket, so the ticket is reopened. If it is closed
 * that way again, or an earlier version let the closing stand, a person is asked instead. So is a person who may have
 * declined the ticket a second time: a resolution that is left over on a ticket which we never moved was not ours.
 */
function needsPerson(lifecycle: Lifecycle, { past }: Ticket, closure: Closure): boolean {
  const mayBeDeclinedAgain = closure.doubts?.resolution === 'leftover' && past.lastMark === undefined;
  const isReopenedBefore = past.reopenedAfter === nameOf(closure);
  return isUnclear(lifecycle, closure) && (isReopenedBefore || closure.notBefore !== undefined || mayBeDeclinedAgain);
}

function whenDoneInJira({ lifecycle }: Policy, situation: Situation, now: number): Move | undefined {
  const { ticket, members, project } = situation;
  if (joiningBatches(ticket).length > 0 && !project.departure)
    return { kind: 'detach', findingBatches: joiningBatches(ticket) };
  const closure = currentClosure(lifecycle, situation, now);
  if (closure !== closureOf(ticket)) return ledgerMove({ type: 'seen-closed', closure });
  if (!closure.resolved && allFixedOrDismissed(members)) return ledgerMove({ type: 'findings-resolved' });

  const causes = lifecycle.reopen ? toReopenFor(lifecycle, ticket, members, now) : [];
  const wait = waitOf(ticket, 'unclear-closure');
  if (causes.length > 0 && needsPerson(lifecycle, ticket, closure)) {
    if (!wait) return ledgerMove({ type: 'wait-begun', wait: { kind: 'unclear-closure', since: now } });
    return isWaitReleased(situation, wait) ? ledgerMove({ type: 'decline-confirmed' }) : undefined;
  }
  if (wait) return ledgerMove({ type: 'wait-ended', kind: 'unclear-closure' });
  if (isNonEmpty(causes)) return { kind: 'reopen', members: causes };
  return underwayOf(ticket) && ledgerMove({ type: 'reopening-dropped' });
}

/** Keeps the ledger's list of the ticket's findings current, so that a fixed finding can still be named. */
function entriesMove({ ticket, members }: Situation): Move | undefined {
  const findings = members.flatMap((member) => ('finding' in member ? [member.finding] : []));
  const entries = withEntries(ticket, findings);
  return JSON.stringify(entries) === JSON.stringify(ticket.entries ?? []) ? undefined : contentsMove({ entries });
}

/** Undefined when the ticket is in line with its findings. */
export function nextMove(policy: Policy, situation: Situation, now: number): Move | undefined {
  const upgrade = upgradeOf(policy, situation, now);
  if (upgrade) return ledgerMove(upgrade);
  const move = (situation.issue.done ? whenDoneInJira : whenOpenInJira)(policy, situation, now);
  return move ?? entriesMove(situation);
}

/** Whether a ticket's issue is worth reading. A ticket that was closed with its findings resolved is left alone until one is open again. */
export function mayNeedMove({ ticket, members }: TicketWithMembers): boolean {
  return !isResolved(ticket) || openMembers(members).length > 0 || standingWait(ticket) !== undefined;
}
