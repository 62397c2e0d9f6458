import { countDismissals, isActionable, replace, type WorkBatch } from '../lib/ledger/work.ts';
import type { ProjectMessage } from '../lib/model/messages.ts';
import type { Stored } from '../lib/model/store.ts';
import { type Invocation, writingJob } from '../lib/runtime/job.ts';
import { tasksAbout } from './call.ts';
import { doNotes } from './notes.ts';
import { perform } from './perform.ts';
import { settleAttempts } from './settle.ts';
import { FAILURES_KEY, saveFailures, type TriageJob, triageJob } from './triage-job.ts';

type TriageBatch = Extract<WorkBatch, { kind: 'triage' }>;

const TOO_OLD_TO_ACT_ON = 0;

async function doBatch(job: TriageJob, stored: Stored<TriageBatch>, stillToCome: number): Promise<void> {
  const left = await perform(job, stored.value, stillToCome);
  const postponed = { ...stored.value, tasks: tasksAbout(left, (id) => job.postponed.has(id)) };
  // What was refused or overtaken keeps its findings new until evaluate has decided it again.
  const undecided = {
    ...stored.value,
    decidedAt: TOO_OLD_TO_ACT_ON,
    tasks: tasksAbout(left, (id) => !job.postponed.has(id)),
  };
  await replace(
    job.projectLedger.work,
    [stored],
    [postponed, undecided].filter(({ tasks }) => tasks.length > 0),
  );
}

/** Carries out the triage that waits for one project. */
export async function triage({ projectId }: ProjectMessage, invocation: Invocation): Promise<'partial' | undefined> {
  const plain = await writingJob(invocation, projectId);
  if (!plain) return undefined;
  plain.checkTime();
  const attempts = await plain.projectLedger.attempts.list();
  const failures = attempts.find(({ key }) => key === FAILURES_KEY);
  const job = triageJob(plain, failures?.value);
  let skipsRefused: boolean;
  try {
    await settleAttempts(
      job,
      attempts.filter((attempt) => attempt !== failures),
    );
    const work = await job.projectLedger.work.list();
    skipsRefused = work.some(({ value }) => value.kind === 'triage' && value.decidedAt === TOO_OLD_TO_ACT_ON);
    const batches = work.flatMap(({ value, ...stored }) =>
      value.kind === 'triage' && isActionable(value, job) ? [{ ...stored, value }] : [],
    );
    for (const [index, batch] of batches.entries()) {
      await doBatch(job, batch, countDismissals(batches.slice(index + 1).flatMap(({ value }) => value.tasks)));
    }
    await doNotes(job);
  } finally {
    await saveFailures(job, failures !== undefined);
  }
  job.watch.throwIfAny();
  return skipsRefused ? 'partial' : undefined;
}
