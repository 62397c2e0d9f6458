import type { Change } from '../lib/model/change.ts';
import type { Finding, TrailEntry } from '../lib/model/finding.ts';
import { type Reached, readAgain } from '../lib/model/source.ts';
import type { Job } from '../lib/runtime/job.ts';
import { isSameDeadline } from '../lib/policy/deadline.ts';
import { shows } from '../lib/policy/effect.ts';
import { CLOCK_SLACK_MS, hasUndatedStatus } from '../lib/policy/ownership.ts';
import { mapConcurrently } from '../lib/util/concurrent.ts';
import { mayConcernOneItem, RetryLater } from '../lib/util/errors.ts';
import { SECOND_MS } from '../lib/util/time.ts';
import type { Call } from './call.ts';

/** Polaris may still be at work on a call that a proxy or a timeout gave up on. */
const LANDING_MS = 45 * SECOND_MS;
const MAX_FAILED_SAMPLES = 5;

type Sought = Pick<Finding, 'id' | 'project' | 'branch'>;

function records(change: Change, entry: TrailEntry): boolean {
  if (change.kind === 'status') return entry.status === 'to-be-fixed';
  if (change.kind === 'dismiss') return entry.dismissalReason === change.reason;
  if (change.kind === 'fixBy') return isSameDeadline(entry.fixBy, change.fixBy);
  return change.kind === 'owner' ? entry.owner === change.owner : entry.comment === change.comment;
}

/** The change may await approval, or have been reversed or commented over. Only the trail shows that. */
async function traceOne(job: Job, change: Change, finding: Sought, sentAt: number, reached: Reached): Promise<void> {
  const trail = (await job.source.readTrail(finding)).filter(({ at }) => at >= sentAt - CLOCK_SLACK_MS);
  const index = trail.findIndex((entry) => records(change, entry));
  const isPending =
    change.kind === 'dismiss' && trail.slice(index + 1).every(({ status }) => (status ?? 'dismissed') === 'dismissed');
  if (index >= 0) reached.set(finding.id, isPending ? { pending: true } : {});
}

/** A status that a person set looks the same as ours, unless the comment or the moment tells them apart. */
async function isOwnStatus(job: Job, { comment }: Change, finding: Finding, sentAt: number): Promise<boolean> {
  const { triage } = finding;
  const isOurs = (write: Partial<TrailEntry> = {}): boolean =>
    comment === undefined ? Math.abs((write.at ?? 0) - sentAt) <= 2 * LANDING_MS : write.comment === comment;
  if (isOurs({ at: triage.statusSetAt, comment: triage.comment })) return true;
  return hasUndatedStatus(triage) && isOurs((await job.source.readTrail(finding)).findLast(({ status }) => status));
}

export interface Recovered {
  reached: Reached;
  /** Findings of which it cannot be told yet. */
  unsettled: string[];
}

/** Finds out what a call did whose answer was never recorded, so that it is neither repeated nor forgotten. */
export async function recover(job: Job, call: Call, sentAt: number): Promise<Recovered> {
  const { change } = call;
  const current = await readAgain(job.source, job.project, call);
  const reached: Reached = new Map();
  const setsStatus = change.kind === 'status' || change.kind === 'dismiss';
  await mapConcurrently(
    current.filter(({ triage }) => shows(change, triage)),
    job.source.concurrency,
    async (finding) => {
      const isContested = setsStatus && !(await isOwnStatus(job, change, finding, sentAt));
      reached.set(finding.id, isContested ? { contested: true } : {});
    },
  );

  const unsettled: string[] = [];
  /** Returns whether the finding's trail could be read. */
  async function trace(finding: Sought): Promise<boolean> {
    try {
      await traceOne(job, change, finding, sentAt, reached);
      return true;
    } catch (error) {
      if (!mayConcernOneItem(error)) throw error;
      // Polaris has no history for a finding that the branch never held.
      if (error.status === 404) return false;
      unsettled.push(finding.id);
      job.problem(
        'triage-refused',
        `Whether a ${change.kind} change reached finding ${finding.id} cannot be told, so it is not sent again yet. ${error.message}`,
      );
      return false;
    }
  }
  // One that a scan has removed since may come back, so its trail counts too.
  const present = new Set(current.map(({ id }) => id));
  const branch = job.project.branches.find(({ id }) => id === call.branchId);
  const gone = call.ids.filter((id) => !present.has(id)).map((id) => ({ id, project: job.project, branch }));
  const untraced = [...current.filter(({ id }) => !reached.has(id)), ...gone];
  // One readable trail shows whether the call landed. If a few in a row fail, the rest wait for the next try.
  for (let sample = untraced.shift(); sample && !(await trace(sample)); sample = untraced.shift())
    if (unsettled.length === MAX_FAILED_SAMPLES)
      return { reached, unsettled: [...unsettled, ...untraced.map(({ id }) => id)] };
  if (reached.size > 0) await mapConcurrently(untraced, job.source.concurrency, trace);

  // With no trace on any finding, the call has not landed.
  const waitMs = sentAt + LANDING_MS - job.now();
  if (reached.size === 0 && waitMs > 0)
    throw new RetryLater('A triage call went unanswered and may still take effect.', waitMs);
  return { reached, unsettled };
}
