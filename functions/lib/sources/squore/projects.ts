/** Squore's projects. Tickets' labels are built on the ids that they get here, so those must never change. */

import * as z from 'zod';
import type { SquoreRead } from '../../ledger/sources.ts';
import type { Project } from '../../model/project.ts';
import type { Policy } from '../../policy/schema.ts';
import { isWatched } from '../../policy/scope.ts';
import { idSchema, lenientText, readList, unlessRefused, type Get } from './api.ts';

const PREFIX = 'squore-';

const projectRowSchema = z.object({
  id: idSchema,
  name: z.string(),
  analysisTime: idSchema.optional().catch(undefined),
  status: z.object({ id: lenientText }).optional().catch(undefined),
  branches: z
    .array(z.object({ id: idSchema, name: z.string(), versionId: idSchema.nullish() }))
    // Squore does not say which branch is the default, so the oldest branch is used.
    .transform((all) => all.toSorted((a, b) => Number(a.id) - Number(b.id))),
});
export type ProjectRow = z.infer<typeof projectRowSchema>;

const PROJECTS = { path: '/projects', row: projectRowSchema, needs: '"id", "name" and "branches"' };

export const projectIdOf = ({ id }: ProjectRow): string => PREFIX + id;

export async function readProjectRows(get: Get): Promise<ProjectRow[]> {
  return (await readList(get, PROJECTS)).rows;
}

/** A single project is asked for by a filter. Only the whole list can show that a project does not exist. */
export async function lookUpRows(get: Get, ids: string[]): Promise<ProjectRow[]> {
  const [first, ...others] = ids.filter((id) => /^squore-\w+$/.test(id));
  if (!first) return [];
  const wanted = (rows: ProjectRow[] = []): ProjectRow[] => rows.filter((row) => ids.includes(projectIdOf(row)));
  const where = `id=${first.slice(PREFIX.length)}`;
  const found = others.length > 0 ? [] : wanted((await unlessRefused(readList(get, PROJECTS, { where })))?.rows);
  return found.length > 0 ? found : wanted(await readProjectRows(get));
}

export function projectOf(row: ProjectRow, application: string, scope: Policy['scope']): Project {
  return {
    id: projectIdOf(row),
    name: row.name,
    source: 'squore',
    portfolioId: '',
    application: { id: 'squore', name: application },
    branches: row.branches
      .filter(({ name }, index) => isWatched({ scope }, { name, isDefault: index === 0 }))
      .map(({ id, name }) => ({ id, name })),
  };
}

/** What changes with an analysis. A draft is overwritten, and so may keep its version's id. */
export type Marker = Pick<SquoreRead, 'analysisTime' | 'versions'>;

export function markerOf({ analysisTime, branches }: ProjectRow): Marker {
  const versions = branches.flatMap(({ id, versionId }) => (versionId ? [[id, versionId] as const] : []));
  return { analysisTime, versions: Object.fromEntries(versions) };
}

export function markerKey({ analysisTime, versions }: Marker): string {
  return JSON.stringify([analysisTime, versions]);
}

/** The ids of statuses are not documented, so this goes by their words. Any other counts as finished. */
export function isUnfinished({ status }: ProjectRow): boolean {
  return /run|progress|pend|queue|wait|error|fail|cancel|abort/i.test(status?.id ?? '');
}

/** The format is not documented. A time without a zone could be hours off, and so is not used. */
export function analysedAt({ analysisTime = '' }: ProjectRow): number | undefined {
  if (/^\d{13}$/.test(analysisTime)) return Number(analysisTime);
  return (/^\d{4}-.*T.*(Z|[+-]\d\d:?\d\d)$/.test(analysisTime) && Date.parse(analysisTime)) || undefined;
}
