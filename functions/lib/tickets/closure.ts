/** A closing of a ticket: what its status and resolution mean, who made it, and what follows for the findings. */

import { browseUrl } from '../jira/api.ts';
import { type AppliedChange, type Change, type Intent, lastApplied } from '../model/change.ts';
import type { Finding } from '../model/finding.ts';
import { isNamed, type Issue, movedAt, type Named } from '../model/issue.ts';
import { sourceKindOf } from '../model/source-kind.ts';
import { type Closure, closureOf, type Ticket } from '../model/ticket.ts';
import { dismissalTerm } from '../policy/dismissal.ts';
import { DEFAULT_DONE_RESOLUTIONS, type Lifecycle } from '../policy/lifecycle.ts';
import { awaitsApproval, statusIsFree } from '../policy/ownership.ts';
import type { Policy } from '../policy/schema.ts';
import { dayOf } from '../util/time.ts';
import { allFixedOrDismissed, type Member, type OpenMember, openMembers, type Situation } from './situation.ts';
import { closingNamesOf, resolutionStamp } from './state.ts';
import { DELIVERED, soundsDeclined, soundsDuplicate, soundsFinished } from './wording.ts';

type Dismissal = Extract<Change, { kind: 'dismiss' }>;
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

function dismissalReasonOf(lifecycle: Lifecycle, closure: Closure): Dismissal['reason'] | undefined {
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

/** What a closing says. It declines the work only if a person chose the name that says so. */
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

/** Whether a person closed the ticket in a way that can be recognised as a decision against the work. */
export function isDeclined(lifecycle: Lifecycle, closure: Closure): boolean {
  const meaning = closure.by === 'person' ? meaningOf(lifecycle, closure) : 'done';
  return isAgainst(meaning) || (meaning === 'unknown' && closure.isConfirmedDeclined === true);
}

export function isUnclear(lifecycle: Lifecycle, closure: Closure): boolean {
  return closure.by === 'person' && meaningOf(lifecycle, closure) === 'unknown';
}

/** Why a closing is unclear although its name may be clear, as the end of a sentence. */
export function doubtIn({ doubts }: Closure): string {
  if (!doubts) return '';
  return doubts.resolution === 'leftover'
    ? ': that resolution is left over from an earlier closing'
    : ': an app or an automation chose that';
}

/** Whether a person closed the ticket in a way that asks for no other. A duplicate counts only until its findings are resolved. */
export function wasDeclined(lifecycle: Lifecycle, ticket: Ticket): boolean {
  const closure = closureOf(ticket);
  if (!closure || !isDeclined(lifecycle, closure)) return false;
  return !closure.resolved || meaningOf(lifecycle, closure) !== 'duplicate';
}

function doubtsOf({ ticket, issue }: Situation): Closure['doubts'] {
  const before = closureOf(ticket);
  const ifByApp = (field: 'status' | 'resolution'): 'app' | undefined =>
    issue.changes?.findLast(({ fields }) => fields.includes(field))?.by === 'app' ? 'app' : undefined;
  const { lastResolution } = ticket.past;
  const isSameResolution = lastResolution !== undefined && lastResolution === resolutionStamp(closingNamesOf(issue));
  // A person's resolution stays theirs for as long as the ticket is not seen open.
  const ifSame = before?.by === 'person' ? before.doubts?.resolution : 'leftover';
  const doubts = { status: ifByApp('status'), resolution: isSameResolution ? ifSame : ifByApp('resolution') } as const;
  return doubts.status || doubts.resolution ? doubts : undefined;
}

function whoClosed(lifecycle: Lifecycle, { ticket, issue, members }: Situation): Closure['by'] {
  const { phase } = ticket;
  if (phase.name === 'closing' && phase.lastTransition) {
    // A transition whose response was lost is still ours, unless the ticket shows a decline that we did not send.
    const sent = phase.lastTransition.resolution ?? issue.resolution?.name;
    if (sent === issue.resolution?.name || !isAgainst(meaningOf(lifecycle, closingNamesOf(issue)))) return 'policy';
  }
  // An adopted ticket that is closed with its findings dismissed is what this policy would have left.
  const isJustAdopted = !closureOf(ticket) && !ticket.written;
  const looksOurs = isJustAdopted && allFixedOrDismissed(members) && members.some(({ state }) => state === 'dismissed');
  return looksOurs ? 'policy' : 'person';
}

/** The closing that the issue shows. */
export function newClosure(
  lifecycle: Lifecycle,
  situation: Situation,
  now: number,
  by = whoClosed(lifecycle, situation),
): Closure {
  const { issue, members } = situation;
  const doubts = by === 'person' ? doubtsOf(situation) : undefined;
  const dismissed = members.filter(({ state }) => state === 'dismissed').map(({ id }) => id);
  const at = movedAt(issue) ?? issue.resolvedAt ?? now;
  return { by, at, ...closingNamesOf(issue), doubts, dismissed, resolved: allFixedOrDismissed(members) };
}

/** Whether the issue has been reopened and closed again since this closing. */
function isClosedAgain({ shown = {} }: Closure, issue: Issue): boolean {
  const [before, now] = [shown.movedAt, movedAt(issue)];
  if (before === undefined || now === undefined) return issue.resolvedAt !== shown.resolvedAt;
  if (issue.categoryChangedAt !== undefined) return now !== before;
  // One transition leads from a done status to another. Reopening and closing take two.
  return (issue.changes ?? []).filter(({ fields, at }) => fields.includes('status') && at > before).length > 1;
}

function isEdited(closure: Closure, { status, resolution, resolvedAt }: Issue): boolean {
  const { statusId, resolutionId } = closure.shown ?? {};
  const differs = (now: Named | undefined, id: string | undefined, name: string | undefined): boolean =>
    now && now.id === undefined ? now.name !== name : now?.id !== id;
  return (
    differs(status, statusId, closure.status) ||
    differs(resolution, resolutionId, closure.resolution) ||
    resolvedAt !== closure.shown?.resolvedAt
  );
}

/**
 * The same closing under another status or resolution. Automations edit those too, so our closing becomes a person's only
 * if a person made it a decline, and an app cannot take back a person's decline.
 */
function editedClosure(lifecycle: Lifecycle, before: Closure, situation: Situation): Closure {
  const { at, dismissed, resolved } = before;
  const { issue } = situation;
  const edited: Closure = {
    by: 'person',
    at,
    dismissed,
    resolved,
    ...closingNamesOf(issue),
    doubts: doubtsOf(situation),
  };
  const editor = issue.changes?.at(-1)?.by;
  const declines = isDeclined(lifecycle, edited);
  if (before.by === 'policy') return editor === 'person' && declines ? edited : { ...edited, by: 'policy' };
  return editor === 'app' && !declines && isDeclined(lifecycle, before) ? { ...before, shown: edited.shown } : edited;
}

/** The closing of an issue that is done. It is the ticket's own object if the ledger is up to date. */
export function currentClosure(lifecycle: Lifecycle, situation: Situation, now: number): Closure {
  const closure = closureOf(situation.ticket);
  if (!closure || isClosedAgain(closure, situation.issue)) return newClosure(lifecycle, situation, now);
  return isEdited(closure, situation.issue) ? editedClosure(lifecycle, closure, situation) : closure;
}

/** Whether it matters who gave the ticket this status and resolution. Only a read of the single issue shows that. */
export function needsAuthor(lifecycle: Lifecycle, ticket: Ticket, seen: Closure): boolean {
  const before = closureOf(ticket);
  // Adding Jira's ids to a closing that was stored without them changes nothing about its author.
  if (before && !before.shown && before.at === seen.at) return false;
  return before?.by === 'policy' || [before, seen].some((closure) => closure && isDeclined(lifecycle, closure));
}

/** Names a ticket's current closing, which dismisses each finding at most once. */
export function closureId(ticket: Ticket): string | undefined {
  const closure = closureOf(ticket);
  return closure && `${ticket.firstId ?? ticket.id}@${closure.at}`;
}

/** The open findings that a closing may act on. */
function affectedBy({ notBefore }: Closure, members: Member[]): OpenMember[] {
  return openMembers(members).filter(({ scannedAt = 0 }) => notBefore === undefined || scannedAt > notBefore);
}

/** The dismissal that the ticket's current closing has made of a finding. */
function dismissalBy(ticket: Ticket, { input }: OpenMember): AppliedChange | undefined {
  const id = closureId(ticket);
  return id ? input.history.find(({ change }) => change.kind === 'dismiss' && change.closure === id) : undefined;
}

/**
 * Triage may have marked the finding to-be-fixed a moment ago, and not recorded that yet. The dismissal is then requested
 * for an untriaged finding, and is made only if triage finds that the status is its own.
 */
function isBeingMarked({ finding, input }: OpenMember): boolean {
  const isUnrecorded = finding.triage.status === 'to-be-fixed' && !lastApplied(input.history, 'status');
  return isUnrecorded && input.fieldsBeingSet.includes('status');
}

/**
 * The dismissals that a person asked for by closing the ticket with a resolution under `lifecycle.resolutions`, and that
 * are still to be made. A finding whose status a person set in the source is left as it is.
 */
export function dismissalsFor(
  { lifecycle, jira }: Policy,
  { ticket, issue, members }: Situation,
): (Intent & { finding: Finding })[] {
  const closure = closureOf(ticket);
  const reason = issue.done && closure && dismissalReasonOf(lifecycle, closure);
  if (!reason || !jira) return [];
  const cause = `${issue.key} was closed as "${closure.resolution}"`;
  const isFree = ({ finding, input }: OpenMember): boolean => statusIsFree(finding.triage, input.history);
  return affectedBy(closure, members)
    .filter((member) => !dismissalBy(ticket, member) && (isFree(member) || isBeingMarked(member)))
    .map((member) => ({
      finding: member.finding,
      change: {
        kind: 'dismiss',
        reason,
        comment: `Jira ticket ${cause}: ${browseUrl({ policy: jira }, issue.key)}`,
        from: member.finding.triage.status === 'to-be-fixed' && isFree(member) ? 'to-be-fixed' : 'not-triaged',
        closure: closureId(ticket),
      },
      rule: 'lifecycle.resolutions',
      reason: cause,
    }));
}

/** The findings that call for a closed ticket to be reopened. */
export function toReopenFor(lifecycle: Lifecycle, ticket: Ticket, members: Member[], now: number): OpenMember[] {
  const closure = closureOf(ticket);
  if (!closure) return [];
  const open = affectedBy(closure, members);
  if (closure.by === 'policy') return open;
  if (!isDeclined(lifecycle, closure))
    return open.filter(({ id, scannedAt = 0 }) => scannedAt > closure.at || closure.dismissed.includes(id));
  // The ticket that this one duplicates was about the problem as it stood then, and knows nothing of its return.
  if (meaningOf(lifecycle, closure) === 'duplicate')
    return open.filter(({ reappearedAt = 0 }) => closure.resolved || reappearedAt > closure.at);
  // The closing dismissed the finding, and someone in the source has undone or refused that dismissal.
  return open.filter((member) => {
    const dismissal = dismissalBy(ticket, member);
    return dismissal !== undefined && !awaitsApproval(dismissal, member.finding.triage, now);
  });
}

/** Why a finding reopens its ticket, as the end of a sentence. */
export function whyReopened(
  lifecycle: Lifecycle,
  { ticket, project }: Situation,
  member: OpenMember,
  timeZone: string,
): string {
  const closure = closureOf(ticket);
  const { endedBy, until } = dismissalTerm(member.input) ?? {};
  // A dismissal that ended before the ticket was last closed is not what reopens it.
  if (endedBy && (member.input.expired || !closure || closure.dismissed.includes(member.id)))
    return endedBy === 'expiry'
      ? `its dismissal has expired${until ? `, as it was until ${dayOf(until, timeZone)}` : ''}`
      : `its dismissal no longer fits, since the ${endedBy} has risen`;
  if (closure?.dismissed.includes(member.id)) return 'its dismissal was withdrawn';
  if (dismissalBy(ticket, member)) return 'the dismissal that closing it asked for was withdrawn or not approved';
  if (!closure) return `${sourceKindOf(project).name} shows the problem as open again`;
  return closure.by === 'person' && meaningOf(lifecycle, closure) !== 'duplicate'
    ? 'a scan that started after it was closed still finds the problem'
    : 'a scan has found the problem again';
}

/** Whether the ledger has a ticket as its issue shows it: open, or closed by the same closing. */
export function isClosureCurrent(ticket: Ticket, issue: Issue): boolean {
  const closure = closureOf(ticket);
  if (!closure || !issue.done) return !closure && !issue.done;
  // Without the time of the last move, a second closing can look like the first.
  return movedAt(issue) !== undefined && JSON.stringify(closingNamesOf(issue).shown) === JSON.stringify(closure.shown);
}
