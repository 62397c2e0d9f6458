/** A run is one analyser's scan of one revision. It does not name its branch. */
import * as z from 'zod';
import { SCAN_WINDOW, type ScanList, type ScanNotice, UNKNOWN_BRANCH } from '../../model/scan.ts';
import { timeOf } from '../../util/time.ts';
import { type Coverity, get } from './api.ts';
import { ourProjectId } from './ids.ts';
import { pageOf, readRows, toOne } from './paging.ts';

const RUNS = '/api/common/v0/runs';

const runSchema = z.object({
  id: z.string(),
  attributes: z.object({ 'creation-date': z.string().nullish(), 'completed-date': z.string().nullish() }),
  relationships: z.object({ project: toOne, revision: toOne }).nullish(),
});

export interface Run {
  id: string;
  startedAt: number | undefined;
  revisionId: string | undefined;
}

export async function readRun(coverity: Coverity, id: string): Promise<Run> {
  const path = `${RUNS}/${encodeURIComponent(id)}`;
  const { attributes, relationships } = (await get(coverity, path, {}, z.object({ data: runSchema }))).data;
  const startedAt = timeOf(attributes['creation-date']) ?? timeOf(attributes['completed-date']);
  return { id, startedAt, revisionId: relationships?.revision?.data?.id };
}

/** The latest completed run of each project. It may hide one on another branch, so its notice stands for every branch. */
export async function listLatestRuns(coverity: Coverity, knownIds: ReadonlySet<string>): Promise<ScanList<ScanNotice>> {
  const query = { recipe: 'latest-completed-run-by-project' };
  const runs = await readRows(coverity, { path: RUNS, query, schema: pageOf(runSchema) });
  const endOf = ({ attributes }: z.infer<typeof runSchema>): number => timeOf(attributes['completed-date']) ?? 0;
  const notices = runs
    .toSorted((a, b) => endOf(b) - endOf(a))
    .flatMap(({ id, relationships }) => {
      const project = relationships?.project?.data;
      return project ? [{ id, projectId: ourProjectId(project.id), branchId: UNKNOWN_BRANCH, isBranchScan: true }] : [];
    });
  const scans = notices.slice(0, SCAN_WINDOW);
  return { scans, complete: scans.length === notices.length || scans.some(({ id }) => knownIds.has(id)) };
}

/** How many runs of a branch have completed. Their order is not documented, so this is what tells of one more. */
export async function countRuns(coverity: Coverity, branchId: string): Promise<number> {
  const query = {
    'filter[run][revision][branch][id][$eq]': branchId,
    'filter[run][status][$eq]': 'Complete',
    'page[limit]': 1,
  };
  return (await get(coverity, RUNS, query, z.object({ meta: z.object({ total: z.number() }) }))).meta.total;
}
