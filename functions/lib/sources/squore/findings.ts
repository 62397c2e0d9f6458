/** Reads a project's findings from its root artefact: those of one analysis, and never a mixture of two. */

import * as z from 'zod';
import { isPermanent, RetryLater, ServiceError } from '../../util/errors.ts';
import { MINUTE_MS } from '../../util/time.ts';
import type { Get, List, Rows } from './api.ts';
import { idSchema, lenientText, readList, readPage, unexpected, unlessRefused } from './api.ts';
import { isUnfinished, lookUpRows, markerKey, markerOf, projectIdOf, type ProjectRow } from './projects.ts';

/** How many artefacts are asked for their own findings, when the root lists none of theirs. */
const SAMPLE_SIZE = 10;
/** The manual's example of a finding has no categories, so they may come only when asked for. */
const FIELDS = 'id,tool,status,locations,definition(id,name,description,categories)';

const named = z.object({ id: lenientText, name: lenientText }).catch({});
const artefactSchema = z.object({ id: idSchema, name: lenientText, path: lenientText });
const findingRowSchema = z.object({
  id: idSchema,
  tool: lenientText,
  status: z.union([z.string(), named.transform(({ id = '' }) => id)]),
  definition: z.object({
    id: z.string().trim().min(1),
    name: lenientText,
    description: lenientText,
    categories: z.array(z.object({ level: named, scale: named })).catch([]),
  }),
  locations: z.array(z.object({ location: lenientText, artefact: artefactSchema })),
});
export type FindingRow = z.infer<typeof findingRowSchema>;

function findingsOf(artefactId: string): List<FindingRow> {
  const path = `/artefacts/${encodeURIComponent(artefactId)}/findings`;
  return { path, row: findingRowSchema, needs: '"id", "definition.id" and "locations"' };
}

function artefactsOf({ name }: ProjectRow): List<z.infer<typeof artefactSchema>> {
  return { path: `/projects/${encodeURIComponent(name)}/artefacts`, row: artefactSchema, needs: 'an "id"' };
}

/** The id at the end of a link, which may be absolute or relative, and a text or an object. */
function idInLink(link: unknown): string | undefined {
  return /\/(\d+)"/.exec(JSON.stringify(link ?? ''))?.[1];
}

export const isRelaxed = ({ status }: FindingRow): boolean => /^(relax|derogat|false.?pos|legacy)/i.test(status);

async function findRoot(get: Get, project: ProjectRow, rootType: string): Promise<string> {
  const { rows } = await readList(get, artefactsOf(project), { where: `type.id=${rootType}` });
  const [root, other] = rows.length > 1 ? rows.filter(({ name }) => name === project.name) : rows;
  if (root && !other) return root.id;
  throw new ServiceError(
    `Squore should list one artefact of the type ${rootType} as the project's root, and lists ${rows.length}. If your model has another type there, set squore.rootType.`,
  );
}

/** The manual only suggests that an artefact's list covers those below it. If not, the project would look clean. */
async function checkDescendants(get: Get, project: ProjectRow, rootId: string): Promise<void> {
  const artefacts = artefactsOf(project);
  const { rows } =
    (await unlessRefused(readPage(get, artefacts, { page: 1, size: SAMPLE_SIZE }))) ?? (await readList(get, artefacts));
  for (const { id } of rows.slice(0, SAMPLE_SIZE))
    if (id !== rootId && (await readPage(get, findingsOf(id), { page: 1, size: 1 })).rows.length > 0)
      throw unexpected("Squore should list all of a project's findings under its root artefact, and leaves some out.");
}

async function readFindings(get: Get, project: ProjectRow, rootId: string): Promise<Rows<FindingRow>> {
  const list = await readList(get, findingsOf(rootId), { fields: FIELDS });
  // The choice of fields may drop the links, which alone name the project and the branch.
  if (!list.links.version) list.links = (await readPage(get, findingsOf(rootId), { page: 1, size: 1 })).links;
  // Artefacts are asked for by the project's name, which another may share or have as its id.
  const owner = idInLink(list.links.project) ?? project.id;
  if (owner !== project.id)
    throw new ServiceError(
      `Squore gives the findings of project ${owner} for this name. Give project ${project.id} another name.`,
    );
  if (list.rows.every(({ locations }) => locations.every(({ artefact }) => artefact.id === rootId)))
    await checkDescendants(get, project, rootId);
  if (list.rows.some(isRelaxed)) return list;

  // Squore's own pages show relaxed findings only when asked to.
  const more = await unlessRefused(readList(get, findingsOf(rootId), { fields: FIELDS, where: 'status!=OPEN' }));
  const rows = new Map([...list.rows, ...(more?.rows ?? [])].map((row) => [row.id, row]));
  return { ...list, rows: [...rows.values()], isOnePage: list.isOnePage && more?.isOnePage !== false };
}

/** Whether that many findings are open, from one small page: the last, at a size that leaves it partly empty. */
export async function hasOpenCount(get: Get, rootId: string, count: number): Promise<boolean> {
  let size = 2;
  while (size <= count && count % size === 0) size++;
  const query = { where: 'status=OPEN', page: Math.floor(count / size) + 1, size };
  return (await readPage(get, findingsOf(rootId), query)).rows.length === count % size;
}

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

    // A relaxation, or an analysis that nothing shows, can shift the pages. So a list of several pages must be the same twice.
    const isSteady = list && (list.isOnePage || (earlier && contentOf(list) === contentOf(earlier)));
    if (isSteady && project && !isUnfinished(project) && markerKey(markerOf(project)) === before) {
      const branch = analysed.find(({ versionId }) => versionId === idInLink(list.links.version)) ?? analysed[0];
      return { project, branch, rootId, rows: list.rows };
    }
    earlier = list;
  }
  throw new RetryLater("The project's findings keep changing in Squore while they are read.", MINUTE_MS);
}
