import * as z from 'zod';
import { appliedChangeSchema } from '../model/change.ts';
import { codeOwnersSchema } from '../policy/codeowners-file.ts';
import { SEVERITIES } from '../model/finding.ts';
import { failedPassSchema } from '../model/messages.ts';
import { absenceSchema, lastSeenSchema, lastSyncSchema, progressSchema } from '../model/progress.ts';
import { importedProjectSchema, knownProjectSchema, releaseSchema } from '../model/project.ts';
import { feedStateSchema } from '../model/risk.ts';
import { bookmarksSchema, scanSchema } from '../model/scan.ts';
import { blobRefSchema, type Blobs, type Collection, type Store } from '../model/store.ts';
import { ticketRecordSchema } from '../model/ticket.ts';
import { scanChangesSchema, seriesSchema, snapshotSchema } from '../sources/snapshot/series.ts';
import { failureSchema } from '../util/failures.ts';
import { blobs } from './blobs.ts';
import { collection } from './collection.ts';
import { learnedSchema } from './learned.ts';
import { groupSchema, lookUpSchema } from './people.ts';
import { severityPageSchema } from './severities.ts';
import { keptTriageSchema, portfolioAnswersSchema, squoreReadSchema } from './sources.ts';
import { LAST_ERRORS_PARTITION, SCAN_NAMES, TICKET_NAMES, WORK_NAMES } from './stored-names.ts';
import { triageTaskSchema, workBatchSchema } from './work.ts';

/** Collections with one partition for the whole portfolio. */
const SHARED = {
  /** By source. */
  poll: z.object({
    policyHash: z.string(),
    seen: z.array(z.string()),
    /** When the portfolio was last listed without a filter, and what had to be left out of it then. */
    wholeList: z.object({ at: z.number(), warnings: z.array(z.string()) }).optional(),
    /** When the list of scans was last cut off, so that any project may have had a scan that was not seen. */
    gapAt: z.number().optional(),
  }),
  /** By the service's address. */
  learned: learnedSchema,
  /** By feed. */
  feeds: feedStateSchema,
  /** See `feeds.ts`. */
  feedParts: z.string(),
  /** By Jira's address, project and person; by Polaris's address and person. */
  assignees: lookUpSchema,
  owners: lookUpSchema,
  /** By the name that the policy gives it. */
  groups: groupSchema,
  /** By pass: when it last started. */
  passes: z.object({ at: z.number() }),
  /** By source: its last failure. It is never cleared, as `passes` shows whether a pass has worked since. */
  failedPasses: failedPassSchema,
  /** By project and queue: what went wrong the last time. */
  lastErrors: z.object({
    projectId: z.string(),
    at: z.number(),
    messages: z.array(z.string()),
    hasDeadLetter: z.boolean().optional(),
  }),
  /** By project: when a poll last saw a new scan of it. */
  scansSeen: z.object({ at: z.number() }),
  /** By project and pass: when the last such pass started that other messages were waiting for. */
  visits: z.object({ at: z.number() }),
  /** By project: how far a read got that ran out of time. */
  slowReads: z.object({ bookmarks: blobRefSchema.optional(), maxFindings: z.number().optional() }),
  /** By project. */
  lastSyncs: lastSyncSchema,
  /** By Jira's address: when it was last asked which tickets have changed. */
  jiraSearches: z.object({ at: z.number() }),
  projects: knownProjectSchema,
  /** By a hash of the project's names, which also stands for the project in `codeOwnerFiles`. */
  codeOwners: z.object({ hash: z.string(), file: blobRefSchema }),
  importedProjects: importedProjectSchema,
  /** One item: the latest imported scans of all projects, newest first. */
  importedScans: z.array(scanSchema),
  /** By project. */
  portfolioAnswers: portfolioAnswersSchema,
  /** By project. */
  squoreReads: squoreReadSchema,
  progress: progressSchema,
  /** A project's dismissals are held for as long as the policy is this one. */
  holds: z.object({
    policyHash: z.string(),
    since: z.number(),
    count: z.number(),
    limit: z.enum(['dismissalsPerProjectPerPass', 'dismissalsPerDay']),
    message: z.string(),
  }),
  releases: releaseSchema,
  /** By Jira's id: the project that a ticket belongs to. */
  issues: z.object({ projectId: z.string() }),
  adopted: z.object({ at: z.number(), tickets: z.number() }),
  /** By channel: the last period that was dealt with, and from when findings count as new in the next. */
  digests: z.object({ day: z.string(), since: z.number() }),
  ticketBudgets: z.object({ day: z.string(), used: z.number() }),
  dismissalBudgets: z.object({ day: z.string(), used: z.number() }),
  /** The tickets that the portfolio's limit kept a project from opening: how many are exploited, and the others' severities. */
  demand: z.object({ at: z.number(), exploited: z.number().optional(), severities: z.array(z.enum(SEVERITIES)) }),
};

/** Collections with a partition for each project. */
const PER_PROJECT = {
  work: workBatchSchema,
  /** Triage that follows from Jira instead of from the rules. */
  notes: z.object({ decidedAt: z.number(), tasks: z.array(triageTaskSchema) }),
  /** Triage calls that were sent, until their outcome is recorded. One item has the findings whose calls have failed. */
  attempts: z.object({
    sentAt: z.number(),
    tasks: z.array(triageTaskSchema),
    failures: z.record(z.string(), failureSchema).optional(),
  }),
  severities: severityPageSchema,
  /** By finding id: the changes made to it. */
  history: z.array(appliedChangeSchema),
  tickets: ticketRecordSchema,
  /** By finding id. */
  absences: absenceSchema,
  /** By finding id. */
  lastSeen: lastSeenSchema,
  /** By Jira's id: tickets whose deletion Jira has signed. */
  deletions: z.object({ at: z.number() }),
  /** By branch id: what CI last said of the code that it had scanned. */
  revisions: z.object({ repository: z.string().optional(), commit: z.string().optional(), at: z.number() }),
  /** By finding id: the triage of a source that cannot store it. */
  keptTriage: keptTriageSchema,
  /** The scans of a source whose snapshots we compare. */
  series: seriesSchema,
};

/** Large values, with a partition for each project. */
const BLOBS = {
  bookmarks: bookmarksSchema,
  snapshots: snapshotSchema,
  scanChanges: scanChangesSchema,
  codeOwnerFiles: codeOwnersSchema,
};

export type CollectionName = keyof typeof SHARED | keyof typeof PER_PROJECT | keyof typeof BLOBS;

/** The partition keys of a collection as an IAM pattern, so that a role can be limited to the collections it writes. */
export function partitionPattern(name: CollectionName): string {
  if (name === 'lastErrors') return LAST_ERRORS_PARTITION;
  return name in SHARED ? name : `${name}#*`;
}

type Opened<S extends Record<string, z.ZodType>> = { [K in keyof S]: Collection<z.infer<S[K]>> };
export type ProjectLedger = Opened<typeof PER_PROJECT> & {
  [K in keyof typeof BLOBS]: Blobs<z.infer<(typeof BLOBS)[K]>>;
};
export type Ledger = Opened<typeof SHARED> & { of(projectId: string): ProjectLedger };

export function openLedger(store: Store): Ledger {
  return {
    poll: collection(store, 'poll', SHARED.poll),
    learned: collection(store, 'learned', SHARED.learned),
    feeds: collection(store, 'feeds', SHARED.feeds),
    feedParts: collection(store, 'feedParts', SHARED.feedParts),
    assignees: collection(store, 'assignees', SHARED.assignees),
    owners: collection(store, 'owners', SHARED.owners),
    groups: collection(store, 'groups', SHARED.groups),
    passes: collection(store, 'passes', SHARED.passes),
    failedPasses: collection(store, 'failedPasses', SHARED.failedPasses),
    lastErrors: collection(store, LAST_ERRORS_PARTITION, SHARED.lastErrors),
    scansSeen: collection(store, 'scansSeen', SHARED.scansSeen),
    visits: collection(store, 'visits', SHARED.visits),
    slowReads: collection(store, 'slowReads', SHARED.slowReads),
    lastSyncs: collection(store, 'lastSyncs', SHARED.lastSyncs),
    jiraSearches: collection(store, 'jiraSearches', SHARED.jiraSearches),
    codeOwners: collection(store, 'codeOwners', SHARED.codeOwners),
    importedProjects: collection(store, 'importedProjects', SHARED.importedProjects),
    importedScans: collection(store, 'importedScans', SHARED.importedScans),
    projects: collection(store, 'projects', SHARED.projects),
    portfolioAnswers: collection(store, 'portfolioAnswers', SHARED.portfolioAnswers),
    squoreReads: collection(store, 'squoreReads', SHARED.squoreReads),
    progress: collection(store, 'progress', SHARED.progress, SCAN_NAMES),
    holds: collection(store, 'holds', SHARED.holds),
    releases: collection(store, 'releases', SHARED.releases),
    issues: collection(store, 'issues', SHARED.issues),
    adopted: collection(store, 'adopted', SHARED.adopted),
    digests: collection(store, 'digests', SHARED.digests),
    ticketBudgets: collection(store, 'ticketBudgets', SHARED.ticketBudgets),
    dismissalBudgets: collection(store, 'dismissalBudgets', SHARED.dismissalBudgets),
    demand: collection(store, 'demand', SHARED.demand),
    of: (projectId) => ({
      work: collection(store, `work#${projectId}`, PER_PROJECT.work, WORK_NAMES),
      notes: collection(store, `notes#${projectId}`, PER_PROJECT.notes, WORK_NAMES),
      attempts: collection(store, `attempts#${projectId}`, PER_PROJECT.attempts, WORK_NAMES),
      severities: collection(store, `severities#${projectId}`, PER_PROJECT.severities),
      history: collection(store, `history#${projectId}`, PER_PROJECT.history),
      tickets: collection(store, `tickets#${projectId}`, PER_PROJECT.tickets, TICKET_NAMES),
      absences: collection(store, `absences#${projectId}`, PER_PROJECT.absences, SCAN_NAMES),
      lastSeen: collection(store, `lastSeen#${projectId}`, PER_PROJECT.lastSeen),
      deletions: collection(store, `deletions#${projectId}`, PER_PROJECT.deletions),
      revisions: collection(store, `revisions#${projectId}`, PER_PROJECT.revisions),
      keptTriage: collection(store, `keptTriage#${projectId}`, PER_PROJECT.keptTriage),
      series: collection(store, `series#${projectId}`, PER_PROJECT.series),
      bookmarks: blobs(store, `bookmarks#${projectId}`, BLOBS.bookmarks),
      snapshots: blobs(store, `snapshots#${projectId}`, BLOBS.snapshots),
      codeOwnerFiles: blobs(store, `codeOwnerFiles#${projectId}`, BLOBS.codeOwnerFiles),
      scanChanges: blobs(store, `scanChanges#${projectId}`, BLOBS.scanChanges),
    }),
  };
}
