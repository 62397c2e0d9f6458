/** Finds the files, images and addresses that have another name in the next scan. */

import { isAbsolute } from '../../model/result.ts';
import { groupBy, sum, type NonEmpty } from '../../util/lists.ts';
import { compareText, keyOf, type Traits } from './traits.ts';

/** The findings of a scan by their file, image or address. */
export type Places = ReadonlyMap<string, Readonly<NonEmpty<Traits>>>;

/** A place that has findings in only one of the two scans. */
export interface Place {
  name: string;
  segments: string[];
  folder: string;
  findings: Readonly<NonEmpty<Traits>>;
}

export type Sides = [olds: Place[], news: Place[]];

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

function groupsOf([olds, news]: Sides, key: (place: Place) => string | undefined): Sides[] {
  const byKey = groupBy(news, key);
  return [...groupBy(olds, key)].flatMap(([shared, members]): Sides[] => {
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

  rest([olds, news]: Sides): Sides {
    return [olds.filter((place) => !this.#used.has(place)), news.filter((place) => !this.#used.has(place))];
  }

  propose(old: Place | undefined, now: Place | undefined): void {
    if (!old || !now || this.#used.has(old) || this.#used.has(now) || this.#refused.get(old) === now) return;
    if (this.#isSame(old, now)) {
      this.found.set(old.name, now.name);
      this.#used.add(old).add(now);
    } else this.#refused.set(old, now);
  }

  byKey(sides: Sides, key: (place: Place) => string | undefined): void {
    for (const [olds, news] of groupsOf(this.rest(sides), key)) {
      for (const [index, old] of olds.entries()) this.propose(old, news[index]);
    }
  }

  /** Pairs paths that end in at least `least` equal segments, the longest endings first. */
  byEnding(sides: Sides, least: number, depth = 0): void {
    const isPair = ([olds, news]: Sides): boolean => depth >= least && olds.length === 1 && news.length === 1;
    if (!isPair(sides)) {
      for (const group of groupsOf(sides, ({ segments }) => segments[depth])) this.byEnding(group, least, depth + 1);
    }
    const rest = this.rest(sides);
    if (isPair(rest)) this.propose(rest[0][0], rest[1][0]);
  }

  /** Pairs each place with the one that has most of the findings which no third place has. */
  byFindings(sides: Sides): void {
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
export function lastingPlace(name: string, tool: Traits['tool']): string | undefined {
  if (tool === 'dast') return name.replace(/\/\/[^/]*/, '');
  return tool === 'sca' ? name.replace(/[:@][^/]*|(?<![a-z\d])v?\d+\.\d[\w.+~]*|\b[\da-f]{32,}/g, '') : undefined;
}

const lastingName = ({ name, findings: [{ tool }] }: Place): string | undefined => lastingPlace(name, tool);
const hasFiles = ({ findings: [{ tool, path }] }: Place): boolean => tool === 'sca' || path !== undefined;

/** The new name of each place that was renamed. A place that has findings in both scans was not. */
export function findRenames(olds: Places, news: Places): Map<string, string> {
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
  const all: Sides = [onlyIn(olds, news), onlyIn(news, olds)];
  const files: Sides = [all[0].filter(hasFiles), all[1].filter(hasFiles)];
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
export function findOtherSpellings(olds: Places, news: Places): Map<string, string> {
  const renames = new Renames(() => true);
  const all: Sides = [onlyIn(olds, news), onlyIn(news, olds)];
  renames.byKey(all, lastingName);
  const absolute = [...news.keys()].filter(isAbsolute).toSorted();
  const [first = '', last = ''] = [absolute[0], absolute.at(-1)];
  let length = 0;
  while (length < first.length && first[length] === last[length]) length++;
  const root = folderOf(first.slice(0, length));
  const [oldRest, newRest] = renames.rest(all);
  const outside = oldRest.filter(({ name }) => isAbsolute(name) && !(root && name.startsWith(root)));
  renames.byEnding([outside, newRest.filter(hasFiles)], 1);
  return renames.found;
}
