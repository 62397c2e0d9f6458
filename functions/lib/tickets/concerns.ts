/** The states of a ticket that only a person can end, as `run`, `status` and `release` word them. */
import { isLicenceId } from '../model/licence.ts';
import type { Departure, KnownProject, Project } from '../model/project.ts';
import { sourceKindOf } from '../model/source-kind.ts';
import { membersOf, type Block, type Closure, type Ticket } from '../model/ticket.ts';
import { nameOf } from './closure.ts';

export interface Concern {
  since: number;
  message: string;
  /** What `release` does about it. */
  onRelease: string;
}

/** An earlier release noted a way that it could not find only in the step. */
export function blockOf({ blocked, step }: Ticket): Block | undefined {
  return blocked ?? (step?.stuck && { move: step.kind, why: 'no way through its workflow was found', since: 0 });
}

export function vanishedConcern({ key, missingSince = 0 }: Ticket, release: string): Concern {
  return {
    since: missingSince,
    message:
      `${key} has vanished. It may only have been restricted, and a copy would publish its findings again. Give the ` +
      `token's user access to it or, if it was deleted or jira.url now names another site, run ${release}.`,
    onRelease: `${key} will be replaced`,
  };
}

export function blockedConcern({ key }: Ticket, { move, why, since }: Block, release: string): Concern {
  const wording: Record<Block['move'], [message: string, onRelease: string]> = {
    reopen: [
      `${key} cannot be reopened: ${why}. Set "lifecycle.reopen", reopen it by hand, or run ${release} for a new ticket.`,
      `${key} will be replaced, unless it can be reopened by then`,
    ],
    close: [
      `${key} cannot be closed: ${why}. Set "lifecycle.close", close it by hand, or run ${release} to try once more and then leave it.`,
      `closing ${key} will be tried once more, and then left to you`,
    ],
    update: [
      `Could not update ${key}: ${why}. Each sweep tries again. To leave it as it is, run ${release}.`,
      `${key} will be left as it is for as long as Jira refuses changes, and findings that could not join it get another`,
    ],
  };
  const [message, onRelease] = wording[move];
  return { since, message, onRelease };
}

/** Why a closing's meaning is unknown although its name may be clear, as the end of a sentence. */
export function doubtIn({ doubts }: Closure): string | undefined {
  if (doubts?.resolution === 'leftover') return 'that resolution is left over from an earlier closing';
  return doubts && 'an app or an automation chose that';
}

export function askedConcern({ key }: Ticket, closed: Closure, release: string): Concern {
  const name = `"${nameOf(closed)}"`;
  const doubt = doubtIn(closed);
  const fix = doubt
    ? `Reopen it, or run ${release} if it means that the work will not be done.`
    : `List ${name} under "lifecycle.declinedResolutions" or "lifecycle.doneResolutions", or run ${release} if it means that the work will not be done.`;
  return {
    since: closed.askedSince ?? 0,
    message: `${key} was closed as ${name} while a scan still finds the problem, and it is not clear whether that declines the work${doubt ? `: ${doubt}` : ''}. ${fix}`,
    onRelease: `${key} will count as declined, and stay closed`,
  };
}

function whyUnfollowed(
  why: Departure['why'] | 'excluded' | 'absent' | 'licence',
  project: Pick<Project, 'source'>,
): string {
  const { name, isInLedger } = sourceKindOf(project);
  const lost = "the ledger no longer has its project's scans";
  return {
    excluded: `what is left of its findings has been excluded in ${name}`,
    absent: 'its findings are on no watched branch, and no scan has reported them fixed',
    licence: '"polaris.licenses" no longer lists its licence, or its branch is no longer watched',
    gone: isInLedger ? lost : `${name} no longer shows its project, which was deleted or is hidden from the token`,
    unlisted: isInLedger ? lost : `its project is missing from ${name}'s portfolio`,
    'no-branch': `its project has no default branch${isInLedger ? '' : ` in ${name}`}`,
    'out-of-scope': 'its project is no longer in scope',
  }[why];
}

function unfollowedConcern({ key }: Ticket, why: string, since: number, release: string): Concern {
  return {
    since,
    message: `${key} is open and can no longer be followed: ${why}. Close it, or run ${release} to leave it open.`,
    onRelease: `${key} will be left as it is`,
  };
}

/** What a ticket waits for a person about, if anything. `release` is the command, as a message quotes it. */
export function concernOf(
  ticket: Ticket,
  project: Pick<KnownProject, 'source' | 'departure'>,
  release: string,
): Concern | undefined {
  const { departure } = project;
  const { retired, closed, stranded, missingSince } = ticket;
  if (retired) return undefined;
  if (departure)
    return closed
      ? undefined
      : unfollowedConcern(ticket, whyUnfollowed(departure.why, project), departure.since, release);
  if (missingSince !== undefined) return vanishedConcern(ticket, release);
  const block = blockOf(ticket);
  if (block && !block.isReleased) return blockedConcern(ticket, block, release);
  if (closed?.askedSince !== undefined) return askedConcern(ticket, closed, release);
  if (!stranded || stranded.isReleased || stranded.why === 'project-gone') return undefined;
  const absence = membersOf(ticket).some(isLicenceId) ? 'licence' : 'absent';
  const why = whyUnfollowed(stranded.why === 'unlisted' ? absence : 'excluded', project);
  return unfollowedConcern(ticket, why, stranded.since, release);
}
