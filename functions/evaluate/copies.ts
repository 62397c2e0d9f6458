import type { Progress } from '../lib/model/progress.ts';
import type { Job } from '../lib/runtime/job.ts';
import { planScans } from './scans.ts';

/** Brings the ledger's copies of a project's labels and licences up to date. It comes before any finding is read. */
export async function refreshCopies(job: Job, progress: Progress | undefined, isFull: boolean): Promise<void> {
  await job.source.refreshProject?.(job, async () => {
    const { scans } = await job.source.listProjectScans(job.project, new Set(progress?.handled));
    const { next, unhandled } = planScans(job.project, scans, progress);
    return {
      isFull,
      latest: Object.values(next.latest),
      isFirstScanned({ id }) {
        const isSca = ({ tool, branchId }: { tool: string; branchId?: string }): boolean =>
          tool === 'sca' && branchId === id;
        const wasScanned = Object.values(progress?.latest ?? {}).some(isSca);
        return !wasScanned && unhandled.some((scan) => isSca(scan) && !scan.previousId);
      },
    };
  });
}
