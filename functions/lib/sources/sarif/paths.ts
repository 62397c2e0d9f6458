import { posix } from 'node:path';
import { isAbsolute } from '../../model/result.ts';
import { itemAt, type Json, object, objects, string } from './json.ts';

/** Where an artifact is. */
export interface Address {
  /** As the log has it, with its bases. It may hold credentials. */
  uri: string;
  /** Set unless the address is a web address, an image or the like. */
  path?: string;
  language?: string;
}

export type FindAddress = (artifactLocation: Json) => Address | undefined;

const MAX_BASES = 10;
/** Where hosted CI runners check a repository out. */
const CHECKOUT =
  /^(?:(?:\/home\/runner\/work|\/Users\/runner\/work|\/__w|[A-Z]:\/a)\/([^/]+)\/\1|\/github\/workspace|(?:\/home\/vsts\/work|[A-Z]:\/a)\/\d+\/s|\/opt\/atlassian\/pipelines\/agent\/build|\/home\/circleci\/project)\//;

/** Scanners do not all encode their addresses, so one that cannot be decoded is taken as it is. */
export function decoded(text: string): string {
  try {
    return text.includes('%') ? decodeURIComponent(text) : text;
  } catch {
    return text;
  }
}

function isFile(uri: string): boolean {
  return /^(?:file:|[a-z]:[\\/])/i.test(uri) || !/^[a-z][\w+.@-]*:|^https?_\/\//i.test(uri);
}

function normalized(path: string): string {
  return posix
    .normalize(path.replaceAll('\\', '/'))
    .replace(/^\/?([a-z]):\//i, (_, drive: string) => `${drive.toUpperCase()}:/`);
}

function pathOf(uri: string): string {
  return normalized(decoded(uri.replace(/^file:(?:\/\/(?:localhost(?=\/))?)?/i, '')));
}

function asFolder(path: string): string {
  return path.endsWith('/') ? path : `${path}/`;
}

function below(folder: string | undefined, path: string): string | undefined {
  if (folder === undefined) return undefined;
  const start = path.slice(0, folder.length);
  const isWindows = /^[A-Z]:/.test(folder);
  const isBelow = isWindows ? start.toLowerCase() === folder.toLowerCase() : start === folder;
  return isBelow ? path.slice(folder.length) : undefined;
}

/** Follows a chain of bases: `top` is the absolute address that it ends in, and `rest` the way from there. */
function resolve(location: Json, bases: Json): { top?: string; rest: string } {
  let rest = '';
  let current: Json | undefined = location;
  const seen = new Set<Json>();
  while (current && !seen.has(current) && seen.size < MAX_BASES) {
    const uri = string(current.uri) ?? '';
    if (/^(?:[a-z][\w+.-]*:|[\\/])/i.test(uri)) return { top: uri, rest };
    rest = (uri && rest ? asFolder(uri) + rest : uri + rest).slice(0, 2000);
    seen.add(current);
    const baseId = string(current.uriBaseId);
    current = baseId === undefined ? undefined : object(bases[baseId]);
  }
  return { rest };
}

/** The folders that a run names, in the order in which they are taken for the repository's root. */
function statedRoots(run: Json, bases: Json): string[] {
  const named = [
    ...objects(run.versionControlProvenance).map(({ mappedTo }) => mappedTo),
    objects(run.invocations)[0]?.workingDirectory,
    ...Object.keys(bases).flatMap((id) => (/src|source|repo|project/i.test(id) ? [bases[id]] : [])),
  ];
  return objects(named)
    .map((location) => resolve(location, bases))
    .flatMap(({ top, rest }) => (top && isFile(top) ? [asFolder(pathOf(asFolder(top) + rest))] : []))
    .filter((folder) => folder !== '/')
    .slice(0, MAX_BASES);
}

export function addressFinder(run: Json, root: string | undefined): FindAddress {
  const bases = object(run.originalUriBaseIds);
  const given = root ? asFolder(root.startsWith('file:') ? pathOf(root) : normalized(root)) : undefined;
  const roots = [given, ...statedRoots(run, bases)];
  const relative = (path: string): string =>
    roots.map((folder) => below(folder, path)).find(Boolean) ?? path.replace(CHECKOUT, '');

  const fileAt = (top: string | undefined, rest: string): string | undefined => {
    if (rest === '') return top && isFile(top) ? relative(pathOf(top)) : undefined;
    // A base inside the given root is a folder of the repository, unless it is an image's name and tag.
    const folder = top && below(given, asFolder(pathOf(top)));
    const path = pathOf(rest);
    if (folder && !folder.includes(':')) return normalized(folder + path);
    if (!isFile(rest)) return undefined;
    return isAbsolute(path) ? relative(path) : (below(given, path) ?? path);
  };

  const found = new Map<string, Address>();
  return (location) => {
    const artifact = itemAt(run.artifacts, location.index);
    const { top, rest } = resolve(string(location.uri) ? location : object(artifact?.location), bases);
    const uri = top && rest ? asFolder(top) + rest : (top ?? rest);
    if (uri === '') return undefined;
    const address = found.get(uri) ?? { uri, path: fileAt(top, rest), language: string(artifact?.sourceLanguage) };
    found.set(uri, address);
    return address;
  };
}
