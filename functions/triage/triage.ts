import { type Invocation, type Job, writingJob } from '../lib/job.ts';
import type { Stored } from '../lib/ledger/collection.ts';
import { type Batch, countDismissals, isParked, packTasks, replace, type TriageTask } from '../lib/ledger/work.ts';
import { readById } from '../lib/polaris/findings.ts';
import { stillOpenTo } from '../lib/polaris/triage.ts';
import type { Prompt } from '../lib/queues.ts';
import { MINUTE_MS } from '../lib/time.ts';
import { perform, settleAttempts } from './perform.ts';

type TriageBatch = Extract<Batch, { kind: 'triage' }>;

/** An older decision is not acted on: the next pass over the project makes it again. */
const FRESH_MS = 15 * MINUTE_MS;

async function doBatch(job: Job, stored: Stored<TriageBatch>, stillToCome: number): Promise<void> {
  const left = await perform(job, stored.value.tasks, stillToCome);
  // What is left keeps its findings new until evaluate has decided it again.
  await replace(job.own.work, [stored], left.length > 0 ? [{ ...stored.value, decidedAt: 0, tasks: left }] : []);
}

/** A note waits for as long as Polaris refuses it, but not for a finding that is gone. */
async function stillThere(job: Job, tasks: TriageTask[]): Promise<TriageTask[]> {
  const { findings } = await readById(
    job.polaris,
    job.project,
    tasks.flatMap((task) => task.findings.map(({ id }) => id)),
  );
  return tasks.flatMap((task) =>
    task.findings.flatMap((waiting) => {
      const finding = findings.get(waiting.id)?.[0];
      return finding && stillOpenTo(task.change, finding.triage)
        ? [{ ...task, branchId: finding.branch?.id, findings: [waiting] }]
        : [];
    }),
  );
}

/** Carries out the triage that waits for one project. */
export async function triage({ projectId }: Prompt, invocation: Invocation): Promise<void> {
  const job = await writingJob(invocation, projectId);
  if (!job) return;
  job.checkTime();
  await settleAttempts(job);

  const batches = (await job.own.work.list()).flatMap(({ value, ...stored }) =>
    value.kind === 'triage' &&
    value.policyHash === job.policyHash &&
    !isParked(value, job.now()) &&
    job.now() - value.decidedAt <= FRESH_MS
      ? [{ ...stored, value }]
      : [],
  );
  for (const [index, batch] of batches.entries()) {
    await doBatch(job, batch, countDismissals(batches.slice(index + 1).flatMap(({ value }) => value.tasks)));
  }

  for (const note of await job.own.notes.list()) {
    const left = await perform(job, note.value);
    await replace(job.own.notes, [note], packTasks(await stillThere(job, left)));
  }
}
