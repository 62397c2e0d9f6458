/** What one pass over a project leaves in the ledger for the next pass, and for the tickets function. */
import * as z from 'zod';
import { SEVERITIES } from './finding.ts';

export interface HandledScan {
  id: string;
  branchId?: string;
  tool: string;
  scanMode?: string;
  startedAt: number;
}

/** A scan that would have closed suspiciously many tickets. Its fixes are held. */
export interface Suspect {
  series: string;
  scanId: string;
  /** The later scans of its series, none of which confirmed the fixes. */
  laterScanIds: string[];
  since: number;
  message: string;
}

/** A scan's list of new findings that the source would not give. */
export interface DeltaToRetry {
  scanId: string;
  delta: 'new' | 'new-post-test';
  tries: number;
}

export interface Progress {
  policyHash: string;
  /** When the pass that saved this started. Every scan that a poll had seen by then has been listed. */
  savedAt: number;
  lastFullAt: number;
  /** An earlier version did not store all that a pass now needs. */
  needsFullPass?: true;
  /**
   * The last pass by a version that did not keep tickets up to date as this one does, or 0. An upgrade must write nothing
   * by itself, so a ticket that was out of date then is corrected only after a scan that started later.
   */
  upgradedAt?: number;

  /** The watched branches, and when they last changed. */
  branchIds: string[];
  branchesChangedAt?: number;

  /** The ids of the scans that were handled most recently. */
  handled: string[];
  /** Scans that ended before this time are too old to be in `handled`, and count as handled. */
  handledBefore: number;
  /** By series: the last scan that was handled. */
  latest: Record<string, HandledScan>;
  /** Scans that reported nothing new. An empty response can be a fault, so the next pass asks once more. */
  emptyScanIds: string[];
  deltasToRetry: DeltaToRetry[];
  suspects: Suspect[];
  /** By id of a finding on a ticket: the start of a recent scan in which the finding appeared again. */
  reappearedAt: Record<string, number>;

  /** What a sweep will find for as long as nothing changes. Absent while a problem stands. */
  expected?: {
    /** Hashes of the findings that are due, and of those that scans gained after they ended. */
    due: string;
    late: string;
    hasTickets: boolean;
  };
  /** While a pass takes several invocations: the dismissals that it has wanted so far. */
  dismissalsSoFar?: number;
  /** Since when `LastSeen` items are written, and a hash of the last ones. */
  lastSeen?: { since: number; hash?: string };
}

/** A finding that is on a ticket and on no watched branch. */
export interface Absence {
  /** The completed scan that reported the finding resolved. Without such a scan, the absence proves nothing. */
  fixedBy?: { scanId: string; series: string; endedAt?: number };
  /** That scan is a suspect, and is not believed yet. */
  held?: boolean;
}

/** A finding that has or wants a ticket, as a pass last saw it. The report needs this after the source has dropped it. */
export const lastSeenSchema = z.object({
  severity: z.enum(SEVERITIES).optional(),
  firstDetectedAt: z.number().optional(),
  fixBy: z.number().optional(),
  isDismissed: z.boolean().optional(),
  /** When a rule first wanted a ticket for the finding. If it joined an open ticket, this is when. */
  wantedAt: z.number().optional(),
  /** When any of this last changed. */
  changedAt: z.number(),
});
export type LastSeen = z.infer<typeof lastSeenSchema>;

/** The last time that the tickets function went through all of a project's tickets. */
export interface LastSync {
  startedAt: number;
  /** Whether it looked for duplicates and deletions too. */
  wasSweep: boolean;
  /** Set while every ticket is known to match these findings and scans. `state` and `scans` are hashes. */
  verified?: { findingIds: string[]; state: string; scans: string };
}
