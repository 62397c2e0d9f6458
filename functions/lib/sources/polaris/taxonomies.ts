import { distance } from 'fastest-levenshtein';
import * as z from 'zod';
import { SetupError } from '../../util/errors.ts';
import { isNonEmpty, isPresent, mapConcurrently, unique } from '../../util/lists.ts';
import { oneLine } from '../../util/text.ts';
import { findingsList, type Polaris, readAll } from './api.ts';

export class UnknownStandard extends SetupError {
  override name = 'UnknownStandard';
}

const taxonSchema = z
  .object({ id: z.string(), _localized: z.object({ name: z.string() }) })
  .transform(({ id, _localized: { name } }) => ({ id, name: oneLine(name) }));
type Taxon = z.infer<typeof taxonSchema>;

const SUGGESTED_TAXA = 3;
export const MAX_TAXA_IN_FILTER = 40;

async function listTaxa(polaris: Polaris, resource: string, path?: string): Promise<Taxon[]> {
  const read = (row: unknown): Taxon | undefined => taxonSchema.safeParse(row).data;
  return (await readAll(polaris, { ...findingsList(resource, path), query: {}, read })).filter(isPresent);
}

/** The taxa at any depth below some. */
export async function taxaBelow(polaris: Polaris, ids: string[]): Promise<Taxon[]> {
  const lists = await mapConcurrently(ids, 1, (id) =>
    polaris.taxa(id, () => listTaxa(polaris, 'taxa', `taxa/${encodeURIComponent(id)}/subtaxa`)),
  );
  return lists.flat();
}

/** The ids to filter by for a standard. Whether a taxon covers its subtaxa is not documented, so those are named too if they fit. */
export async function standardIds(polaris: Polaris, name: string): Promise<string[]> {
  const ids = await findStandard(polaris, name);
  const all = unique([...ids, ...(await taxaBelow(polaris, ids)).map(({ id }) => id)]);
  return all.length <= MAX_TAXA_IN_FILTER ? all : ids;
}

/** The ids of the taxonomies with this name or, if there is none, of the taxa in any taxonomy. */
export async function findStandard(polaris: Polaris, name: string): Promise<string[]> {
  const wanted = oneLine(name).toLowerCase();
  const idsIn = (taxa: Taxon[]): string[] =>
    taxa.flatMap((taxon) => (taxon.name.toLowerCase() === wanted ? [taxon.id] : []));
  // An empty list of taxonomies is a fault, and so is not cached.
  const taxonomies = await polaris.taxa('', () => listTaxa(polaris, 'taxonomies'), isNonEmpty);
  if (idsIn(taxonomies).length > 0) return idsIn(taxonomies);

  const rootIds = taxonomies.map(({ id }) => id);
  const taxa = await taxaBelow(polaris, rootIds);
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
