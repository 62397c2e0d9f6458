/** Turns a `FindingQuery` into Polaris's filters. */

import type { Project } from '../../model/project.ts';
import { mergeFound, type FindingQuery, type Found } from '../../model/source.ts';
import { isBadRequest, ServiceError } from '../../util/errors.ts';
import { either, is, isIn } from '../../util/rsql.ts';
import type { Polaris } from './api.ts';
import { FIX_BY_STATUS, IDS_PER_READ, ISSUE_ID, readById, readFindings } from './findings.ts';

/** Leaves room in the address for the other condition. */
const IDS_BESIDE_DUE = IDS_PER_READ - 5;

type DueQuery = Required<Extract<FindingQuery, { due: unknown }>>;

function readMissing(polaris: Polaris, project: Project, ids: string[], { findings }: Found): Promise<Found> {
  return readById(
    polaris,
    project,
    ids.filter((id) => !findings.has(id)),
  );
}

async function readApart(polaris: Polaris, project: Project, { due, ids }: DueQuery): Promise<Found> {
  const found = await readFindings(polaris, project, [{ condition: isIn(FIX_BY_STATUS, due) }]);
  return mergeFound(found, await readMissing(polaris, project, ids, found));
}

/** Undefined if Polaris refuses the filter, or leaves out a finding that the filter names and that exists. */
async function readTogether(polaris: Polaris, project: Project, { due, ids }: DueQuery): Promise<Found | undefined> {
  const named = ids.slice(0, IDS_BESIDE_DUE);
  const condition = either(isIn(FIX_BY_STATUS, due), isIn(ISSUE_ID, named));
  const found = await readFindings(polaris, project, [{ condition }]).catch((error: unknown) => {
    if (!isBadRequest(error) && !(error instanceof ServiceError && error.status === 500)) throw error;
    return undefined;
  });
  if (!found) return undefined;
  const rest = await readMissing(polaris, project, ids, found);
  return named.some((id) => rest.findings.has(id)) ? undefined : mergeFound(found, rest);
}

/** Tries one request for both parts of the query. Whether Polaris takes an OR of two keys is not documented. */
async function readDue(polaris: Polaris, project: Project, query: DueQuery): Promise<Found> {
  const { ids } = query;
  if (ids.length === 0 || (await polaris.learned.recall()).readsDueApart) return readApart(polaris, project, query);
  const together = await readTogether(polaris, project, query);
  // If none of the named findings came, nothing shows that the filter was understood.
  if (together && ids.some((id) => together.findings.has(id))) return together;
  const apart = await readApart(polaris, project, query);
  if (!together) await polaris.learned.remember({ readsDueApart: true });
  return apart;
}

export function readByQuery(polaris: Polaris, project: Project, query: FindingQuery): Promise<Found> {
  if ('due' in query) return readDue(polaris, project, { due: query.due, ids: query.ids ?? [] });
  if ('ids' in query) return readById(polaris, project, query.ids, query.withText);
  return readFindings(polaris, project, ['dismissed' in query ? { condition: is('triage:status', 'dismissed') } : {}]);
}
