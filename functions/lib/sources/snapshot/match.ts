import type { GoneFinding } from '../../ledger/sources.ts';
import { hashOf, type IdentifiedResult, type Result } from '../../model/result.ts';
import { groupBy, type NonEmpty } from '../../util/lists.ts';
import { findOtherSpellings, findRenames, lastingPlace } from './renames.ts';
import { byPosition, compareText, goneFindingOf, keyOf, placeOf, traitsOf, type Traits } from './traits.ts';
import { matchWithinFile, STEPS, STRICT_STEPS, type Assigned } from './within-file.ts';

export interface MatchInput {
  /** The entries of the last scan of this series and branch. */
  previous: readonly IdentifiedResult[];
  /** What earlier scans lost, as `goneFindingOf` made it. */
  gone: readonly GoneFinding[];
  /** The current entries of this series on other branches, one branch after the other. */
  elsewhere: readonly IdentifiedResult[];
  results: readonly Result[];
  isComplete: boolean;
  /** Names the project and the series, and not the branch. */
  seed: string;
}

export interface Match {
  /** Each result once, in order. After an incomplete scan, the previous entries that it lacks follow. */
  entries: IdentifiedResult[];
  /** The ids that `previous` does not have, also those that came back or are known from another branch. */
  newIds: string[];
  goneIds: string[];
}

/**
 * Groups items by their result. Results at one position are sorted by their content, so that their order is the same in
 * every scan. Most are alone there, and need not be compared.
 */
function byResult<T extends { result: Result }>(items: readonly T[]): NonEmpty<T>[] {
  const byPlaceAndLine = groupBy(items, ({ result: { path, location, line, checker, component } }) =>
    keyOf(path ?? location, line, checker, component?.name),
  );
  return [...byPlaceAndLine.values()].flatMap((tied) => {
    if (tied.length === 1) return [tied];
    const groups = [...groupBy(tied, ({ result }) => JSON.stringify(result))];
    return groups.toSorted(([a], [b]) => compareText(a, b)).map(([, group]) => group);
  });
}

function byPlace<T extends Traits>(findings: readonly T[]): Map<string, NonEmpty<T>> {
  return groupBy(findings.toSorted(byPosition), placeOf);
}

/** Gives results the ids of the `known` findings that they show. */
function recognise(
  known: readonly GoneFinding[],
  news: Map<string, NonEmpty<Traits>>,
  assigned: Assigned,
  isStrict: boolean,
): void {
  const olds = byPlace(known);
  const renames = isStrict ? findOtherSpellings(olds, news) : findRenames(olds, news);
  for (const [place, findings] of olds) {
    const file = { olds: findings, news: news.get(renames.get(place) ?? place) ?? [], isRenamed: renames.has(place) };
    matchWithinFile(file, isStrict ? STRICT_STEPS : STEPS, assigned, !isStrict);
  }
  // A package's place often holds its version or its image's tag, and several such places can become one.
  const strays = <T extends Traits>(places: Map<string, T[]>, others: Map<string, unknown>): T[] =>
    [...places]
      .toSorted(([a], [b]) => compareText(a, b))
      .flatMap(([place, all]) => (others.has(place) ? [] : all.filter((t) => t.tool === 'sca' && !t.path)));
  const packages = { olds: strays(olds, news), news: strays(news, olds), isRenamed: true };
  if (!isStrict) matchWithinFile(packages, STRICT_STEPS, assigned, false);
}

/** Splits entries into lists that each hold an id only once. */
function layersOf(entries: readonly GoneFinding[]): GoneFinding[][] {
  const layers: GoneFinding[][] = [];
  for (const perBranch of groupBy(entries, ({ id }) => id).values()) {
    const different = new Map(perBranch.map((entry) => [JSON.stringify(entry), entry]));
    for (const [index, entry] of [...different.values()].entries()) (layers[index] ??= []).push(entry);
  }
  return layers;
}

/** Makes new ids. Findings can have equal content, so a counter is hashed too, which also skips the ids that are in use. */
function idMaker(seed: string, inUse: ReadonlySet<string>): (traits: Traits) => string {
  const counts = new Map<string, number>();
  return (traits) => {
    const { checker, code, fingerprint, message, scope } = traits;
    // After a lost ledger, the same content must give the id that is on the finding's ticket.
    const place = lastingPlace(placeOf(traits), traits.tool) ?? placeOf(traits);
    const content = JSON.stringify([checker, place, code ?? fingerprint, message, scope]);
    for (let count = counts.get(content) ?? 0; ; count++) {
      const id = hashOf(keyOf(seed, content, count), 32).toUpperCase();
      if (inUse.has(id)) continue;
      counts.set(content, count + 1);
      return id;
    }
  };
}

/** Gives each result of a scan the id of its finding. The order of the results makes no difference to their ids. */
export function matchResults({ previous, gone, elsewhere, results, isComplete, seed }: MatchInput): Match {
  const all = results.map((result) => ({ result, traits: traitsOf(result) }));
  const distinct = new Set(byResult(all).map(([{ traits }]) => traits));
  const found = all.filter(({ traits }) => distinct.has(traits));
  const news = byPlace([...distinct]);

  const assigned: Assigned = { ids: new Map(), taken: new Set() };
  const hasUnknown = (): boolean => assigned.ids.size < found.length;
  recognise(byResult(previous).flat().map(goneFindingOf), news, assigned, false);
  for (const layer of hasUnknown() ? layersOf(byResult(elsewhere).flat().map(goneFindingOf)) : []) {
    if (hasUnknown()) recognise(layer, news, assigned, false);
  }
  for (const layer of hasUnknown() ? layersOf(gone) : []) recognise(layer, news, assigned, true);

  const newId = idMaker(seed, new Set([...previous, ...gone, ...elsewhere].map(({ id }) => id)));
  const idOf = (traits: Traits): string => assigned.ids.get(traits) ?? newId(traits);
  // Findings with equal content are counted from the top of their file, whatever the order of the results.
  for (const traits of [...news.values()].flat()) assigned.ids.set(traits, idOf(traits));

  const entries = found.map(({ result, traits }) => ({ id: idOf(traits), result }));
  const previousIds = new Set(previous.map(({ id }) => id));
  const missing = previous.filter(({ id }) => !assigned.taken.has(id));
  return {
    entries: isComplete ? entries : [...entries, ...missing],
    newIds: entries.map(({ id }) => id).filter((id) => !previousIds.has(id)),
    goneIds: isComplete ? missing.map(({ id }) => id) : [],
  };
}
