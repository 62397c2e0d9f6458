/** The next move for a ticket that Jira shows as done. */
import { movedAt, type Issue, type Named } from '../model/issue.ts';
import type { Closure } from '../model/ticket.ts';
import type { Lifecycle } from '../policy/lifecycle.ts';
import { sameText } from '../util/text.ts';
import { SECOND_MS } from '../util/time.ts';
import { isDeclined, meaningOf, nameOf, toReopenFor } from './closure.ts';
import { allResolved } from './members.ts';
import { isTicketReleased, note, type Move, type Situation } from './situation.ts';
import { DECLINED } from './wording.ts';

/** Jira stamps the status and the resolution of one transition a moment apart. */
const SAME_MOMENT_MS = 5 * SECOND_MS;

export function namesOf(issue: Issue): Pick<Closure, 'status' | 'resolution' | 'shown' | 'ownNames'> {
  const { status, resolution, resolvedAt } = issue;
  return {
    status: status.name,
    resolution: resolution?.name,
    shown: { statusId: status.id, resolutionId: resolution?.id, resolvedAt, movedAt: movedAt(issue) },
    ownNames: status.ownName ? { status: status.ownName, resolution: resolution?.ownName } : undefined,
  };
}

/** See `lastResolution` in the ledger's ticket. */
export function resolutionStamp({ resolution, resolvedAt }: Issue): string | undefined {
  return resolution && resolvedAt !== undefined ? `${resolution.id ?? resolution.name}@${resolvedAt}` : undefined;
}

function doubtsOf({ ticket: { closed, lastResolution }, issue }: Situation): Closure['doubts'] {
  const ifByApp = (field: 'status' | 'resolution'): 'app' | undefined =>
    issue.changes?.findLast(({ fields }) => fields.includes(field))?.by === 'app' ? 'app' : undefined;
  const isKept = lastResolution !== undefined && lastResolution === resolutionStamp(issue);
  // A person's resolution stays theirs for as long as the ticket is not seen open.
  const ifKept = closed?.by === 'person' ? closed.doubts?.resolution : 'leftover';
  const doubts = { status: ifByApp('status'), resolution: isKept ? ifKept : ifByApp('resolution') } as const;
  return doubts.status || doubts.resolution ? doubts : undefined;
}

export function newClosure(situation: Situation, by: Closure['by'], now: number): Closure {
  const { issue, members } = situation;
  const doubts = by === 'person' ? doubtsOf(situation) : undefined;
  const dismissed = members.filter(({ state }) => state === 'dismissed').map(({ id }) => id);
  const at = movedAt(issue) ?? issue.resolvedAt ?? now;
  return { by, at, ...namesOf(issue), doubts, dismissed, resolved: allResolved(members) };
}

/** Whether the ticket has been reopened and closed again since this closing was noted. */
function isLaterClosing({ at, shown }: Closure, issue: Issue): boolean {
  const moved = movedAt(issue);
  if (!shown) return issue.resolvedAt !== at && (moved ?? issue.resolvedAt ?? at) > at + SAME_MOMENT_MS;
  if (shown.movedAt === undefined || moved === undefined) return issue.resolvedAt !== shown.resolvedAt;
  if (issue.categoryChangedAt !== undefined) return moved !== shown.movedAt;
  // One move leads from a done status to another. Reopening and closing take two.
  const since = shown.movedAt;
  return (issue.changes ?? []).filter((change) => change.fields.includes('status') && change.at > since).length > 1;
}

function isEdited(closed: Closure, { status, resolution, resolvedAt }: Issue): boolean {
  const { statusId, resolutionId } = closed.shown ?? {};
  const differs = (now: Named | undefined, id: string | undefined, name: string | undefined): boolean =>
    now && now.id === undefined ? now.name !== name : now?.id !== id;
  return (
    differs(status, statusId, closed.status) ||
    differs(resolution, resolutionId, closed.resolution) ||
    resolvedAt !== closed.shown?.resolvedAt
  );
}

function closerOf(lifecycle: Lifecycle, { ticket, issue, members }: Situation): Closure['by'] {
  const { closed, step, written } = ticket;
  if (step?.kind === 'close' && step.arriving) {
    // A transition whose answer was lost is still ours, unless a decline that we did not send says otherwise.
    const sent = step.arriving.resolution ?? issue.resolution?.name;
    const meaning = meaningOf(lifecycle, namesOf(issue));
    if (sent === issue.resolution?.name || meaning === 'done' || meaning === 'unknown') return 'policy';
  }
  // An adopted ticket that is closed with its findings dismissed is what this policy would have left.
  const looksOurs = !closed && !written && allResolved(members) && members.some(({ state }) => state === 'dismissed');
  return looksOurs ? 'policy' : 'person';
}

/** A closing that an earlier release noted by its names alone, with Jira's ids. What it means may be read otherwise now. */
function withIds(lifecycle: Lifecycle, closed: Closure, { issue, upgradedAt }: Situation): Closure {
  const isDone =
    closed.resolution === undefined ||
    lifecycle.doneResolutions.some((name) => sameText(name, closed.resolution ?? ''));
  const wasDeclined = closed.by === 'person' && (!isDone || DECLINED.test(closed.status));
  const renamed = { ...closed, ...namesOf(issue) };
  const isReadOtherwise =
    wasDeclined && (meaningOf(lifecycle, renamed) !== 'declined' || renamed.resolution !== closed.resolution);
  return isReadOtherwise ? { ...renamed, notBefore: upgradedAt } : renamed;
}

/**
 * The same closing under another status or resolution. Automations change those too, so ours stays ours without proof,
 * and an app cannot take back a person's decline.
 */
function edited(lifecycle: Lifecycle, closed: Closure, situation: Situation): Closure {
  const { at, dismissed, resolved } = closed;
  const { issue } = situation;
  const renamed: Closure = { by: 'person', at, dismissed, resolved, ...namesOf(issue), doubts: doubtsOf(situation) };
  const editor = issue.changes?.at(-1)?.by;
  const declines = isDeclined(lifecycle, renamed);
  if (closed.by === 'policy') return editor === 'person' && declines ? renamed : { ...renamed, by: 'policy' };
  return editor === 'app' && !declines && isDeclined(lifecycle, closed) ? { ...closed, shown: renamed.shown } : renamed;
}

/** The closing as the ledger should have it, if it has not. */
function closingToNote(lifecycle: Lifecycle, situation: Situation, now: number): Closure | undefined {
  const {
    ticket: { closed },
    issue,
  } = situation;
  if (!closed || isLaterClosing(closed, issue)) return newClosure(situation, closerOf(lifecycle, situation), now);
  if (!closed.shown) return withIds(lifecycle, closed, situation);
  return isEdited(closed, issue) ? edited(lifecycle, closed, situation) : undefined;
}

/**
 * A closing of unknown meaning keeps no live finding without a ticket, so the ticket is reopened. If it is closed that
 * way again, or an earlier release let it stand, a person is asked instead.
 */
function isForPerson(lifecycle: Lifecycle, { ticket }: Situation, closed: Closure): boolean {
  const isUnknown = closed.by === 'person' && meaningOf(lifecycle, closed) === 'unknown';
  return isUnknown && (closed.notBefore !== undefined || ticket.reopenedAfter === nameOf(closed));
}

export function whenClosed(lifecycle: Lifecycle, situation: Situation, now: number): Move | undefined {
  const { ticket, issue, members, departure } = situation;
  const findingBatches = ticket.findingBatches.filter(({ announcement }) => announcement);
  if (findingBatches.length > 0 && !departure) return { kind: 'disown', findingBatches };
  const noted = closingToNote(lifecycle, situation, now);
  const closed = noted ?? ticket.closed;
  if (noted || !closed) {
    const step = ticket.step?.kind === 'reopen' && closed?.at === ticket.closed?.at ? ticket.step : undefined;
    return note({ closed, lastResolution: resolutionStamp(issue), step, keptOpen: undefined, stranded: undefined });
  }
  if (!closed.resolved && allResolved(members)) return note({ closed: { ...closed, resolved: true } });

  const causes = lifecycle.reopen ? toReopenFor(lifecycle, ticket, closed, members, now) : [];
  const asks = causes.length > 0 && isForPerson(lifecycle, situation, closed);
  if (asks !== (closed.askedSince !== undefined))
    return note({ closed: { ...closed, askedSince: asks ? now : undefined } });
  if (asks)
    return isTicketReleased(situation, closed.askedSince ?? now)
      ? note({ closed: { ...closed, isConfirmedDeclined: true, askedSince: undefined } })
      : undefined;
  if (causes.length > 0) return { kind: 'reopen', members: causes };
  return ticket.step ? note({ step: undefined }) : undefined;
}
