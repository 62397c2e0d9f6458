import type { Stored } from '../lib/ledger/collection.ts';
import type { WorkBatch } from '../lib/ledger/work.ts';
import type { Pass } from '../lib/model/messages.ts';
import type { Absence, Progress } from '../lib/model/progress.ts';
import type { TicketRecord } from '../lib/model/ticket.ts';
import type { Job } from '../lib/pipeline/job.ts';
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

export async function readStored({ ledger, projectLedger, project }: Job): Promise<StoredState> {
  const [progress, release, adoption, work, tickets, absences] = await Promise.all([
    ledger.progress.get(project.id),
    ledger.releases.get(project.id),
    ledger.adopted.get(project.id),
    projectLedger.work.list(),
    projectLedger.tickets.list(),
    projectLedger.absences.list(),
  ]);
  const byId = new Map(absences.map(({ key, value }) => [key, value]));
  return {
    progress: progress?.value,
    releasedAt: release?.value.at,
    adoption: adoption?.value,
    work,
    tickets,
    absences: byId,
  };
}

export function passToMake(job: Job, asked: Pass, { progress, releasedAt = 0, adoption }: StoredState): Pass {
  if (progress?.policyHash !== job.policyHash) return 'full';
  // After an upgrade, the severities to compare with must be taken down first.
  if (progress.upgradedAt === undefined) return 'full';
  if (!hasSameBranches(job.project, progress)) return 'full';
  if (Math.max(releasedAt, adoption?.tickets ? adoption.at : 0) > progress.lastFullAt) return 'full';
  // The daily full read waits for a sweep, so that the poll after a scan stays small.
  return asked === 'sweep' && job.now() - progress.lastFullAt >= DAY_MS ? 'full' : asked;
}
