import type { AppliedChange, Change } from '../model/change.ts';
import { isNamed, type Named } from '../model/issue.ts';
import { closureOf, type Closure, type Ticket } from '../model/ticket.ts';
import { DEFAULT_DONE_RESOLUTIONS, type Lifecycle } from '../policy/lifecycle.ts';
import { awaitsApproval, statusIsFree } from '../policy/ownership.ts';
import { openOf, type Member, type OpenMember } from './members.ts';
import { DELIVERED, soundsDeclined, soundsDuplicate, soundsFinished } from './wording.ts';
import type { Goal } from './workflow.ts';

type Dismissal = Extract<Change, { kind: 'dismiss' }>;

/** How a ticket's findings ended, as the policy's `resolution` and `transition` name it. */
function outcomeOf(members: Member[]): 'fixed' | 'falsePositive' | 'dismissed' {
  const reasons = members.flatMap((member) =>
    member.state === 'dismissed' ? [member.finding.triage.dismissalReason] : [],
  );
  if (reasons.some((reason) => reason !== 'false-positive')) return 'dismissed';
  return reasons.length < members.length ? 'fixed' : 'falsePositive';
}

/** Where and how a ticket whose findings ended like this is closed. */
export function closingGoal({ close }: Lifecycle, members: Member[]): Goal {
  const outcome = outcomeOf(members);
  const { status, via = [], resolution = {}, transition = {} } = close ?? {};
  const { fixed, falsePositive, dismissed } = resolution;
  const accepted = dismissed ? [dismissed] : ["Won't Do", "Won't Fix", 'Declined'];
  const resolutions = {
    fixed: fixed ? [fixed] : ['Fixed', 'Done', 'Resolved'],
    falsePositive: falsePositive
      ? [falsePositive]
      : [...(dismissed ? [] : ['False Positive', 'Not a Bug']), ...accepted],
    dismissed: accepted,
  }[outcome];
  const named =
    typeof transition === 'string'
      ? transition
      : (transition[outcome] ?? (outcome === 'falsePositive' ? transition.dismissed : undefined));
  return { done: true, status, via, transition: named, resolutions, isFix: outcome === 'fixed' };
}

export function reopeningGoal({ reopen }: Lifecycle): Goal {
  const { status, via = [], transition } = reopen ?? {};
  return { done: false, status, via, transition, resolutions: [], isFix: false };
}

type Names = Pick<Closure, 'resolution' | 'status' | 'shown' | 'ownNames' | 'doubts'>;

function resolutionOf({ resolution, shown, ownNames }: Names): Named {
  return { id: shown?.resolutionId, name: resolution, ownName: ownNames?.resolution };
}

function isAmong(thing: Named, names: (string | undefined)[] = []): boolean {
  return names.some((name) => name !== undefined && isNamed(thing, name));
}

function hasOwnDoneList({ doneResolutions }: Lifecycle): boolean {
  return doneResolutions.join() !== DEFAULT_DONE_RESOLUTIONS.join();
}

function reasonFor({ resolutions }: Lifecycle, names: Names): Dismissal['reason'] | undefined {
  return Object.entries(resolutions).find(([name]) => isNamed(resolutionOf(names), name))?.[1];
}

export function dismissalReasonOf(lifecycle: Lifecycle, closure: Closure): Dismissal['reason'] | undefined {
  return isDeclined(lifecycle, closure) ? reasonFor(lifecycle, closure) : undefined;
}

/** Whether the policy gives meanings to names of its own, which may be in the account's language. */
export function namesResolutions(lifecycle: Lifecycle): boolean {
  const { resolutions, declinedResolutions, close } = lifecycle;
  const named = [...Object.keys(resolutions), ...Object.keys(close?.resolution ?? {}), ...(declinedResolutions ?? [])];
  return named.length > 0 || hasOwnDoneList(lifecycle);
}

export type Meaning = 'done' | 'declined' | 'duplicate' | 'unknown';

/** Some workflows say how the work ended only in the status. */
function meaningOfNames(lifecycle: Lifecycle, names: Names): Meaning {
  const { doneResolutions, declinedResolutions, close } = lifecycle;
  const resolution = resolutionOf(names);
  const status = { id: names.shown?.statusId, name: names.status, ownName: names.ownNames?.status };
  const declined = (name: string | undefined): Meaning => (soundsDuplicate(name) ? 'duplicate' : 'declined');
  if (reasonFor(lifecycle, names) || [resolution, status].some((one) => isAmong(one, declinedResolutions)))
    return 'declined';
  if (soundsDeclined(status.name)) return declined(status.name);
  if (resolution.name === undefined) {
    const isFinished = soundsFinished(status.name) || DELIVERED.test(status.name);
    return isFinished || isAmong(status, [...doneResolutions, close?.status]) ? 'done' : 'unknown';
  }
  if (isAmong(resolution, [...doneResolutions, close?.resolution.fixed])) return 'done';
  const isListed = hasOwnDoneList(lifecycle) || isAmong(resolution, Object.values(close?.resolution ?? {}));
  if (isListed || soundsDeclined(resolution.name)) return declined(resolution.name);
  return soundsFinished(resolution.name) ? 'done' : 'unknown';
}

function isAgainst(meaning: Meaning): boolean {
  return meaning === 'declined' || meaning === 'duplicate';
}

/** What a closing says. It is against the work only by a name that a person chose. */
export function meaningOf(lifecycle: Lifecycle, names: Names): Meaning {
  const { doubts, status, resolution, shown, ownNames } = names;
  const meaning = meaningOfNames(lifecycle, names);
  if (!doubts || !isAgainst(meaning)) return meaning;
  if (doubts.status && doubts.resolution) return 'unknown';
  const chosen = doubts.status
    ? {
        status: '',
        resolution,
        shown: { resolutionId: shown?.resolutionId },
        ownNames: { resolution: ownNames?.resolution },
      }
    : { status, shown: { statusId: shown?.statusId }, ownNames: { status: ownNames?.status } };
  return isAgainst(meaningOfNames(lifecycle, chosen)) ? meaning : 'unknown';
}

/** What a closing is called in messages. */
export function nameOf({ resolution, status }: Names): string {
  return resolution ?? status;
}

/** Whether a person closed it in a way that can be recognised as a decision against the work. */
export function isDeclined(lifecycle: Lifecycle, closure: Closure): boolean {
  const meaning = closure.by === 'person' ? meaningOf(lifecycle, closure) : 'done';
  return isAgainst(meaning) || (meaning === 'unknown' && closure.isConfirmedDeclined === true);
}

/** Names one closing of one ticket, which dismisses each finding at most once. */
export function closureId(ticket: Ticket, closure = closureOf(ticket)): string | undefined {
  return closure && `${ticket.firstId ?? ticket.id}@${closure.at}`;
}

function mayActOn({ notBefore }: Closure, { scannedAt = 0 }: OpenMember): boolean {
  return notBefore === undefined || scannedAt > notBefore;
}

function dismissalFrom(ticket: Ticket, closure: Closure, { input }: OpenMember): AppliedChange | undefined {
  return input.history.find(({ change }) => change.kind === 'dismiss' && change.closure === closureId(ticket, closure));
}

/** The findings that this closing is still to dismiss. One whose status a person set in Polaris is left as it is. */
export function toDismiss(lifecycle: Lifecycle, ticket: Ticket, members: Member[]): OpenMember[] {
  const { closed } = ticket;
  if (!closed || !dismissalReasonOf(lifecycle, closed)) return [];
  return openOf(members).filter(
    (member) =>
      mayActOn(closed, member) &&
      !dismissalFrom(ticket, closed, member) &&
      statusIsFree(member.finding.triage, member.input.history),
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
  const open = openOf(members).filter((member) => mayActOn(closed, member));
  if (closed.by === 'policy') return open;
  if (!isDeclined(lifecycle, closed))
    return open.filter(({ id, scannedAt = 0 }) => scannedAt > closed.at || closed.dismissed.includes(id));
  // The ticket that it duplicates was about the problem as it stood then, and knows nothing of its return.
  if (meaningOf(lifecycle, closed) === 'duplicate')
    return open.filter(({ returnedAt = 0 }) => closed.resolved || returnedAt > closed.at);
  // The closing dismissed it, and someone in Polaris has undone or refused that.
  return open.filter((member) => {
    const applied = dismissalFrom(ticket, closed, member);
    return applied !== undefined && !awaitsApproval(applied, member.finding.triage, now);
  });
}
