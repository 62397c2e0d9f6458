/** The table of all that the ledger holds, and the collections that are opened from that table. */
import * as z from 'zod';
import { appliedChangeSchema } from '../model/change.ts';
import { SEVERITIES } from '../model/finding.ts';
import { failedPassSchema, lastPassSchema } from './passes.ts';
import { lastSeenSchema } from '../model/progress.ts';
import { importedProjectSchema, knownProjectSchema, releaseSchema } from '../model/project.ts';
import { feedStateSchema } from '../model/risk.ts';
import { bookmarksSchema, scanSchema } from '../model/scan.ts';
import { blobRefSchema, type Blobs, type Collection, type Store } from '../model/store.ts';
import { codeOwnersSchema } from '../policy/codeowners-file.ts';
import { blobs, collection } from './collection.ts';
import { learnedSchema } from './learned.ts';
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

/** A kind of item. Its codec is a zod schema, or at the top level a `z.codec` where the stored form differs from the code's. */
interface Kind<T, Layout> extends KindOptions {
  layout: Layout;
  codec: z.ZodType<T>;
}

interface KindOptions {
  /** The stored name, if that is not the kind's name in the code. A stored name never changes, as IAM roles rest on it. */
  partition?: string;
}

/** Items in one partition for the whole portfolio. */
function shared<T>(codec: z.ZodType<T>, options?: KindOptions): Kind<T, 'shared'> {
  return { layout: 'shared', codec, ...options };
}

/** Items in a partition for each project. */
function perProject<T>(codec: z.ZodType<T>, options?: KindOptions): Kind<T, 'perProject'> {
  return { layout: 'perProject', codec, ...options };
}

/** Values that are too large for one item, in a partition for each project. */
function blob<T>(codec: z.ZodType<T>): Kind<T, 'blob'> {
  return { layout: 'blob', codec };
}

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
  ),
  /** By the service's address. */
  learned: shared(learnedSchema),
  /** By feed. */
  feeds: shared(feedStateSchema),
  /** See `feeds.ts`. */
  feedParts: shared(z.string()),
  /** By Jira's address, project and person; by Polaris's address and person. */
  assignees: shared(lookUpSchema),
  owners: shared(lookUpSchema),
  /** By the name that the policy gives it. */
  groups: shared(groupSchema),
  /** By pass: when it last started. */
  passes: shared(lastPassSchema),
  /** By source: its last failure. It is never cleared, as `passes` shows whether a pass has worked since. */
  failedPasses: shared(failedPassSchema),
  /** By project and queue: what went wrong the last time. */
  lastErrors: shared(
    z.object({
      projectId: z.string(),
      at: z.number(),
      messages: z.array(z.string()),
      hasDeadLetter: z.boolean().optional(),
      isOfSweep: z.boolean().optional(),
    }),
    { partition: 'troubles' },
  ),
  /** By project: when a poll last saw a new scan of it. */
  scansSeen: shared(z.object({ at: z.number() })),
  /** By project and pass: when the last such pass started that other messages were waiting for. */
  visits: shared(z.object({ at: z.number() })),
  /** By project: how far a read got that ran out of time. */
  slowReads: shared(z.object({ bookmarks: blobRefSchema.optional(), maxFindings: z.number().optional() })),
  /** By project. */
  lastSyncs: shared(lastSyncCodec),
  /** By Jira's address: when it was last asked which tickets have changed. */
  jiraSearches: shared(z.object({ at: z.number() })),
  projects: shared(knownProjectSchema),
  /** By a hash of the project's names, which also stands for the project in `codeOwnerFiles`. */
  codeOwners: shared(z.object({ hash: z.string(), file: blobRefSchema })),
  importedProjects: shared(importedProjectSchema),
  /** One item: the latest imported scans of all projects, newest first. */
  importedScans: shared(z.array(scanSchema)),
  /** By project. */
  portfolioAnswers: shared(portfolioAnswersSchema),
  /** By project. */
  squoreReads: shared(squoreReadSchema),
  progress: shared(progressCodec),
  /** A project's dismissals are held for as long as the policy is this one. */
  holds: shared(
    z.object({
      policyHash: z.string(),
      since: z.number(),
      count: z.number(),
      limit: z.enum(['dismissalsPerProjectPerPass', 'dismissalsPerDay']),
      message: z.string(),
    }),
  ),
  releases: shared(releaseSchema),
  /** By Jira's id: the project that a ticket belongs to. */
  issues: shared(z.object({ projectId: z.string() })),
  adopted: shared(z.object({ at: z.number(), tickets: z.number() })),
  /** By channel: the last period that was dealt with, and from when findings count as new in the next. */
  digests: shared(z.object({ day: z.string(), since: z.number() })),
  ticketBudgets: shared(z.object({ day: z.string(), used: z.number() })),
  dismissalBudgets: shared(z.object({ day: z.string(), used: z.number() })),
  /** The tickets that the portfolio's limit kept a project from opening: how many are exploited, and the others' severities. */
  demand: shared(
    z.object({ at: z.number(), exploited: z.number().optional(), severities: z.array(z.enum(SEVERITIES)) }),
  ),

  work: perProject(workCodec),
  /** Triage that follows from Jira instead of from the rules. */
  triageRequests: perProject(triageRequestCodec, { partition: 'notes' }),
  /** Triage calls that were sent, until their outcome is recorded. One item has the findings whose calls have failed. */
  attempts: perProject(attemptCodec),
  severities: perProject(severityPageSchema),
  /** By finding id: the changes made to it. */
  history: perProject(z.array(appliedChangeSchema)),
  tickets: perProject(ticketCodec),
  /** By finding id. */
  absences: perProject(absenceCodec),
  /** By finding id. */
  lastSeen: perProject(lastSeenSchema),
  /** By Jira's id: tickets whose deletion Jira has signed. */
  deletions: perProject(z.object({ at: z.number() })),
  /** By branch id: what CI last said of the code that it had scanned. */
  revisions: perProject(z.object({ repository: z.string().optional(), commit: z.string().optional(), at: z.number() })),
  /** By finding id: the triage of a source that cannot store it. */
  keptTriage: perProject(keptTriageSchema),
  /** The scans of a source whose snapshots we compare. */
  series: perProject(seriesSchema),

  bookmarks: blob(bookmarksSchema),
  snapshots: blob(snapshotSchema),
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

export type ProjectLedger = Collections<'perProject' | 'blob'> & {
  notes: Collection<ValueOf<'triageRequests'>>; // SHIM
};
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

/** Every partition that a ledger with these projects can have. For `codeOwnerFiles`, the keys of `codeOwners` are the ids. */
export function allPartitions(projectIds: readonly string[]): string[] {
  return ALL_KINDS.flatMap(([name, kind]) =>
    (kind.layout === 'shared' ? [''] : projectIds).map((id) => partitionOf(name, kind, id)),
  );
}

function open<L extends Layout>(store: Store, layouts: L[], projectId?: string): Collections<L>;
function open(store: Store, layouts: Layout[], projectId = ''): object {
  return Object.fromEntries(
    ALL_KINDS.filter(([, { layout }]) => layouts.includes(layout)).map(([name, kind]) => {
      const pk = partitionOf(name, kind, projectId);
      return [name, kind.layout === 'blob' ? blobs(store, pk, kind.codec) : collection(store, pk, kind.codec)];
    }),
  );
}

export function openLedger(store: Store): Ledger {
  return {
    ...open(store, ['shared']),
    of(projectId) {
      const collections = open(store, ['perProject', 'blob'], projectId);
      return { ...collections, notes: collections.triageRequests }; // SHIM
    },
  };
}
