/** Lists of ids that may take longer than one invocation. */

import { DUE_STATUSES } from '../../model/finding.ts';
import type { Project } from '../../model/project.ts';
import type { Bookmarks, Delta, Scan } from '../../model/scan.ts';
import { unique } from '../../util/lists.ts';
import { filter, is, isIn } from '../../util/rsql.ts';
import type { Polaris } from './api.ts';
import { LISTING, onBranches, type Selection } from './findings.ts';
import { readAll } from './paging.ts';
import { idOf } from './read-finding.ts';

/** The ids in a selection, going on from its bookmark. */
async function listFromBookmark(
  polaris: Polaris,
  projectId: string,
  { condition, ...scope }: Selection,
  bookmarks: Bookmarks = {},
): Promise<string[]> {
  const query = { projectId, ...scope, _filter: condition && filter(condition) };
  const key = JSON.stringify(query);
  const { ids: rows, position } = bookmarks[key] ?? {};
  const ids =
    rows && position === undefined
      ? rows
      : await readAll(polaris, {
          ...LISTING,
          query,
          // A row without an id keeps its place, which the count of rows depends on.
          read: (row) => idOf(row) ?? '',
          from: rows && position ? { rows, position } : undefined,
          onPage: (sofar) => void (bookmarks[key] = { ids: sofar.rows, position: sofar.position }),
        });
  bookmarks[key] = { ids };
  return ids.filter(Boolean);
}

export async function listProjectIds(
  polaris: Polaris,
  project: Project,
  which: 'all' | 'due',
  bookmarks: Bookmarks,
): Promise<string[]> {
  const condition = which === 'due' ? isIn('derived:fix-by-status', DUE_STATUSES) : undefined;
  const lists = await onBranches(project, [condition], (branch) =>
    listFromBookmark(polaris, project.id, { branchId: branch?.id, condition }, bookmarks),
  );
  return unique(lists);
}

/** The ids that differ between a scan and the one before it. The scan goes by id: `latest` is refused with two tools. */
export function readDelta(
  polaris: Polaris,
  scan: Pick<Scan, 'id' | 'projectId'>,
  delta: Delta,
  bookmarks?: Bookmarks,
): Promise<string[]> {
  return listFromBookmark(
    polaris,
    scan.projectId,
    { testId: scan.id, condition: is('special:delta', delta) },
    bookmarks,
  );
}
