/**
 * The work that waits in the ledger: what `evaluate` wants done, until `triage` and `tickets` have done it. Work is stored
 * in batches. Each batch is in one state, and only the functions of this file choose a state.
 *
 * A `Change` with its rule is an `Intent`, an intent with its findings is a `Task`, and tasks are stored in a `WorkBatch`.
 */
import * as z from 'zod';
import { randomUUID } from 'node:crypto';
import { intentSchema, type Intent } from '../model/change.ts';
import { type Finding } from '../model/finding.ts';
import type { Collection, Stored } from '../model/store.ts';
import { failureSchema, type Failure } from '../util/failures.ts';
import { chunk, groupBy, pack, unique } from '../util/lists.ts';
import { DAY_MS, MINUTE_MS } from '../util/time.ts';

/** A finding with work to be done, and what the policy must know to decide on it again. See `PolicyInput`. */
export interface Waiting {
  id: string;
  isNew: boolean;
  isWorsened?: boolean;
  fieldsBeingSet: ('status' | 'fixBy')[];
  earlierMatches?: string[];
}

export interface Task {
  findings: Waiting[];
}

export interface TriageTask extends Task, Intent {
  /** Triage is shared by all branches, but a call reaches only the findings of one. */
  branchId?: string;
}

export interface TicketTask extends Task {
  rule: string;
  reason: string;
}

type WorkState =
  | { state: 'ready'; decidedAt: number }
  /** Nothing can be done before `until`, so only a full pass spends calls on the work. */
  | { state: 'parked'; why: 'dry-run' | 'ticket-limit' | 'dismissal-limit'; until: number; decidedAt: number }
  /** The source refused the change, or a person got there first. The findings stay new until the next pass. */
  | { state: 'to-decide-again' }
  /** A pass ran out of time before it read these findings. Its next invocation continues with them. */
  | { state: 'not-reached'; decidedAt: number }
  /** The change was sent, and is stored only so that `run` and `status` can show it. Like parked work, it rests `until`. */
  | { state: 'awaiting-approval' | 'never-approved'; until: number };

/** `recheck` has findings that could not be read or decided. They wait for the next pass, and new ones stay new. */
type Work =
  | { kind: 'triage'; tasks: TriageTask[] }
  | { kind: 'tickets'; tasks: TicketTask[] }
  | { kind: 'recheck'; tasks: Task[] };

export type WorkBatch = Work & WorkState & { policyHash: string };
export type TriageBatch = WorkBatch & { kind: 'triage' };
export type TicketBatch = WorkBatch & { kind: 'tickets' };

/** Changes for `triage` to make. Those that follow from Jira or from `undo`, and not from a rule, are stored in this form. */
export interface TriageRequest {
  /** Absent if the request may be of any age, so that `triage` must check it against the source first. */
  decidedAt?: number;
  tasks: TriageTask[];
}

/** What `triage` stores about its calls. One partition has both kinds, so one read gives both. */
export type CallRecord =
  /** Calls that were sent and whose outcome is not recorded yet. */
  | { kind: 'attempt'; sentAt: number; tasks: TriageTask[] }
  /** By finding id: how the last calls for the finding failed. */
  | { kind: 'failures'; savedAt: number; failures: Record<string, Failure> };

// Tasks

/** The findings of one triage call. */
export const FINDINGS_PER_TASK = 500;
const TASKS_PER_BATCH = 100;
/** An item holds 400 KB. */
const BATCH_BYTES = 100_000;

/** Merges tasks that differ only in their findings, and splits the result into lists that each fit one ledger item. */
export function packTasks<T extends Task>(tasks: readonly T[]): T[][] {
  const alike = groupBy(tasks, (task) => JSON.stringify({ ...task, findings: undefined }));
  const merged = [...alike.values()].flatMap((group) =>
    chunk(findingsIn({ tasks: group }), FINDINGS_PER_TASK).map((findings) => ({ ...group[0], findings })),
  );
  return pack(merged, TASKS_PER_BATCH, BATCH_BYTES);
}

/** The tasks, with only the findings that are wanted. A task that is left with none is dropped. */
export function narrowTasks<T extends Task>(tasks: readonly T[], isWanted: (id: string, task: T) => boolean): T[] {
  return tasks
    .map((task) => ({ ...task, findings: task.findings.filter(({ id }) => isWanted(id, task)) }))
    .filter((task) => task.findings.length > 0);
}

/** A finding in a task that no later decision depends on. */
export function findingById(id: string): Waiting {
  return { id, isNew: false, fieldsBeingSet: [] };
}

/** A task for one finding, aimed at the branch that the finding was read on. */
export function taskFor(finding: Finding, intent: Intent, waiting = findingById(finding.id)): TriageTask {
  const { change, rule, reason, silences } = intent;
  return { change, silences, branchId: finding.branch?.id, rule, reason, findings: [waiting] };
}

export function findingsIn({ tasks }: { tasks: readonly Task[] }): Waiting[] {
  return tasks.flatMap((task) => task.findings);
}

export function idsOf(tasks: readonly Task[]): string[] {
  return findingsIn({ tasks }).map(({ id }) => id);
}

/** One entry for each finding, however many batches it waits in. */
export function waitingById(batches: readonly WorkBatch[]): Map<string, Waiting> {
  const merged = new Map<string, Waiting>();
  for (const [id, entries] of groupBy(batches.flatMap(findingsIn), (entry) => entry.id)) {
    merged.set(id, {
      id,
      isNew: entries.some(({ isNew }) => isNew),
      isWorsened: entries.some(({ isWorsened }) => isWorsened),
      fieldsBeingSet: unique(entries.flatMap(({ fieldsBeingSet }) => fieldsBeingSet)),
      earlierMatches: entries.some(({ earlierMatches }) => earlierMatches)
        ? unique(entries.flatMap(({ earlierMatches = [] }) => earlierMatches))
        : undefined,
    });
  }
  return merged;
}

export function isDismissal(task: TriageTask): boolean {
  return task.change.kind === 'dismiss';
}

export function countDismissals(tasks: readonly TriageTask[]): number {
  return new Set(idsOf(tasks.filter(isDismissal))).size;
}

// What a state allows

/** The part of a `Job` that work needs. */
interface WorkContext {
  projectLedger: { work: Collection<WorkBatch> };
  policyHash: string;
  now: () => number;
}

/** Whether only a full pass takes the batch up for now. */
export function isParked(batch: WorkBatch, now: number): boolean {
  return 'until' in batch && now < batch.until;
}

export function wasSent({ state }: WorkBatch): boolean {
  return state === 'awaiting-approval' || state === 'never-approved';
}

/** Triage does not act on an older decision: the next pass over the project decides again. */
export function isFresh(decidedAt: number, now: number): boolean {
  return now - decidedAt <= 15 * MINUTE_MS;
}

/** Whether `triage` will make a batch's changes as they stand. */
export function isActionable(
  batch: WorkBatch,
  { policyHash, now }: Omit<WorkContext, 'projectLedger'>,
): batch is TriageBatch & { state: 'ready' } {
  return (
    batch.kind === 'triage' &&
    batch.state === 'ready' &&
    batch.policyHash === policyHash &&
    isFresh(batch.decidedAt, now())
  );
}

/** The changes that `triage` is about to make. */
export function upcomingTriage(
  batches: readonly WorkBatch[],
  context: Omit<WorkContext, 'projectLedger'>,
): TriageTask[] {
  return batches.flatMap((batch) => (isActionable(batch, context) ? batch.tasks : []));
}

/** The ticket work that can be done now. It may be of any age, since `tickets` always asks the policy again. */
export async function listReadyTicketWork({
  projectLedger,
  policyHash,
  now,
}: WorkContext): Promise<Stored<TicketBatch>[]> {
  return (await projectLedger.work.list()).flatMap(({ value, ...item }) =>
    value.kind === 'tickets' && value.policyHash === policyHash && !isParked(value, now()) ? [{ ...item, value }] : [],
  );
}

/** Why a batch waits, as `run --json` and `status --json` name it. */
export function whyWaiting(batch: WorkBatch): string {
  if (batch.state === 'awaiting-approval') return 'approval';
  if (batch.state === 'never-approved') return 'unapproved';
  return batch.state === 'parked' ? batch.why : 'next-pass';
}

// Changes of state

/** The daily full pass takes up parked work well before this, and so does a change to the policy. */
const PARKED_MS = 2 * DAY_MS;

/** New items go in before old ones go out, so a crash repeats work instead of losing it. */
export async function replace<T>(
  items: Collection<T>,
  old: readonly Stored<unknown>[],
  fresh: readonly T[],
): Promise<void> {
  await items.putMany(fresh.map((value) => [randomUUID(), value]));
  await items.delete(old.map(({ key }) => key));
}

function batchesOf<Kind extends Work['kind'], T extends Task>(
  kind: Kind,
  tasks: readonly T[],
  policyHash: string,
  state: WorkState,
): ({ kind: Kind; tasks: T[]; policyHash: string } & WorkState)[] {
  return packTasks(tasks).map((some) => ({ kind, tasks: some, policyHash, ...state }));
}

/** All the work that one pass leaves. */
export interface PassWork {
  triage: TriageTask[];
  tickets: TicketTask[];
  recheck: Waiting[];
  notReached: Waiting[];
  awaitingApproval: TriageTask[];
  neverApproved: TriageTask[];
}

/** Stores a pass's work in place of the batches that the pass decided again, and returns the new batches. */
export async function storePassWork(
  { projectLedger, policyHash, now }: WorkContext,
  decidedAgain: Stored<WorkBatch>[],
  work: PassWork,
  { isDryRun, areDismissalsHeld }: { isDryRun: boolean; areDismissalsHeld: boolean },
): Promise<WorkBatch[]> {
  const decidedAt = now();
  const until = decidedAt + PARKED_MS;
  const usual: WorkState = isDryRun
    ? { state: 'parked', why: 'dry-run', until, decidedAt }
    : { state: 'ready', decidedAt };
  const ofDismissals: WorkState = areDismissalsHeld
    ? { state: 'parked', why: 'dismissal-limit', until, decidedAt }
    : usual;
  const otherTriage = work.triage.filter((task) => !isDismissal(task));
  const batches: WorkBatch[] = [
    ...batchesOf('triage', work.triage.filter(isDismissal), policyHash, ofDismissals),
    ...batchesOf('triage', otherTriage, policyHash, usual),
    ...batchesOf('tickets', work.tickets, policyHash, usual),
    ...batchesOf('recheck', [{ findings: work.recheck }], policyHash, usual),
    ...batchesOf('recheck', [{ findings: work.notReached }], policyHash, { state: 'not-reached', decidedAt }),
    ...batchesOf('triage', work.awaitingApproval, policyHash, { state: 'awaiting-approval', until }),
    ...batchesOf('triage', work.neverApproved, policyHash, { state: 'never-approved', until }),
  ];
  await replace(projectLedger.work, decidedAgain, batches);
  return batches;
}

/** Stores changes that the source has taken and holds for an approver. */
export function storeAwaitingApproval(
  { projectLedger, policyHash }: WorkContext,
  tasks: TriageTask[],
  sentAt: number,
): Promise<void> {
  const batches = batchesOf('triage', tasks, policyHash, { state: 'awaiting-approval', until: sentAt + PARKED_MS });
  return replace(projectLedger.work, [], batches);
}

/** Replaces a triage batch with the tasks that are `left` of it. Postponed findings stay ready; the others are decided again. */
export function putBackTriageWork(
  { projectLedger }: WorkContext,
  stored: Stored<TriageBatch>,
  left: TriageTask[],
  postponed: ReadonlySet<string>,
): Promise<void> {
  const { kind, policyHash } = stored.value;
  const batches: WorkBatch[] = [
    { ...stored.value, tasks: narrowTasks(left, (id) => postponed.has(id)) },
    { kind, policyHash, state: 'to-decide-again', tasks: narrowTasks(left, (id) => !postponed.has(id)) },
  ];
  const withTasks = batches.filter(({ tasks }) => tasks.length > 0);
  return replace(projectLedger.work, [stored], withTasks);
}

interface TicketOutcome {
  /** The findings that are on a ticket now. */
  ticketed: { has(id: string): boolean };
  /** The findings whose tickets a daily limit held back, and when that limit starts again. */
  overLimit: ReadonlySet<string>;
  limitResetsAt: number;
}

/** Replaces ticket batches with what is left of them. A finding that got no ticket stays ready for the next try. */
export function putBackTicketWork(
  { projectLedger, policyHash, now }: WorkContext,
  stored: Stored<TicketBatch>[],
  { ticketed, overLimit, limitResetsAt: until }: TicketOutcome,
): Promise<void> {
  const tasks = stored.flatMap(({ value }) => value.tasks);
  const held = narrowTasks(tasks, (id) => overLimit.has(id));
  const others = narrowTasks(tasks, (id) => !overLimit.has(id) && !ticketed.has(id));
  const decidedAt = now();
  return replace(projectLedger.work, stored, [
    ...batchesOf('tickets', held, policyHash, { state: 'parked', why: 'ticket-limit', until, decidedAt }),
    ...batchesOf('tickets', others, policyHash, { state: 'ready', decidedAt }),
  ]);
}

/** Stores a request for `triage`, which the caller then sends a message. Repeating it is harmless: each change is made once. */
export function requestTriage(
  { triageRequests }: { triageRequests: Collection<TriageRequest> },
  { tasks, decidedAt }: TriageRequest,
  replaces: Stored<TriageRequest>[] = [],
): Promise<void> {
  const requests = packTasks(tasks).map((some) => ({ decidedAt, tasks: some }));
  return replace(triageRequests, replaces, requests);
}

// The stored form

/** Stored as the `decidedAt` of work that must not be acted on without a fresh look. */
const NO_TIME = 0;

const findings = z.array(
  z.codec(
    z.object({
      id: z.string(),
      isNew: z.boolean(),
      isWorsened: z.boolean().optional(),
      changing: z.array(z.enum(['status', 'fixBy'])),
      earned: z.array(z.string()).optional(),
    }),
    z.custom<Waiting>(),
    {
      decode: ({ changing, earned, ...rest }) => ({ ...rest, fieldsBeingSet: changing, earlierMatches: earned }),
      encode: ({ fieldsBeingSet, earlierMatches, ...rest }) => ({
        ...rest,
        changing: fieldsBeingSet,
        earned: earlierMatches,
      }),
    },
  ),
);
const triageTasks = z.array(intentSchema.extend({ branchId: z.string().optional(), findings }));

const storedState = z.object({
  policyHash: z.string(),
  decidedAt: z.number(),
  parked: z
    .object({
      until: z.number(),
      why: z.enum(['dry-run', 'ticket-limit', 'dismissal-limit', 'approval', 'unapproved']),
    })
    .optional(),
  isUnreached: z.boolean().optional(),
});
type StoredState = Omit<z.infer<typeof storedState>, 'policyHash'>;

function decodeState({ decidedAt, parked, isUnreached }: StoredState): WorkState {
  if (isUnreached) return { state: 'not-reached', decidedAt };
  if (!parked) return decidedAt === NO_TIME ? { state: 'to-decide-again' } : { state: 'ready', decidedAt };
  const { why, until } = parked;
  if (why === 'approval') return { state: 'awaiting-approval', until };
  return why === 'unapproved' ? { state: 'never-approved', until } : { state: 'parked', why, until, decidedAt };
}

function encodeState(work: WorkState): StoredState {
  switch (work.state) {
    case 'ready':
      return { decidedAt: work.decidedAt };
    case 'parked':
      return { decidedAt: work.decidedAt, parked: { why: work.why, until: work.until } };
    case 'to-decide-again':
      return { decidedAt: NO_TIME };
    case 'not-reached':
      return { decidedAt: work.decidedAt, isUnreached: true };
    case 'awaiting-approval':
      return { decidedAt: NO_TIME, parked: { why: 'approval', until: work.until } };
    case 'never-approved':
      return { decidedAt: NO_TIME, parked: { why: 'unapproved', until: work.until } };
  }
}

export const workCodec = z.codec(
  z.discriminatedUnion('kind', [
    storedState.extend({ kind: z.literal('triage'), tasks: triageTasks }),
    storedState.extend({
      kind: z.literal('tickets'),
      tasks: z.array(z.object({ rule: z.string(), reason: z.string(), findings })),
    }),
    storedState.extend({ kind: z.literal('recheck'), tasks: z.array(z.object({ findings })) }),
  ]),
  z.custom<WorkBatch>(),
  {
    decode: ({ decidedAt, parked, isUnreached, ...work }) => ({
      ...work,
      ...decodeState({ decidedAt, parked, isUnreached }),
    }),
    // The schema drops the members that only the code has.
    encode: (batch) => ({ ...batch, ...encodeState(batch) }),
  },
);

export const triageRequestCodec = z.codec(
  z.object({ decidedAt: z.number(), tasks: triageTasks }),
  z.custom<TriageRequest>(),
  {
    decode: ({ decidedAt, tasks }) => (decidedAt === NO_TIME ? { tasks } : { decidedAt, tasks }),
    encode: ({ decidedAt = NO_TIME, tasks }) => ({ decidedAt, tasks }),
  },
);

export const attemptCodec = z.codec(
  z.object({ sentAt: z.number(), tasks: triageTasks, failures: z.record(z.string(), failureSchema).optional() }),
  z.custom<CallRecord>(),
  {
    decode: ({ sentAt, tasks, failures }): CallRecord =>
      failures ? { kind: 'failures', savedAt: sentAt, failures } : { kind: 'attempt', sentAt, tasks },
    encode: (record) =>
      record.kind === 'failures' ? { sentAt: record.savedAt, tasks: [], failures: record.failures } : record,
  },
);
