import { type Invocation, type Job, writingJob } from '../lib/job.ts';
import type { Stored } from '../lib/ledger/collection.ts';
import { type Batch, countDismissals, isActionable, replace } from '../lib/ledger/work.ts';
import type { Prompt } from '../lib/queues.ts';
import { doNotes } from './notes.ts';
import { perform, settleAttempts } from './perform.ts';

type TriageBatch = Extract<Batch, { kind: 'triage' }>;

async function doBatch(job: Job, stored: Stored<TriageBatch>, stillToCome: number): Promise<void> {
  const left = await perform(job, stored.value, stillToCome);
  // What is left keeps its findings new until evaluate has decided it again.
  await replace(job.own.work, [stored], left.length > 0 ? [{ ...stored.value, decidedAt: 0, tasks: left }] : []);
}

/** Carries out the triage that waits for one project. */
export async function triage({ projectId }: Prompt, invocation: Invocation): Promise<void> {
  const job = await writingJob(invocation, projectId);
  if (!job) return;
  job.checkTime();
  await settleAttempts(job);

  const batches = (await job.own.work.list()).flatMap(({ value, ...stored }) =>
    value.kind === 'triage' && isActionable(value, job) ? [{ ...stored, value }] : [],
  );
  for (const [index, batch] of batches.entries()) {
    await doBatch(job, batch, countDismissals(batches.slice(index + 1).flatMap(({ value }) => value.tasks)));
  }

  await doNotes(job);
}
