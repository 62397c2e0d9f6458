/** What a ticket waits for a person about, as `run`, `status` and `release` word it. */

import { isLicenceId } from '../model/licence.ts';
import type { Departure, KnownProject, Project, Release } from '../model/project.ts';
import { isReleased, projectName } from '../model/project.ts';
import { sourceKindOf } from '../model/source-kind.ts';
import type { Stored } from '../model/store.ts';
import type { Ticket, TicketRecord, Wait, WaitOf } from '../model/ticket.ts';
import { closureOf, isLive, membersOf, waitOf } from '../model/ticket.ts';
import { doubtIn, nameOf } from './closure.ts';

export interface Concern {
  since: number;
  message: string;
  /** What `release` does about it. */
  onRelease: string;
}

function unfollowedConcern(
  ticket: Ticket,
  project: Project,
  { why, since }: Departure | WaitOf<'unfollowed'>,
): Concern {
  const { name, isInLedger } = sourceKindOf(project);
  const lost = "the ledger no longer has its project's scans";
  const gone = isInLedger ? lost : `${name} no longer shows its project, which was deleted or is hidden from the token`;
  const cause = {
    excluded: `what is left of its findings has been excluded in ${name}`,
    absent: membersOf(ticket).some(isLicenceId)
      ? '"polaris.licenses" no longer lists its licence, or its branch is no longer watched'
      : 'its findings are on no watched branch, and no scan has reported them fixed',
    gone,
    'project-gone': gone,
    unlisted: isInLedger ? lost : `its project is missing from ${name}'s portfolio`,
    'no-branch': `its project has no default branch${isInLedger ? '' : ` in ${name}`}`,
    'out-of-scope': 'its project is no longer in scope',
  }[why];
  return {
    since,
    message: `${ticket.key} is open and can no longer be followed: ${cause}. Close it, or run ${releaseCommand({ project })} to leave it open.`,
    onRelease: `${ticket.key} will be left as it is`,
  };
}

function blockedConcern({ key }: Ticket, release: string, { move, why, since }: WaitOf<'blocked'>): Concern {
  const wording = {
    reopen: {
      message: `${key} cannot be reopened: ${why}. Set "lifecycle.reopen", reopen it by hand, or run ${release} for a new ticket.`,
      onRelease: `${key} will be replaced, unless it can be reopened by then`,
    },
    close: {
      message: `${key} cannot be closed: ${why}. Set "lifecycle.close", close it by hand, or run ${release} to try once more and then leave it.`,
      onRelease: `closing ${key} will be tried once more, and then left to you`,
    },
    update: {
      message: `Could not update ${key}: ${why}. Each sweep tries again. To leave it as it is, run ${release}.`,
      onRelease: `${key} will be left as it is for as long as Jira refuses changes, and findings that could not join it get another`,
    },
  };
  return { since, ...wording[move] };
}

function unclearConcern(ticket: Ticket, release: string, since: number): Concern {
  const closure = closureOf(ticket);
  const [name, doubt] = closure ? [`"${nameOf(closure)}"`, doubtIn(closure)] : [];
  const fix = doubt ? 'Reopen it' : `List ${name} under "lifecycle.declinedResolutions" or "lifecycle.doneResolutions"`;
  return {
    since,
    message:
      `${ticket.key} was closed as ${name} while a scan still finds the problem, and it is not clear whether that declines the work${doubt}. ` +
      `${fix}, or run ${release} if it means that the work will not be done.`,
    onRelease: `${ticket.key} will count as declined, and stay closed`,
  };
}

export function concernAbout(ticket: Ticket, project: Project, wait: Wait): Concern {
  const release = releaseCommand({ project });
  switch (wait.kind) {
    case 'missing':
      return {
        since: wait.since,
        message:
          `${ticket.key} has vanished. It may only have been restricted, and a copy would publish its findings again. Give the ` +
          `token's user access to it or, if it was deleted or jira.url now names another site, run ${release}.`,
        onRelease: `${ticket.key} will be replaced`,
      };
    case 'blocked':
      return blockedConcern(ticket, release, wait);
    case 'unclear-closure':
      return unclearConcern(ticket, release, wait.since);
    case 'unfollowed':
      return unfollowedConcern(ticket, project, wait);
    default:
      return wait satisfies never;
  }
}

/** The most pressing of a ticket's waits that no person has released. */
export function standingWait(ticket: Ticket): Wait | undefined {
  const waits = (['missing', 'blocked', 'unclear-closure', 'unfollowed'] as const).map((kind) => waitOf(ticket, kind));
  return waits.find((wait) => wait && !('isReleased' in wait && wait.isReleased));
}

function concernOf(ticket: Ticket, project: KnownProject): Concern | undefined {
  if (project.departure) return closureOf(ticket) ? undefined : unfollowedConcern(ticket, project, project.departure);
  const wait = standingWait(ticket);
  // The project is back, and the ticket's next sync ends this wait.
  if (wait?.kind === 'unfollowed' && wait.why === 'project-gone') return undefined;
  return wait && concernAbout(ticket, project, wait);
}

/** The tickets of a project that wait for a person. Those of a project that has left are done with once it is released. */
export function ticketConcerns(
  project: KnownProject,
  records: Stored<TicketRecord>[],
  release: Release | undefined,
): (Concern & { identity: string })[] {
  if (project.departure && isReleased(release, project.departure.since)) return [];
  return records.flatMap(({ key: identity, value }) => {
    const concern = isLive(value) ? concernOf(value, project) : undefined;
    return concern ? [{ ...concern, identity }] : [];
  });
}

/** The command that frees what is held in a project, as a message quotes it. */
export function releaseCommand({ project }: { project: Project }): string {
  const name = projectName(project);
  // A name that a shell would interpret is not offered for pasting.
  if (!/^\w[\w./-]*$/.test(name)) return `"polaris-triage release ${project.id}"`;
  return `"polaris-triage release ${name}${project.source ? ` --source ${project.source}` : ''}"`;
}
