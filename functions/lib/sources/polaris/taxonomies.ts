import * as z from 'zod';
import { distance } from 'fastest-levenshtein';
import { SetupError } from '../../util/errors.ts';
import { isPresent, unique } from '../../util/lists.ts';
import { oneLine } from '../../util/text.ts';
import { HOUR_MS } from '../../util/time.ts';
import { readAll, type Polaris } from './api.ts';

export class UnknownStandard extends SetupError {
  override name = 'UnknownStandard';
}

const taxonSchema = z
  .object({ id: z.string(), _localized: z.object({ name: z.string() }) })
  .transform(({ id, _localized: { name } }) => ({ id, name: oneLine(name) }));
type Taxon = z.infer<typeof taxonSchema>;

const SUGGESTED_TAXA = 3;
export const MAX_TAXA_IN_FILTER = 40;
const caches = new WeakMap<Polaris, Map<string, { until: number; taxa: Promise<Taxon[]> }>>();

/** The lists are the same for every project and seldom change, so a process keeps them for an hour. */
async function listTaxa(polaris: Polaris, path: string, resource: string): Promise<Taxon[]> {
  const cache = caches.get(polaris) ?? new Map<string, { until: number; taxa: Promise<Taxon[]> }>();
  caches.set(polaris, cache);
  let entry = cache.get(path);
  if (!entry || entry.until < Date.now()) {
    const rows = readAll(polaris, {
      path: `/api/findings/${path}`,
      mediaType: `application/vnd.polaris.findings.${resource}-1+json`,
      paging: 'cursor',
      query: {},
      read: (row) => taxonSchema.safeParse(row).data,
    });
    entry = { until: Date.now() + HOUR_MS, taxa: rows.then((taxa) => taxa.filter(isPresent)) };
    cache.set(path, entry);
  }
  let taxa: Taxon[] | undefined;
  try {
    taxa = await entry.taxa;
    return taxa;
  } finally {
    // A failure is not cached. An empty list of taxonomies counts as a failure.
    if (!taxa || (taxa.length === 0 && path === 'taxonomies')) cache.delete(path);
  }
}

/** The ids of the taxa at any depth below some. */
export async function taxaBelow(polaris: Polaris, ids: string[]): Promise<string[]> {
  const below: string[] = [];
  for (const id of ids)
    below.push(...(await listTaxa(polaris, `taxa/${encodeURIComponent(id)}/subtaxa`, 'taxa')).map((taxon) => taxon.id));
  return below;
}

/** The ids to filter by for a standard. Whether a taxon covers its subtaxa is not documented, so those are named too if they fit. */
export async function standardIds(polaris: Polaris, name: string): Promise<string[]> {
  const ids = await findStandard(polaris, name);
  const all = unique([...ids, ...(await taxaBelow(polaris, ids))]);
  return all.length <= MAX_TAXA_IN_FILTER ? all : ids;
}

/** The ids of the taxonomies with this name or, if there is none, of the taxa in any taxonomy. */
export async function findStandard(polaris: Polaris, name: string): Promise<string[]> {
  const wanted = oneLine(name).toLowerCase();
  const idsIn = (taxa: Taxon[]): string[] =>
    taxa.flatMap((taxon) => (taxon.name.toLowerCase() === wanted ? [taxon.id] : []));
  const taxonomies = await listTaxa(polaris, 'taxonomies', 'taxonomies');
  if (idsIn(taxonomies).length > 0) return idsIn(taxonomies);

  const taxa: Taxon[] = [];
  for (const { id } of taxonomies)
    taxa.push(...(await listTaxa(polaris, `taxa/${encodeURIComponent(id)}/subtaxa`, 'taxa')));
  if (idsIn(taxa).length > 0) return unique(idsIn(taxa));

  const remoteness = (other: string): number =>
    other.toLowerCase().includes(wanted) ? 0 : distance(wanted, other.toLowerCase());
  const nearestFirst = (some: Taxon[]): string[] =>
    unique(some.map((taxon) => taxon.name))
      .toSorted((a, b) => remoteness(a) - remoteness(b))
      .map((known) => `"${known}"`);
  throw new UnknownStandard(
    `Polaris has no standard "${name}". Name one of its taxonomies (${nearestFirst(taxonomies).join(', ') || 'it lists none'}) ` +
      `or a category in one, of which the nearest are ${nearestFirst(taxa).slice(0, SUGGESTED_TAXA).join(', ') || 'none'}.`,
  );
}
