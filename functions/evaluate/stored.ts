import type { WorkBatch } from '../lib/ledger/work.ts';
import type { Pass } from '../lib/model/messages.ts';
import type { Absence, Progress } from '../lib/model/progress.ts';
import type { Stored } from '../lib/model/store.ts';
import type { TicketRecord } from '../lib/model/ticket.ts';
import type { Job } from '../lib/runtime/job.ts';
import { DAY_MS } from '../lib/util/time.ts';
import { hasSameBranches } from './scans.ts';

/** What the ledger holds of a project before it is read. */
export interface StoredState {
  progress: Progress | undefined;
  work: Stored<WorkBatch>[];
  tickets: Stored<TicketRecord>[];
  absences: Map<string, Absence>;
  releasedAt: number | undefined;
  adoption: { at: number; tickets: number } | undefined;
}

/** The part that does not grow with the project's tickets. */
export type Overview = Omit<StoredState, 'tickets' | 'absences'>;

export async function readOverview({ ledger, projectLedger, project }: Job): Promise<Overview> {
  const [progress, release, adoption, work] = await Promise.all([
    ledger.progress.get(project.id),
    ledger.releases.get(project.id),
    ledger.adopted.get(project.id),
    projectLedger.work.list(),
  ]);
  return { progress: progress?.value, releasedAt: release?.value.at, adoption: adoption?.value, work };
}

export async function readStored(job: Job): Promise<StoredState> {
  const { tickets, absences } = job.projectLedger;
  const [overview, records, absent] = await Promise.all([readOverview(job), tickets.list(), absences.list()]);
  return { ...overview, tickets: records, absences: new Map(absent.map(({ key, value }) => [key, value])) };
}

export function passToMake(job: Job, asked: Pass, { progress, releasedAt = 0, adoption }: Overview): Pass {
  if (progress?.policyHash !== job.policyHash) return 'full';
  if (progress.lacksSeverities) return 'full';
  if (!hasSameBranches(job.project, progress)) return 'full';
  if (Math.max(releasedAt, adoption?.tickets ? adoption.at : 0) > progress.lastFullAt) return 'full';
  // The daily full read waits for a sweep, so that the poll after a scan stays small.
  return asked === 'sweep' && job.now() - progress.lastFullAt >= DAY_MS ? 'full' : asked;
}
