import * as z from 'zod';
import { SEVERITIES } from './finding.ts';

const handledScanSchema = z.object({
  id: z.string(),
  branchId: z.string().optional(),
  tool: z.string(),
  scanMode: z.string().optional(),
  startedAt: z.number(),
});
export type HandledScan = z.infer<typeof handledScanSchema>;

/** A scan that would have closed suspiciously many tickets. */
const suspectSchema = z.object({
  series: z.string(),
  scanId: z.string(),
  /** The later scans of its series, none of which settled it. */
  laterScanIds: z.array(z.string()),
  since: z.number(),
  message: z.string(),
});
export type Suspect = z.infer<typeof suspectSchema>;

export const progressSchema = z.object({
  policyHash: z.string(),
  savedAt: z.number(),
  lastFullAt: z.number(),
  branchIds: z.array(z.string()),
  /** Ids of the scans handled most recently. */
  handled: z.array(z.string()),
  /** Scans that ended before this are too old to be in `handled`, and count as handled. */
  horizon: z.number(),
  /** For each series, its last handled scan. */
  latest: z.record(z.string(), handledScanSchema),
  /** Scans that reported nothing new. An empty answer can be a fault, so they are asked once more. */
  emptyScanIds: z.array(z.string()),
  /** Deltas that Polaris would not give, and that are asked for again. */
  unread: z
    .array(z.object({ scanId: z.string(), delta: z.enum(['new', 'new-post-test']), tries: z.number() }))
    .optional(),
  suspects: z.array(suspectSchema),
  /** When the watched branches last changed. */
  branchesChangedAt: z.number().optional(),
  /** By finding id: the start of a recent scan that brought back a finding which is on a ticket. */
  returned: z.record(z.string(), z.number()).optional(),
  /** See `lastUpgrade`. */
  upgradedAt: z.number().optional(),
  /** What a sweep finds for as long as nothing changes. Absent while a problem stands. */
  expected: z.object({ due: z.string(), late: z.string(), hasTickets: z.boolean() }).optional(),
  /** While a pass takes several invocations: the dismissals that it has wanted so far. */
  dismissalsSoFar: z.number().optional(),
  /** Since when the findings on tickets are noted for the report, and a hash of those that were noted last. */
  lastSeen: z.object({ since: z.number(), hash: z.string().optional() }).optional(),
});
export type Progress = z.infer<typeof progressSchema>;

/**
 * When a release that kept no severities last handled the project, or 0 if none did. An upgrade must write nothing by
 * itself, so a ticket that such a release left untrue is put right only after a scan that started later.
 */
export function lastUpgrade(progress: Progress | undefined): number {
  return progress?.upgradedAt ?? progress?.savedAt ?? 0;
}

/** A finding that is on a ticket and on no watched branch. */
export const absenceSchema = z.object({
  /** The completed scan that reported it resolved. Without one, its absence proves nothing. */
  fixedBy: z.object({ scanId: z.string(), series: z.string(), endedAt: z.number().optional() }).optional(),
  /** That scan's evidence is not believed yet. */
  held: z.boolean().optional(),
});
export type Absence = z.infer<typeof absenceSchema>;

/** A finding that has or wants a ticket, as a pass last saw it. Once it is fixed, its source no longer says any of this. */
export const lastSeenSchema = z.object({
  severity: z.enum(SEVERITIES).optional(),
  firstDetectedAt: z.number().optional(),
  fixBy: z.number().optional(),
  isDismissed: z.boolean().optional(),
  /** When a rule first wanted a ticket for it, which is when it joined one that was open already. */
  wantedAt: z.number().optional(),
  /** When any of this last changed. */
  changedAt: z.number(),
});
export type LastSeen = z.infer<typeof lastSeenSchema>;

/** The last time that the tickets function went through all of a project's tickets. */
export const lastSyncSchema = z.object({
  startedAt: z.number(),
  /** Whether it looked for duplicates and deletions too. */
  wasSweep: z.boolean(),
  /** Set while every ticket is known to be true to these findings and scans. Both `state` and `scans` are hashes. */
  trueTo: z.object({ findingIds: z.array(z.string()), state: z.string(), scans: z.string() }).optional(),
});
export type LastSync = z.infer<typeof lastSyncSchema>;
