/** All that is known of one ticket: its record, its issue, and where each of its findings stands. */

import { scannedBy, type Finding, type FindingPerBranch } from '../model/finding.ts';
import type { Issue } from '../model/issue.ts';
import type { Absence, HandledScan, Progress } from '../model/progress.ts';
import type { KnownProject, Release } from '../model/project.ts';
import { membersOf, type IdentifiedTicket, type Wait, type WaitOf } from '../model/ticket.ts';
import type { Assessed, PolicyInput } from '../policy/decision.ts';
import { dismissalTerm } from '../policy/dismissal.ts';
import { storedNames } from './described.ts';
import { advance, type TicketEvent } from './state.ts';
import type { EntryName } from './text/entries.ts';

/** A finding that is on a ticket. */
export type Member = {
  id: string;
  /** What the ledger has stored of the finding, for when the source no longer has it. */
  name?: EntryName;
} & (
  | {
      state: 'open';
      finding: Finding;
      input: PolicyInput;
      /** The names of the rules that match the finding now. */
      matched: string[];
      /** When the newest scan started that still finds it. */
      scannedAt: number | undefined;
      /** When a recent scan started that found it again after it had been fixed. */
      reappearedAt?: number;
    }
  /** `until`: when the dismissal expires, if the policy made it for a time. */
  | { state: 'dismissed'; finding: Finding; until?: number }
  /** `fixedAt`: when the scan ended that showed the fix, if that is known. */
  | { state: 'fixed'; fixedAt?: number }
  | { state: 'excluded' }
  /** It cannot be read, or is gone without proof of a fix. `isAbsent`: evaluate missed it too, and no held scan explains that. */
  | { state: 'unknown'; isAbsent: boolean }
);

export type OpenMember = Extract<Member, { state: 'open' }>;

/** What was read about the findings on a project's tickets. */
export interface TicketFindings {
  project: KnownProject;
  progress: Progress | undefined;
  /** The last `release` in the project. */
  release: Release | undefined;
  /** By finding id. */
  assessed: ReadonlyMap<string, Assessed>;
  unreadable: ReadonlySet<string>;
  absences: ReadonlyMap<string, Absence>;
}

/** A ticket beside its findings, before its issue is read. */
export interface TicketWithMembers extends IdentifiedTicket, Pick<TicketFindings, 'project' | 'progress' | 'release'> {
  members: Member[];
}

export interface Situation extends TicketWithMembers {
  issue: Issue;
}

export function isFixed(absence: Absence | undefined): boolean {
  return absence?.fixedBy !== undefined && !absence.held;
}

/** Where several series might be the one that reports the finding, the series whose scan started first counts. */
function scannedAt(perBranch: FindingPerBranch, latestScans: HandledScan[]): number | undefined {
  const starts = perBranch.flatMap((finding) => {
    const candidates = latestScans.filter((scan) => scannedBy({ ...finding, scanMode: undefined }, scan));
    const exact = candidates.filter((scan) => scannedBy(finding, scan));
    const scans = exact.length > 0 ? exact : candidates;
    return scans.length > 0 ? [Math.min(...scans.map(({ startedAt }) => startedAt))] : [];
  });
  return starts.length > 0 ? Math.max(...starts) : undefined;
}

function memberOf(id: string, branchId: string | undefined, read: TicketFindings): Member {
  const { progress } = read;
  const assessed = read.assessed.get(id);
  if (!assessed) {
    const absence = read.unreadable.has(id) ? undefined : read.absences.get(id);
    return isFixed(absence)
      ? { id, state: 'fixed', fixedAt: absence?.fixedBy?.endedAt }
      : { id, state: 'unknown', isAbsent: absence !== undefined && absence.fixedBy === undefined };
  }
  const { input, decision } = assessed;
  // The ticket describes the finding as it is on the branch where the rule matched.
  const finding = input.perBranch.find(({ branch }) => branch?.id === branchId) ?? input.perBranch[0];
  if (finding.triage.status === 'dismissed' && !input.expired)
    return { id, state: 'dismissed', finding, until: dismissalTerm(input)?.until };
  if (input.perBranch.every(({ excluded }) => excluded)) return { id, state: 'excluded' };
  return {
    id,
    state: 'open',
    // The triage function may be setting the deadline at this moment.
    finding: { ...finding, triage: { ...finding.triage, fixBy: decision.fixBy } },
    input,
    matched: decision.matched,
    scannedAt: scannedAt(input.perBranch, Object.values(progress?.latest ?? {})),
    reappearedAt: progress?.reappearedAt?.[id],
  };
}

export function withMembers({ identity, ticket }: IdentifiedTicket, read: TicketFindings): TicketWithMembers {
  const { project, progress, release } = read;
  const nameOf = storedNames(ticket);
  const members = ticket.findingBatches.flatMap(({ ids, branchId, orphaned }) =>
    orphaned ? [] : ids.map((id) => ({ ...memberOf(id, branchId, read), name: nameOf(id) })),
  );
  return { identity, ticket, members, project, progress, release };
}

/** The situation after an event. Findings that have left the ticket are no longer members. */
export function situationAfter<S extends TicketWithMembers>(situation: S, event: TicketEvent): S {
  const ticket = advance(situation.ticket, event);
  const ids = new Set(membersOf(ticket));
  return { ...situation, ticket, members: situation.members.filter(({ id }) => ids.has(id)) };
}

/** Whether the ticket has findings that were not read, as when Jira lists more than a restored ledger. The next sync reads them. */
export function lacksMembers({ ticket, members }: TicketWithMembers): boolean {
  const read = new Set(members.map(({ id }) => id));
  return membersOf(ticket).some((id) => !read.has(id));
}

export function allFixedOrDismissed(members: Member[]): boolean {
  return members.length > 0 && members.every(({ state }) => state === 'fixed' || state === 'dismissed');
}

export function allKnown(members: Member[]): boolean {
  return members.every(({ state }) => state !== 'unknown');
}

export function openMembers(members: Member[]): OpenMember[] {
  return members.filter((member) => member.state === 'open');
}

/** Whether a person has run `release` for this ticket since the wait began. */
export function isWaitReleased({ identity, release }: TicketWithMembers, { since }: Wait): boolean {
  return release?.tickets?.includes(identity) === true && release.at >= since;
}

/** Why an open ticket can be neither closed nor followed. Undefined if it can, or while the cause may pass by itself. */
export function whyUnfollowed({ members, project }: TicketWithMembers): WaitOf<'unfollowed'>['why'] | undefined {
  if (project.departure) return project.departure.why === 'gone' ? 'project-gone' : undefined;
  if (openMembers(members).length > 0) return undefined;
  const unknown = members.filter((member) => member.state === 'unknown');
  if (unknown.length > 0) return unknown.every(({ isAbsent }) => isAbsent) ? 'absent' : undefined;
  return members.some(({ state }) => state === 'excluded') ? 'excluded' : undefined;
}
