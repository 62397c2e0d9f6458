import * as z from 'zod';
import { randomUUID } from 'node:crypto';
import { intentSchema } from '../model/change.ts';
import type { Collection, Stored } from '../model/store.ts';
import { failureSchema } from '../util/failures.ts';
import { chunk, groupBy, pack, unique } from '../util/lists.ts';
import { DAY_MS, MINUTE_MS } from '../util/time.ts';
import { renamingCodec } from './renaming.ts';

/** A finding with work to be done, and what deciding it again needs to know. */
const waitingSchema = z.object({
  id: z.string(),
  isNew: z.boolean(),
  isWorsened: z.boolean().optional(),
  fieldsBeingSet: z.array(z.enum(['status', 'fixBy'])),
  keptMatches: z.array(z.string()).optional(),
});
export type Waiting = z.infer<typeof waitingSchema>;

export const triageTaskSchema = intentSchema.extend({
  /** Triage is shared by all branches, but a call reaches only the findings of one. */
  branchId: z.string().optional(),
  findings: z.array(waitingSchema),
});
export type TriageTask = z.infer<typeof triageTaskSchema>;

const ticketTaskSchema = z.object({ rule: z.string(), reason: z.string(), findings: z.array(waitingSchema) });
export type TicketTask = z.infer<typeof ticketTaskSchema>;

const stampSchema = z.object({
  policyHash: z.string(),
  decidedAt: z.number(),
  /** Nothing can be done before `until`, so only a full pass spends calls on it. */
  parked: z
    .object({
      until: z.number(),
      why: z.enum(['dry-run', 'ticket-limit', 'dismissal-limit', 'approval', 'unapproved']),
    })
    .optional(),
});
export type Stamp = z.infer<typeof stampSchema>;

export const workBatchSchema = z.discriminatedUnion('kind', [
  stampSchema.extend({ kind: z.literal('triage'), tasks: z.array(triageTaskSchema) }),
  stampSchema.extend({ kind: z.literal('tickets'), tasks: z.array(ticketTaskSchema) }),
  /** Findings that could not be read or decided. New ones stay new until they can be. */
  stampSchema.extend({
    kind: z.literal('recheck'),
    tasks: z.array(z.object({ findings: z.array(waitingSchema) })),
    /** A pass ran out of time before it reached them, and goes on with them in the next invocation. */
    isUnreached: z.boolean().optional(),
  }),
]);
export type WorkBatch = z.infer<typeof workBatchSchema>;

/** The findings of one triage call. */
export const FINDINGS_PER_TASK = 500;
const TASKS_PER_BATCH = 100;
/** An item holds 400 KB. */
const BATCH_BYTES = 100_000;

/** Merges tasks that differ only in their findings, and splits the result into lists that each fit one ledger item. */
export function packTasks<T extends { findings: Waiting[] }>(tasks: readonly T[]): T[][] {
  const alike = groupBy(tasks, (task) => JSON.stringify({ ...task, findings: undefined }));
  const merged = [...alike.values()].flatMap((group) =>
    chunk(
      group.flatMap((task) => task.findings),
      FINDINGS_PER_TASK,
    ).map((findings) => ({ ...group[0], findings })),
  );
  return pack(merged, TASKS_PER_BATCH, BATCH_BYTES);
}

/** New items go in before old ones go out, so a crash repeats work instead of losing it. */
export async function replace<T>(
  items: Collection<T>,
  old: readonly Stored<unknown>[],
  fresh: readonly T[],
): Promise<void> {
  await items.putMany(fresh.map((value) => [randomUUID(), value]));
  await items.delete(old.map(({ key }) => key));
}

/** A policy change and the daily read are full passes, which take up parked work whatever its date. */
export function parkedFor(why: NonNullable<Stamp['parked']>['why'], now: number): Stamp['parked'] {
  return { why, until: now + 2 * DAY_MS };
}

/** Changes that were sent and wait for an approver, kept as parked work so that `run` and `status` show them. */
export function approvalBatches(
  why: 'approval' | 'unapproved',
  tasks: TriageTask[],
  policyHash: string,
  now: number,
): WorkBatch[] {
  const stamp = { policyHash, decidedAt: 0, parked: parkedFor(why, now) };
  return packTasks(tasks).map((some) => ({ kind: 'triage', ...stamp, tasks: some }));
}

export function isUnreached(batch: WorkBatch): boolean {
  return batch.kind === 'recheck' && batch.isUnreached === true;
}

export function wasSent({ parked }: Stamp): boolean {
  return parked?.why === 'approval' || parked?.why === 'unapproved';
}

export function isParked({ parked }: Stamp, now: number): boolean {
  return parked !== undefined && now < parked.until;
}

/** An older decision is not acted on: the next pass over the project makes it again. */
export function isFresh({ decidedAt }: { decidedAt: number }, now: number): boolean {
  return now - decidedAt <= 15 * MINUTE_MS;
}

/** Whether triage may act on a batch as it stands. */
export function isActionable(stamp: Stamp, { policyHash, now }: { policyHash: string; now: () => number }): boolean {
  return stamp.policyHash === policyHash && !isParked(stamp, now()) && isFresh(stamp, now());
}

export function findingsOf(batch: WorkBatch): Waiting[] {
  return batch.tasks.flatMap((task) => task.findings);
}

/** One entry for each finding, however many batches it waits in. */
export function waitingById(batches: readonly WorkBatch[]): Map<string, Waiting> {
  const merged = new Map<string, Waiting>();
  for (const [id, entries] of groupBy(batches.flatMap(findingsOf), (entry) => entry.id)) {
    merged.set(id, {
      id,
      isNew: entries.some(({ isNew }) => isNew),
      isWorsened: entries.some(({ isWorsened }) => isWorsened),
      fieldsBeingSet: unique(entries.flatMap(({ fieldsBeingSet }) => fieldsBeingSet)),
      keptMatches: entries.some(({ keptMatches }) => keptMatches)
        ? unique(entries.flatMap(({ keptMatches = [] }) => keptMatches))
        : undefined,
    });
  }
  return merged;
}

export function idsOf(tasks: readonly { findings: Waiting[] }[]): string[] {
  return tasks.flatMap((task) => task.findings.map(({ id }) => id));
}

export function isDismissal(task: TriageTask): boolean {
  return task.change.kind === 'dismiss';
}

export function countDismissals(tasks: readonly TriageTask[]): number {
  return new Set(idsOf(tasks.filter(isDismissal))).size;
}

const WORK_NAMES = { fieldsBeingSet: 'changing', keptMatches: 'earned' };

export const workCodec = renamingCodec(workBatchSchema, WORK_NAMES);
export const triageRequestCodec = renamingCodec(
  z.object({ decidedAt: z.number(), tasks: z.array(triageTaskSchema) }),
  WORK_NAMES,
);
export const attemptCodec = renamingCodec(
  z.object({
    sentAt: z.number(),
    tasks: z.array(triageTaskSchema),
    failures: z.record(z.string(), failureSchema).optional(),
  }),
  WORK_NAMES,
);
