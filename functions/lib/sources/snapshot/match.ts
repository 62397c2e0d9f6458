/** Gives each result of a scan the id of its finding. */

import type { GoneFinding } from '../../ledger/sources.ts';
import { hashOf, type IdentifiedResult, isAbsolute, type Result } from '../../model/result.ts';
import { groupBy, isNonEmpty, type NonEmpty, sum } from '../../util/lists.ts';
import { byPosition, compareText, goneFindingOf, keyOf, placeName, type Traits, traitsOf } from './traits.ts';
import { type Assigned, FileMatcher, STEPS, STRICT_STEPS } from './within-file.ts';

// Finding the files, images and addresses that have another name in the next scan.

/** The findings of a scan by their file, image or address. */
type Places = ReadonlyMap<string, Readonly<NonEmpty<Traits>>>;

/** A place that has findings in only one of the two scans. */
interface Place {
  name: string;
  segments: string[];
  folder: string;
  findings: Readonly<NonEmpty<Traits>>;
}

type OldAndNew = [olds: Place[], news: Place[]];

const folderOf = (name: string): string => name.slice(0, name.lastIndexOf('/') + 1);

/** A fingerprint may cover the path, so a finding is described without it too. */
const likeness = (t: Traits): string => keyOf(t.checker, t.code, t.message);
const position = (t: Traits): string => keyOf(likeness(t), t.line, t.column, t.width);
const content = (t: Traits): string | undefined =>
  t.code ? likeness(t) : t.fingerprint && keyOf(t.checker, t.fingerprint);

function onlyIn(places: Places, others: Places): Place[] {
  return [...places]
    .filter(([name]) => name !== '' && !others.has(name))
    .toSorted(([a], [b]) => compareText(a, b))
    .map(([name, findings]) => ({ name, segments: name.split('/').toReversed(), folder: folderOf(name), findings }));
}

function groupsOf([olds, news]: OldAndNew, key: (place: Place) => string | undefined): OldAndNew[] {
  const byKey = groupBy(news, key);
  return [...groupBy(olds, key)].flatMap(([shared, members]): OldAndNew[] => {
    const others = shared === undefined ? undefined : byKey.get(shared);
    return others ? [[members, others]] : [];
  });
}

/** Counts the findings that two places share. It reads the smaller, since a large one may be compared with many. */
function sharedCounter(key: (traits: Traits) => string | undefined): (old: Place, now: Place) => number {
  const known = new Map<Place, Map<string | undefined, Traits[]>>();
  const byKey = (place: Place): Map<string | undefined, Traits[]> => {
    const groups = known.get(place) ?? groupBy(place.findings, key);
    known.set(place, groups);
    return groups;
  };
  return (old, now) => {
    const [few, many] = old.findings.length < now.findings.length ? [old, now] : [now, old];
    return sum([...byKey(few)], ([shared, { length }]) =>
      shared ? Math.min(length, byKey(many).get(shared)?.length ?? 0) : 0,
    );
  };
}

/** Pairs of places, proposed by their names and findings, and taken if `isSame` agrees. */
class Renames {
  readonly found = new Map<string, string>();
  readonly #used = new Set<Place>();
  readonly #refused = new Map<Place, Place>();
  readonly #isSame: (old: Place, now: Place) => boolean;

  constructor(isSame: (old: Place, now: Place) => boolean) {
    this.#isSame = isSame;
  }

  rest([olds, news]: OldAndNew): OldAndNew {
    return [olds.filter((place) => !this.#used.has(place)), news.filter((place) => !this.#used.has(place))];
  }

  propose(old: Place | undefined, now: Place | undefined): void {
    if (!old || !now || this.#used.has(old) || this.#used.has(now) || this.#refused.get(old) === now) return;
    if (this.#isSame(old, now)) {
      this.found.set(old.name, now.name);
      this.#used.add(old).add(now);
    } else this.#refused.set(old, now);
  }

  byKey(sides: OldAndNew, key: (place: Place) => string | undefined): void {
    for (const [olds, news] of groupsOf(this.rest(sides), key)) {
      for (const [index, old] of olds.entries()) this.propose(old, news[index]);
    }
  }

  /** Pairs paths that end in at least `least` equal segments, the longest endings first. */
  byEnding(sides: OldAndNew, least: number, depth = 0): void {
    const isPair = ([olds, news]: OldAndNew): boolean => depth >= least && olds.length === 1 && news.length === 1;
    if (!isPair(sides)) {
      for (const group of groupsOf(sides, ({ segments }) => segments[depth])) this.byEnding(group, least, depth + 1);
    }
    const rest = this.rest(sides);
    if (isPair(rest)) this.propose(rest[0][0], rest[1][0]);
  }

  /** Pairs each place with the one that has most of the findings which no third place has. */
  byFindings(sides: OldAndNew): void {
    const [olds, news] = this.rest(sides);
    const keysOf = ({ findings }: Place): string[] => [...new Set(findings.map((t) => content(t) ?? likeness(t)))];
    const holders = (places: Place[]): Map<string, Place | undefined> => {
      const only = new Map<string, Place | undefined>();
      for (const place of places) for (const key of keysOf(place)) only.set(key, only.has(key) ? undefined : place);
      return only;
    };
    const [before, after] = [holders(olds), holders(news)];
    const votes = olds.flatMap((old) => {
      const candidates = keysOf(old).flatMap((key) => (before.get(key) && after.get(key)) ?? []);
      const [best] = [...groupBy(candidates, (place) => place).values()].toSorted((a, b) => b.length - a.length);
      return best ? [{ old, now: best[0], count: best.length }] : [];
    });
    for (const { old, now } of votes.toSorted((a, b) => b.count - a.count)) this.propose(old, now);
  }
}

/** An address without its host, or a package's place without versions, tags and digests. */
function lastingPlace(name: string, tool: Traits['tool']): string | undefined {
  if (tool === 'dast') return name.replace(/\/\/[^/]*/, '');
  return tool === 'sca' ? name.replace(/[:@][^/]*|(?<![a-z\d])v?\d+\.\d[\w.+~]*|\b[\da-f]{32,}/g, '') : undefined;
}

const lastingName = ({ name, findings: [{ tool }] }: Place): string | undefined => lastingPlace(name, tool);
const hasFiles = ({ findings: [{ tool, path }] }: Place): boolean => tool === 'sca' || path !== undefined;

/** The new name of each place that was renamed. A place that has findings in both scans was not. */
function findRenames(olds: Places, news: Places): Map<string, string> {
  const [oldFolders, newFolders] = [olds, news].map((places) => new Set([...places.keys()].map(folderOf)));
  const countSameContent = sharedCounter(content);
  const countAlike = sharedCounter(likeness);
  const countUnmoved = sharedCounter(position);
  const renames = new Renames((old, now) => {
    if (countSameContent(old, now) > 0) return true;
    const alike = countAlike(old, now);
    if (alike === 0 || !hasFiles(old)) return alike > 0;
    // A message alone is weak evidence, so the names or the positions must agree too.
    const isSameName = old.segments[0] === now.segments[0];
    if (isSameName && !newFolders?.has(old.folder) && !oldFolders?.has(now.folder)) return true;
    const isMost = (count: number): boolean => 2 * count > Math.max(old.findings.length, now.findings.length);
    const unmoved = countUnmoved(old, now);
    if (isMost(unmoved) && (isSameName || old.folder === now.folder || unmoved > 1)) return true;
    return isMost(alike) && new Set(old.findings.map(likeness)).size > 1;
  });
  const all: OldAndNew = [onlyIn(olds, news), onlyIn(news, olds)];
  const files: OldAndNew = [all[0].filter(hasFiles), all[1].filter(hasFiles)];
  const signature = ({ findings }: Place, key: (traits: Traits) => string): string => findings.map(key).join('\n');
  renames.byKey(all, lastingName);
  renames.byEnding(renames.rest(files), 2);
  renames.byKey(files, (place) => keyOf(place.segments[0], signature(place, position)));
  renames.byKey(files, (place) => keyOf(place.folder, signature(place, position)));
  renames.byKey(files, (place) => keyOf(place.segments[0], signature(place, likeness)));
  renames.byEnding(renames.rest(files), 1);
  renames.byFindings(files);
  renames.byKey(files, (place) => signature(place, position));
  renames.byKey(files, (place) => signature(place, likeness));
  return renames.found;
}

/** Only the changes of name that leave a place what it was: another host, tag, version or runner's folder. */
function findOtherSpellings(olds: Places, news: Places): Map<string, string> {
  const renames = new Renames(() => true);
  const all: OldAndNew = [onlyIn(olds, news), onlyIn(news, olds)];
  renames.byKey(all, lastingName);
  const absolute = [...news.keys()].filter(isAbsolute).toSorted();
  const [first = '', last = ''] = [absolute[0], absolute.at(-1)];
  let length = 0;
  while (length < first.length && first[length] === last[length]) length++;
  const root = folderOf(first.slice(0, length));
  const [oldRest, newRest] = renames.rest(all);
  // Several old places can be one place now, as when a package's findings were fixed at different versions.
  const allNew = onlyIn(news, new Map());
  for (const [spellings, [now, ...others]] of groupsOf([oldRest, allNew], (place) => lastingName(place) || undefined))
    if (now && others.length === 0) for (const old of spellings) renames.found.set(old.name, now.name);
  const outside = oldRest.filter(({ name }) => isAbsolute(name) && !(root && name.startsWith(root)));
  renames.byEnding([outside, newRest.filter(hasFiles)], 1);
  return renames.found;
}

// Matching a whole scan.

export interface MatchInput {
  /** The entries of the last scan of this series and branch. */
  previous: readonly IdentifiedResult[];
  /** What earlier scans lost, as `goneFindingOf` made it. */
  gone: readonly GoneFinding[];
  /** The current entries of this series on each other branch. */
  elsewhere: readonly IdentifiedResult[][];
  /** The findings that other branches still had when this scan ran, and that their later scans have lost. */
  lostSince?: readonly GoneFinding[];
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
  return groupBy(findings.toSorted(byPosition), placeName);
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
    new FileMatcher(file, assigned, !isStrict).run(isStrict ? STRICT_STEPS : STEPS);
  }
  // A package's place often holds its version or its image's tag, and several such places can become one.
  const strays = <T extends Traits>(places: Map<string, T[]>, others: Map<string, unknown>): T[] =>
    [...places]
      .toSorted(([a], [b]) => compareText(a, b))
      .flatMap(([place, all]) => (others.has(place) ? [] : all.filter((t) => t.tool === 'sca' && !t.path)));
  const packages = { olds: strays(olds, news), news: strays(news, olds), isRenamed: true };
  if (!isStrict) new FileMatcher(packages, assigned, false).run(STRICT_STEPS);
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
    const place = lastingPlace(placeName(traits), traits.tool) ?? placeName(traits);
    const key = JSON.stringify([checker, place, code ?? fingerprint, message, scope]);
    for (let count = counts.get(key) ?? 0; ; count++) {
      const id = hashOf(keyOf(seed, key, count), 32).toUpperCase();
      if (inUse.has(id)) continue;
      counts.set(key, count + 1);
      return id;
    }
  };
}

/** Gives each result of a scan the id of its finding. The order of the results makes no difference to their ids. */
export function matchResults(input: MatchInput): Match {
  const { previous, gone, elsewhere, lostSince = [], results, isComplete, seed } = input;
  const all = results.map((result) => ({ result, traits: traitsOf(result) }));
  const distinct = new Set(byResult(all).map(([{ traits }]) => traits));
  const found = all.filter(({ traits }) => distinct.has(traits));
  const news = byPlace([...distinct]);

  const assigned: Assigned = { ids: new Map(), taken: new Set() };
  const hasUnknown = (): boolean => assigned.ids.size < found.length;
  const knownIn = (entries: readonly IdentifiedResult[]): GoneFinding[] => byResult(entries).flat().map(goneFindingOf);
  recognise(knownIn(previous), news, assigned, false);
  for (const layer of hasUnknown() ? layersOf(knownIn(elsewhere.flat())) : [])
    if (hasUnknown()) recognise(layer, news, assigned, false);
  // A file does not look renamed while some branch has it under its new name, so each branch is also tried alone.
  const branches = elsewhere.filter(isNonEmpty);
  for (const branch of branches.length > 1 ? branches : [])
    if (hasUnknown()) recognise(knownIn(branch), news, assigned, false);
  for (const layer of hasUnknown() ? layersOf(lostSince) : []) recognise(layer, news, assigned, false);
  for (const layer of hasUnknown() ? layersOf(gone) : []) recognise(layer, news, assigned, true);

  const newId = idMaker(seed, new Set([...previous, ...gone, ...elsewhere.flat()].map(({ id }) => id)));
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
