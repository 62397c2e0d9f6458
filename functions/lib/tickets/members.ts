import { scannedBy, type Finding, type Sightings } from '../model/finding.ts';
import type { Absence, HandledScan } from '../model/progress.ts';
import type { Ticket } from '../model/ticket.ts';
import type { Assessed, PolicyInput } from '../policy/decision.ts';
import { isPresent } from '../util/lists.ts';
import { storedNames } from './entries.ts';
import type { EntryName } from './text/entries.ts';

/** Where one finding of a ticket stands. `unknown` is absent without proof of a fix, or unreadable. */
export type Member = {
  /** What the ledger has kept of it. */
  name?: EntryName;
} & (
  | {
      id: string;
      state: 'open';
      finding: Finding;
      input: PolicyInput;
      matched: string[];
      scannedAt: number | undefined;
      returnedAt?: number;
    }
  | { id: string; state: 'dismissed'; finding: Finding }
  /** `fixedAt`: when the scan ended that showed the fix. Earlier releases did not keep that. */
  | { id: string; state: 'fixed'; fixedAt?: number }
  | { id: string; state: 'excluded' }
  /** `isUnlisted`: evaluate found it absent too, and no held scan explains that. */
  | { id: string; state: 'unknown'; isUnlisted: boolean }
);

export type OpenMember = Extract<Member, { state: 'open' }>;

export interface Evidence {
  assessed: ReadonlyMap<string, Assessed>;
  unreadable: ReadonlySet<string>;
  absences: ReadonlyMap<string, Absence>;
  latestScans: HandledScan[];
  returned: Record<string, number>;
  /** See `lastUpgrade`. */
  upgradedAt: number;
}

export function isFixed(absence: Absence | undefined): boolean {
  return absence?.fixedBy !== undefined && !absence.held;
}

/** When the newest scan that still finds it started. Where several series might be the one, the earliest counts. */
function scannedAt(sightings: Sightings, latestScans: HandledScan[]): number | undefined {
  const starts = sightings.map((finding) => {
    const candidates = latestScans.filter((scan) => scannedBy({ ...finding, scanMode: undefined }, scan));
    const exact = candidates.filter((scan) => scannedBy(finding, scan));
    const scans = exact.length > 0 ? exact : candidates;
    return scans.length > 0 ? Math.min(...scans.map(({ startedAt }) => startedAt)) : undefined;
  });
  const known = starts.filter(isPresent);
  return known.length > 0 ? Math.max(...known) : undefined;
}

function memberOf(id: string, branchId: string | undefined, evidence: Evidence): Member {
  const { assessed, unreadable, absences, latestScans, returned } = evidence;
  const entry = assessed.get(id);
  if (!entry) {
    const absence = unreadable.has(id) ? undefined : absences.get(id);
    return isFixed(absence)
      ? { id, state: 'fixed', fixedAt: absence?.fixedBy?.endedAt }
      : { id, state: 'unknown', isUnlisted: absence?.fixedBy === undefined && absence !== undefined };
  }
  const { input, decision } = entry;
  // The ticket describes it as the branch shows it on which it got its ticket.
  const finding = input.sightings.find(({ branch }) => branch?.id === branchId) ?? input.sightings[0];
  if (finding.triage.status === 'dismissed' && !input.expired) return { id, state: 'dismissed', finding };
  if (input.sightings.every(({ excluded }) => excluded)) return { id, state: 'excluded' };
  // The deadline may be one that triage is setting at this moment.
  const withDeadline = { ...finding, triage: { ...finding.triage, fixBy: decision.fixBy } };
  const scanned = scannedAt(input.sightings, latestScans);
  return {
    id,
    state: 'open',
    finding: withDeadline,
    input,
    matched: decision.matched,
    scannedAt: scanned,
    returnedAt: returned[id],
  };
}

export function membersIn(ticket: Ticket, evidence: Evidence): Member[] {
  const nameOf = storedNames(ticket);
  return ticket.findingBatches.flatMap(({ ids, branchId, orphaned }) =>
    orphaned ? [] : ids.map((id) => ({ ...memberOf(id, branchId, evidence), name: nameOf(id) })),
  );
}

export function allResolved(members: Member[]): boolean {
  return members.length > 0 && members.every(({ state }) => state === 'fixed' || state === 'dismissed');
}

export function openOf(members: Member[]): OpenMember[] {
  return members.filter((member) => member.state === 'open');
}
