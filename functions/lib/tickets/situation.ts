import type { Issue } from '../model/issue.ts';
import type { Departure, Release } from '../model/project.ts';
import type { FindingBatch, Stranding, Ticket } from '../model/ticket.ts';
import { type Evidence, type Member, membersIn, type OpenMember } from './members.ts';

/** One ticket as the ledger, Jira and Polaris show it. */
export interface Situation {
  identity: string;
  ticket: Ticket;
  issue: Issue;
  members: Member[];
  release: Release | undefined;
  departure?: Departure;
  /** See `lastUpgrade`. */
  upgradedAt: number;
  isScannedSinceUpgrade: boolean;
}

/** The next thing to do about a ticket. `note` changes only the ledger. */
export type Move =
  | { kind: 'note'; changes: Partial<Ticket> }
  | { kind: 'close' }
  | { kind: 'reopen'; members: OpenMember[] }
  | { kind: 'announce'; findingBatches: FindingBatch[] }
  | { kind: 'disown'; findingBatches: FindingBatch[] }
  | { kind: 'refresh'; dueDate: string | undefined; members: string }
  | { kind: 'escalate'; members: OpenMember[] }
  | { kind: 'strand'; why: Exclude<Stranding['why'], 'unlisted'> };

export function note(changes: Partial<Ticket>): Move {
  return { kind: 'note', changes };
}

/** All of a ticket's situation but its issue. */
export function situationOf(
  { identity, ticket }: { identity: string; ticket: Ticket },
  evidence: Evidence,
  release: Release | undefined,
): Omit<Situation, 'issue'> {
  const { upgradedAt, latestScans } = evidence;
  const isScannedSinceUpgrade = upgradedAt === 0 || latestScans.some(({ startedAt }) => startedAt > upgradedAt);
  return { identity, ticket, members: membersIn(ticket, evidence), release, upgradedAt, isScannedSinceUpgrade };
}

/** Whether a person has released this ticket from a state that began at `since`. */
export function isTicketReleased(
  { identity, release }: Pick<Situation, 'identity' | 'release'>,
  since: number,
): boolean {
  return release?.tickets?.includes(identity) === true && release.at >= since;
}

/** Jira listed findings that the ledger lacked, as after a restore. The ticket waits for the next sync, which reads them. */
export function hasUnreadFindings({ ticket, members }: Pick<Situation, 'ticket' | 'members'>): boolean {
  const read = new Set(members.map(({ id }) => id));
  return ticket.findingBatches.some(({ ids, orphaned }) => !orphaned && ids.some((id) => !read.has(id)));
}
