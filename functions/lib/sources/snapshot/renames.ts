import { isAbsolute } from '../../model/result.ts';
import {
  content,
  folderOf,
  likeness,
  onlyIn,
  type Place,
  type Places,
  position,
  Renames,
  sharedCounter,
  type Sides,
} from './places.ts';
import { keyOf, type Traits } from './traits.ts';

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
