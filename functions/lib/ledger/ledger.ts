/** The table of all that the ledger holds, and the collections that are opened from that table. */
import * as z from 'zod';
import { appliedChangeSchema } from '../model/change.ts';
import { SEVERITIES } from '../model/finding.ts';
import { lastSeenSchema } from '../model/progress.ts';
import { importedProjectSchema, knownProjectSchema, releaseSchema } from '../model/project.ts';
import { feedStateSchema } from '../model/risk.ts';
import { bookmarksSchema, scanSchema } from '../model/scan.ts';
import { blobRefSchema, type Blobs, type Collection, type Store } from '../model/store.ts';
import { codeOwnersSchema } from '../policy/code-owners.ts';
import { DAY_MS } from '../util/time.ts';
import { blobs, collection, type Partition } from './collection.ts';
import type { Clock, StoredTimes } from './future-times.ts';
import { A_DAY_AGO, BEFORE_NOW, correctTimes, NEVER, NOW, nowIfBeyond, SERVICE_NOW, TODAY } from './future-times.ts';
import { learnedSchema } from './learned.ts';
import { failedPassSchema, lastPassSchema } from './passes.ts';
import { groupSchema, lookUpSchema } from './people.ts';
import { absenceCodec, lastSyncCodec, progressCodec } from './progress.ts';
import { severityPageSchema } from './severities.ts';
import {
  keptTriageSchema,
  portfolioAnswersSchema,
  scanChangesSchema,
  seriesSchema,
  snapshotSchema,
  squoreReadSchema,
} from './sources.ts';
import { ticketCodec } from './tickets.ts';
import { attemptCodec, triageRequestCodec, workCodec } from './work.ts';

interface Kind<T, L> {
  layout: L;
  /** A zod schema or, where the stored form differs from the code's, a `z.codec`. A codec inside a schema is not encoded. */
  codec: z.ZodType<T>;
  /** Each time that the kind stores, and what to read if that time is in the future. */
  times?: StoredTimes;
  /** The stored name, if that is not the kind's name in the code. A stored name never changes, as IAM roles rest on it. */
  partition?: string;
}

/** Items in one partition for the whole portfolio. */
function shared<T>(codec: z.ZodType<T>, times?: StoredTimes): Kind<T, 'shared'> {
  return { layout: 'shared', codec, times };
}

/** Items in a partition for each project. */
function perProject<T>(codec: z.ZodType<T>, times?: StoredTimes): Kind<T, 'perProject'> {
  return { layout: 'perProject', codec, times };
}

/** Values that are too large for one item, in a partition for each project. */
function blob<T>(codec: z.ZodType<T>, times?: StoredTimes): Kind<T, 'blob'> {
  return { layout: 'blob', codec, times };
}

const timeSchema = z.object({ at: z.number() });
const budgetSchema = z.object({ day: z.string(), used: z.number() });

const KINDS = {
  /** By source. */
  poll: shared(
    z.object({
      policyHash: z.string(),
      seen: z.array(z.string()),
      /** When the portfolio was last listed without a filter, and what had to be left out of it then. */
      wholeList: z.object({ at: z.number(), warnings: z.array(z.string()) }).optional(),
      /** When the list of scans was last cut off, so that any project may have had a scan that was not seen. */
      gapAt: z.number().optional(),
    }),
    { 'wholeList.at': NEVER, gapAt: NOW },
  ),
  /** By the service's address. */
  learned: shared(learnedSchema),
  /** By feed. */
  feeds: shared(feedStateSchema, { triedAt: NEVER, 'copy.readAt': NOW, 'copy.changedAt': NOW }),
  /** See `feeds.ts`. */
  feedParts: shared(z.string()),
  /** By Jira's address, project and person; by Polaris's address and person. */
  assignees: shared(lookUpSchema, { at: NEVER }),
  owners: shared(lookUpSchema, { at: NEVER }),
  /** By the name that the policy gives it. */
  groups: shared(groupSchema, { triedAt: NEVER, syncedAt: NOW }),
  /** By kind of pass. */
  passes: shared(lastPassSchema, { at: NEVER }),
  /** By kind of pass and source: the last failure. */
  failedPasses: shared(failedPassSchema, { at: NOW }),
  /** By project and queue: what went wrong the last time. */
  lastErrors: {
    partition: 'troubles',
    ...shared(
      z.object({
        projectId: z.string(),
        at: z.number(),
        messages: z.array(z.string()),
        hasDeadLetter: z.boolean().optional(),
        /** A sweep or a full pass failed. A poll reads less, so a poll that works does not clear the item. */
        isOfSweep: z.boolean().optional(),
      }),
      { at: NOW },
    ),
  },
  /** By project: when a poll last saw a new scan of it. */
  scansSeen: shared(timeSchema, { at: NOW }),
  /** By project and kind of pass: when a pass last started, so that older queued messages for that pass can be skipped. */
  visits: shared(timeSchema, { at: NEVER }),
  /** By project: how far a read got that ran out of time. */
  slowReads: shared(z.object({ bookmarks: blobRefSchema.optional(), maxFindings: z.number().optional() })),
  /** By project. */
  lastSyncs: shared(lastSyncCodec, { startedAt: NEVER }),
  /** By Jira's address: when it was last asked which tickets have changed. */
  jiraSearches: shared(timeSchema, { at: NEVER }),
  projects: shared(knownProjectSchema, { 'departure.since': NOW }),
  /** By a hash of the project's names, which also stands for the project in `codeOwnerFiles`. */
  codeOwners: shared(z.object({ hash: z.string(), file: blobRefSchema })),
  importedProjects: shared(importedProjectSchema),
  /** One item: the latest imported scans of all projects, newest first. */
  importedScans: shared(z.array(scanSchema), { '*.startedAt': NOW, '*.endedAt': NOW }),
  /** By project. */
  portfolioAnswers: shared(portfolioAnswersSchema, { at: NEVER }),
  /** By project. */
  squoreReads: shared(squoreReadSchema, { at: NEVER }),
  progress: shared(progressCodec, {
    savedAt: A_DAY_AGO,
    lastFullAt: NEVER,
    horizon: SERVICE_NOW,
    branchesChangedAt: NOW,
    upgradedAt: NOW,
    'latest.*.startedAt': SERVICE_NOW,
    'returned.*': SERVICE_NOW,
    'suspects.*.since': NOW,
    'lastSeen.since': NOW,
  }),
  /** A project's dismissals are held for as long as the policy is this one. */
  holds: shared(
    z.object({
      policyHash: z.string(),
      since: z.number(),
      count: z.number(),
      limit: z.enum(['dismissalsPerProjectPerPass', 'dismissalsPerDay']),
      message: z.string(),
    }),
    { since: NOW },
  ),
  releases: shared(releaseSchema, { at: BEFORE_NOW }),
  /** By Jira's id: the project that a ticket belongs to. */
  issues: shared(z.object({ projectId: z.string() })),
  adopted: shared(z.object({ at: z.number(), tickets: z.number() }), { at: NOW }),
  /** By channel: the last period that was dealt with, and from when findings count as new in the next. */
  digests: shared(z.object({ day: z.string(), since: z.number() }), { day: TODAY, since: A_DAY_AGO }),
  ticketBudgets: shared(budgetSchema, { day: TODAY }),
  dismissalBudgets: shared(budgetSchema, { day: TODAY }),
  /** The tickets that the portfolio's limit kept a project from opening: how many are exploited, and the others' severities. */
  demand: shared(
    z.object({ at: z.number(), exploited: z.number().optional(), severities: z.array(z.enum(SEVERITIES)) }),
    { at: NOW },
  ),

  work: perProject(workCodec, { decidedAt: A_DAY_AGO, 'parked.until': nowIfBeyond(2 * DAY_MS) }),
  /** Triage that follows from Jira instead of from the rules. */
  triageRequests: { partition: 'notes', ...perProject(triageRequestCodec, { decidedAt: A_DAY_AGO }) },
  /** Triage calls that were sent, until their outcome is recorded. One item has the findings whose calls have failed. */
  attempts: perProject(attemptCodec, { sentAt: A_DAY_AGO }),
  severities: perProject(severityPageSchema, { at: NOW }),
  /** By finding id: the changes made to it. */
  history: perProject(z.array(appliedChangeSchema), { '*.at': NOW }),
  tickets: perProject(ticketCodec, {
    claimedAt: NOW,
    createdAt: A_DAY_AGO,
    missingSince: NOW,
    'blocked.since': NOW,
    'stranded.since': NOW,
    'closed.at': SERVICE_NOW,
    'closed.notBefore': NOW,
    'closed.askedSince': NOW,
  }),
  /** By finding id. */
  absences: perProject(absenceCodec, { 'fixedBy.endedAt': SERVICE_NOW }),
  /** By finding id. */
  lastSeen: perProject(lastSeenSchema, { firstDetectedAt: SERVICE_NOW, wantedAt: NOW, changedAt: NOW }),
  /** By Jira's id: tickets whose deletion Jira has signed. */
  deletions: perProject(timeSchema, { at: NOW }),
  /** By branch id: what CI last said of the code that it had scanned. */
  revisions: perProject(
    z.object({ repository: z.string().optional(), commit: z.string().optional(), at: z.number() }),
    { at: NEVER },
  ),
  /** By finding id: the triage of a source that cannot store it. */
  keptTriage: perProject(keptTriageSchema, { '*.at': NOW, '*.learnedAt': NEVER }),
  /** The scans of a source whose snapshots we compare. */
  series: perProject(seriesSchema, {
    'scans.*.startedAt': NOW,
    'scans.*.endedAt': NOW,
    'scans.*.ranAt': NEVER,
    'counts.*.at': NOW,
    'runs.awaitedUntil': nowIfBeyond(30 * DAY_MS),
  }),

  bookmarks: blob(bookmarksSchema),
  snapshots: blob(snapshotSchema, { 'entries.*.firstDetectedAt': NOW, 'gone.*.firstDetectedAt': NOW }),
  scanChanges: blob(scanChangesSchema),
  codeOwnerFiles: blob(codeOwnersSchema),
};

type Kinds = typeof KINDS;
export type CollectionName = keyof Kinds;
type Layout = Kinds[CollectionName]['layout'];
type ValueOf<Name extends CollectionName> = z.output<Kinds[Name]['codec']>;

/** The collections of the kinds that have one of these layouts. */
type Collections<L extends Layout> = {
  [Name in CollectionName as Kinds[Name]['layout'] extends L ? Name : never]: Kinds[Name]['layout'] extends 'blob'
    ? Blobs<ValueOf<Name>>
    : Collection<ValueOf<Name>>;
};

export type ProjectLedger = Collections<'perProject' | 'blob'>;
export type Ledger = Collections<'shared'> & { of(projectId: string): ProjectLedger };

type AnyKind = Kind<unknown, Layout>;
const ALL_KINDS: [name: string, kind: AnyKind][] = Object.entries(KINDS);

function partitionOf(name: string, { layout, partition = name }: AnyKind, projectId: string): string {
  return layout === 'shared' ? partition : `${partition}#${projectId}`;
}

/** The partition keys of a collection as an IAM pattern, so that a role can be limited to the collections it writes. */
export function partitionPattern(name: CollectionName): string {
  return partitionOf(name, KINDS[name], '*');
}

export interface LedgerOptions {
  /** Without a clock, times are read as they are stored. */
  clock?: Clock;
  /** The collections in which a corrected time is saved. They must be among those that the process may write. */
  savesCorrections?: (name: string) => boolean;
}

function open<L extends Layout>(store: Store, options: LedgerOptions, layouts: L[], projectId?: string): Collections<L>;
function open(store: Store, { clock, savesCorrections }: LedgerOptions, layouts: Layout[], projectId = ''): object {
  return Object.fromEntries(
    ALL_KINDS.filter(([, { layout }]) => layouts.includes(layout)).map(([name, kind]) => {
      const { layout, codec, times } = kind;
      const partition: Partition<unknown> = {
        store,
        pk: partitionOf(name, kind, projectId),
        codec,
        correctTimes:
          clock && times && ((json) => correctTimes(json, times, clock) && savesCorrections?.(name) === true),
      };
      return [name, layout === 'blob' ? blobs(partition) : collection(partition)];
    }),
  );
}

export function openLedger(store: Store, options: LedgerOptions = {}): Ledger {
  return {
    ...open(store, options, ['shared']),
    of: (projectId) => open(store, options, ['perProject', 'blob'], projectId),
  };
}
