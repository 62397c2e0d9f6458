/**
 * Lets a project that needs longer than one invocation finish over several. After a read has run out of time, the next
 * lists only ids, from bookmarks, and decides on as many findings as it can. The rest wait in the ledger as unreached.
 */

import { type Bookmarks } from '../lib/model/scan.ts';
import type { Job } from '../lib/runtime/job.ts';
import { OutOfTime } from '../lib/util/errors.ts';

export interface SlowRead {
  /** An earlier invocation ran out of time. */
  isResumed: boolean;
  bookmarks: Bookmarks;
  /** How many findings one invocation reads by id. It is halved when they take too long, and grows back. */
  maxFindings: number | undefined;
}

export function firstTry(): SlowRead {
  return { isResumed: false, bookmarks: {}, maxFindings: undefined };
}

/** Runs `evaluate`, which returns whether it reached every finding, and keeps what the next invocation needs. */
export async function resuming(job: Job, evaluate: (slow: SlowRead) => Promise<boolean>): Promise<void> {
  const { ledger, project } = job;
  const saved = job.projectLedger.bookmarks;
  const before = (await ledger.slowReads.get(project.id))?.value;
  const bookmarks = before?.bookmarks && (await saved.get(before.bookmarks));
  const slow = { isResumed: before !== undefined, bookmarks: bookmarks ?? {}, maxFindings: before?.maxFindings };
  let isFinished: boolean;
  try {
    isFinished = await evaluate(slow);
  } catch (error) {
    if (!(error instanceof OutOfTime)) throw error;
    await ledger.slowReads.put(project.id, {
      bookmarks: await saved.put(slow.bookmarks),
      maxFindings: slow.maxFindings,
    });
    await saved.delete([before?.bookmarks]);
    throw error;
  }
  if (before && isFinished) await ledger.slowReads.delete([project.id]);
  else if (before)
    await ledger.slowReads.put(project.id, { maxFindings: before.maxFindings && 2 * before.maxFindings });
  await saved.delete([before?.bookmarks]);
  if (!isFinished) throw new OutOfTime();
}
