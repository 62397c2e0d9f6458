import { dueDateOf } from './text/group.ts';
import type { Stranding } from '../model/ticket.ts';
import type { Policy } from '../policy/schema.ts';
import { isPresent } from '../util/lists.ts';
import { describedBeforeUpgrade } from './before-upgrade.ts';
import { describedOf, differencesFrom, membersHash, undescribed } from './described.ts';
import { withEntries } from './entries.ts';
import { allResolved, openOf } from './members.ts';
import { isTicketReleased, type Move, note, type Situation } from './situation.ts';
import { whenClosed } from './when-closed.ts';

function whileUnresolved(policy: Policy, situation: Situation, now: number): Move | undefined {
  const { ticket, issue, members } = situation;
  const { written } = ticket;
  const open = openOf(members);
  const findings = open.map(({ finding }) => finding);
  const isCertain = members.every(({ state }) => state !== 'unknown');
  const current = { dueDate: dueDateOf(findings, policy.timeZone), members: membersHash(open.map(({ id }) => id)) };
  // An adopted ticket's text and date are taken to be a person's, unless the date is the one that we would write.
  if (!written)
    return note({ written: { ...current, dueDate: issue.dueDate === undefined ? undefined : current.dueDate } });
  if (!written.described) return note({ written: describedBeforeUpgrade(policy, situation, written, findings) });

  const hasChanged =
    written.unconfirmed !== undefined ||
    (differencesFrom(written.described, findings).hasAny && (!written.awaitsScan || situation.isScannedSinceUpgrade));
  if (isCertain && (hasChanged || written.dueDate !== current.dueDate || written.members !== current.members))
    return { kind: 'refresh', ...current };
  // A finding that cannot be seen just now may be the one with the earliest deadline.
  const [earliest] = [current.dueDate, written.dueDate].filter(isPresent).toSorted();
  if (hasChanged) return { kind: 'refresh', ...current, dueDate: earliest };
  const added = undescribed(written.described, findings);
  if (added.length > 0)
    return note({ written: { ...written, described: { ...written.described, ...describedOf(added) } } });

  const overdue = open.filter(({ finding }) => (finding.triage.fixBy ?? Infinity) < now);
  if (overdue.length > 0) return ticket.escalated ? undefined : { kind: 'escalate', members: overdue };
  return ticket.escalated && isCertain ? note({ escalated: undefined }) : undefined;
}

/** Why a ticket without an open finding can be neither closed nor followed. Undefined while that may pass by itself. */
function strandingOf({ members, departure }: Situation): Stranding['why'] | undefined {
  if (departure) return departure.why === 'gone' ? 'project-gone' : undefined;
  const unknown = members.filter((member) => member.state === 'unknown');
  if (unknown.length > 0) return unknown.every(({ isUnlisted }) => isUnlisted) ? 'unlisted' : undefined;
  return members.some(({ state }) => state === 'excluded') ? 'excluded' : undefined;
}

function whileStranded(situation: Situation, now: number): Move | undefined {
  const { stranded, written } = situation.ticket;
  const why = strandingOf(situation);
  if (why && why !== stranded?.why) {
    // An absence proves nothing, so it gets no comment. Nor does a ticket that was stranded before an upgrade.
    const isSilent = why === 'unlisted' || (!written?.described && !situation.isScannedSinceUpgrade);
    return isSilent ? note({ stranded: { why, since: now } }) : { kind: 'strand', why };
  }
  const isLetGo = stranded && !stranded.isReleased && isTicketReleased(situation, stranded.since);
  return isLetGo ? note({ stranded: { ...stranded, isReleased: true } }) : undefined;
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
  const findingBatches = ticket.findingBatches.filter(
    ({ announcement, ids }) => announcement && ids.some((id) => states.get(id) !== 'unknown'),
  );
  if (findingBatches.length > 0) return { kind: 'announce', findingBatches };
  if (open.length === 0 && !allResolved(members)) return whileStranded(situation, now);
  if (ticket.stranded) return note({ stranded: undefined });
  if (open.length > 0) return whileUnresolved(policy, situation, now);
  return policy.lifecycle.close && !keptOpen ? { kind: 'close' } : undefined;
}

function entriesToNote({ ticket, members }: Situation): Move | undefined {
  const entries = withEntries(
    ticket,
    members.flatMap((member) => ('finding' in member ? [member.finding] : [])),
  );
  return JSON.stringify(entries) === JSON.stringify(ticket.entries ?? []) ? undefined : note({ entries });
}

/** What brings a ticket one step nearer to its findings, or undefined when it is true to them. */
export function nextMove(policy: Policy, situation: Situation, now: number): Move | undefined {
  const move = situation.issue.done ? whenClosed(policy.lifecycle, situation, now) : whenOpen(policy, situation, now);
  return move ?? entriesToNote(situation);
}
