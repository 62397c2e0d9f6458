/** Lists of ids that may take longer than one invocation. */

import type { Project } from '../../model/project.ts';
import type { Bookmarks } from '../../model/scan.ts';
import type { IdQuery } from '../../model/source.ts';
import { unique } from '../../util/lists.ts';
import { filter, is, isIn } from '../../util/rsql.ts';
import type { Polaris } from './api.ts';
import { FIX_BY_STATUS, listDetectedSince, LISTING, onBranches, type Selection } from './findings.ts';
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

export async function listIdsByQuery(
  polaris: Polaris,
  project: Project,
  query: IdQuery,
  bookmarks?: Bookmarks,
): Promise<string[]> {
  if ('detectedSince' in query) return listDetectedSince(polaris, project, query.detectedSince);
  const list = (selection: Selection): Promise<string[]> => listFromBookmark(polaris, project.id, selection, bookmarks);
  // The scan is named by its id, because Polaris refuses `latest` in a project with two tools.
  if ('delta' in query) return list({ testId: query.scanId, condition: is('special:delta', query.delta) });
  const condition = 'due' in query ? isIn(FIX_BY_STATUS, query.due) : undefined;
  return unique(await onBranches(project, [condition], (branch) => list({ branchId: branch?.id, condition })));
}
