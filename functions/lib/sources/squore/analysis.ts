/** Reads what one analysis holds, and never a mixture of two. */

import { isPermanent, RetryLater } from '../../util/errors.ts';
import { MINUTE_MS } from '../../util/time.ts';
import type { Get } from './api.ts';
import { type FindingRow, findRoot, idInLink, readFindings } from './findings.ts';
import type { Rows } from './lists.ts';
import { isUnfinished, lookUpRows, markerKey, markerOf, projectIdOf, type ProjectRow } from './projects.ts';

const MAX_READS = 4;

export interface Analysis {
  project: ProjectRow;
  /** Squore chooses the branch: how to ask for one is not documented. */
  branch: ProjectRow['branches'][number];
  rootId: string;
  rows: FindingRow[];
}

function contentOf({ rows }: Rows<FindingRow>): string {
  return rows
    .map((row) => JSON.stringify(row))
    .toSorted()
    .join();
}

/** Undefined if the project has no finished analysis to read, or is gone. */
export async function readAnalysis(get: Get, given: ProjectRow, rootType: string): Promise<Analysis | undefined> {
  let project: ProjectRow | undefined = given;
  let earlier: Rows<FindingRow> | undefined;
  for (let reads = 1; reads <= MAX_READS; reads++) {
    const analysed = project?.branches.filter(({ versionId }) => versionId) ?? [];
    if (!project || !analysed[0] || isUnfinished(project)) return undefined;
    const before = markerKey(markerOf(project));
    const rootId = await findRoot(get, project, rootType);
    const list = await readFindings(get, project, rootId).catch((error: unknown) =>
      // An analysis may have given the root another id meanwhile.
      isPermanent(error) && error.status === 404 && reads < MAX_READS ? undefined : Promise.reject(error),
    );
    [project] = await lookUpRows(get, [projectIdOf(project)]);

    // A relaxation, or an analysis that nothing shows, can shift the pages. So several must give the same twice.
    const isSteady = list && (list.isOnePage || (earlier && contentOf(list) === contentOf(earlier)));
    if (isSteady && project && !isUnfinished(project) && markerKey(markerOf(project)) === before) {
      const branch = analysed.find(({ versionId }) => versionId === idInLink(list.links.version)) ?? analysed[0];
      return { project, branch, rootId, rows: list.rows };
    }
    earlier = list;
  }
  throw new RetryLater("The project's findings keep changing in Squore while they are read.", MINUTE_MS);
}
