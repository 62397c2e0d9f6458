import * as z from 'zod';
import { identifiedResultSchema, hashesSchema, resultSchema, rulesSchema } from '../model/result.ts';
import { blobRefSchema } from '../model/store.ts';

const triageEventSchema = z.object({
  at: z.number(),
  status: z.enum(['not-triaged', 'to-be-fixed', 'dismissed']).optional(),
  dismissalReason: z.string().optional(),
  owner: z.string().optional(),
  fixBy: z.number().optional(),
  comment: z.string().optional(),
  clears: z.enum(['owner', 'fixBy']).optional(),
  /** The status was requested, and no approver had decided yet. */
  isRequest: z.literal(true).optional(),
  /** When we found this change, made by somebody else, in the source's history. */
  learnedAt: z.number().optional(),
});

/** The triage that the ledger keeps for a finding, oldest first: what its source cannot store, or shows in no list. */
export const keptTriageSchema = z.array(triageEventSchema);
export type KeptTriage = z.infer<typeof keptTriageSchema>;
export type TriageEvent = KeptTriage[number];

/** For a source in which several analysers scan one branch: the runs that a snapshot was read from. */
export const runsSchema = z.object({
  latest: z.array(
    z.object({
      id: z.string(),
      revisionId: z.string().optional(),
      /** The run lost so many findings that its build may have been broken. */
      lostMany: z.literal(true).optional(),
    }),
  ),
  /** How many completed runs the branch has had. */
  count: z.number(),
  /** How many analysers find something. An analyser that has lost all of many findings counts until `awaitedUntil`. */
  analysers: z.number(),
  awaitedUntil: z.number().optional(),
});
export type Runs = z.infer<typeof runsSchema>;

/** All that is stored of a finding that is gone: enough to recognise the finding if it comes back. */
export const goneFindingSchema = z.object({
  id: identifiedResultSchema.shape.id,
  ...resultSchema.pick({ tool: true, checker: true, path: true, location: true, line: true, column: true, width: true })
    .shape,
  version: resultSchema.shape.component.unwrap().shape.version,
  ...hashesSchema.shape,
});
export type GoneFinding = z.infer<typeof goneFindingSchema>;

const detected = { firstDetectedAt: z.number() };

/** `entries` are the findings of a series' latest scan. `gone` are those of earlier scans, the most recently lost first. */
export const snapshotSchema = z.object({
  entries: z.array(identifiedResultSchema.extend({ ...detected, isCarried: z.literal(true).optional() })),
  rules: rulesSchema,
  gone: z.array(goneFindingSchema.extend(detected)),
});
export type Snapshot = z.infer<typeof snapshotSchema>;

export const scanChangesSchema = z.object({ new: z.array(z.string()), resolved: z.array(z.string()) });
export type ScanChanges = z.infer<typeof scanChangesSchema>;

const storedScanSchema = z.object({
  id: z.string(),
  startedAt: z.number(),
  endedAt: z.number(),
  /** When the scanner says that it ran. */
  ranAt: z.number().optional(),
  commit: z.string().optional(),
  digest: z.string(),
  /** The scan is complete and has findings, so it can confirm that what an earlier scan lost is fixed. */
  isEvidence: z.boolean(),
  /** Absent if the scan changed nothing. */
  changes: blobRefSchema.optional(),
});
export type StoredScan = z.infer<typeof storedScanSchema>;

export const seriesSchema = z.object({
  branchId: z.string(),
  /** Tells the series of one branch apart, and is the same on every branch. */
  scanMode: z.string(),
  scanner: z.string(),
  repository: z.string().optional(),
  snapshot: blobRefSchema,
  runs: runsSchema.optional(),
  /** Oldest first. */
  scans: z.array(storedScanSchema),
  /** The number of findings after the last scan of each day, oldest first. */
  counts: z.array(z.object({ at: z.number(), count: z.number() })),
});
export type Series = z.infer<typeof seriesSchema>;

/** The last time that a Squore project's findings were read whole and recorded. */
export const squoreReadSchema = z.object({
  at: z.number(),
  /** A hash of the policy's keys that shape what is recorded. */
  settings: z.string(),
  /** What the list of projects said then: the time of the last analysis, and each branch's version. */
  analysisTime: z.string().optional(),
  versions: z.record(z.string(), z.string()),
  /** The branch whose findings Squore gave, and our name for its analysis. */
  branchId: z.string(),
  analysis: z.string(),
  rootId: z.string(),
  /** How many findings had the status `OPEN`. */
  openCount: z.number(),
});
export type SquoreRead = z.infer<typeof squoreReadSchema>;

/** What Polaris's portfolio says to the policy's `label` and `riskFactor` conditions, for one project. */
export const portfolioAnswersSchema = z.object({
  /** When the oldest answer was read. */
  at: z.number(),
  /** By question. A question that is missing has no answer. */
  answers: z.record(z.string(), z.boolean()),
  /** Why some answers are missing. */
  failures: z.array(z.string()),
});
export type PortfolioAnswers = z.infer<typeof portfolioAnswersSchema>;
