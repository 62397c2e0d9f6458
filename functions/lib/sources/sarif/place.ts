/** Where a result is: its file relative to the repository, its image or its web address. */

import { posix } from 'node:path';
import { isAbsolute, MAX_LENGTH, type Result } from '../../model/result.ts';
import { printable, truncate } from '../../util/text.ts';
import { isObject, itemAt, label, list, object, objects, positive, string, type Json } from './json.ts';
import { safeAddress, withoutValues } from './redact.ts';

interface Address {
  /** As the log has it, with its bases. It may hold credentials. */
  uri: string;
  /** Set unless the address is a web address, an image or the like. */
  path?: string;
  language?: string;
}

type FindAddress = (artifactLocation: Json) => Address | undefined;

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

/** A result's first location, as the log has it. It may hold secrets. */
export interface Site {
  address?: Address;
  region: Json;
  snippet?: string;
  context?: string;
  logicalName?: string;
  /** The logical name without its namespace, which changes when a folder is renamed. */
  scope?: string;
}

export type Place = Pick<Result, 'path' | 'line' | 'column' | 'width' | 'location' | 'language'>;

const MAX_SNIPPET_LENGTH = 4000;
/** What scanners write where they have no file. */
const NO_FILE = /^(?:\.?\/?|unknown(?:-file)?|n\/a|<.*>)$/i;
/** Where a package may be found: a file with an extension, or one such as `Gemfile`. */
const PACKAGE_FILE = /(?:^|\/)(?!Node\.js$)[^/:@]*(?:\.[a-z][a-z\d]{0,11}|file)$/;
const LANGUAGES = new Map(
  Object.entries({
    c: 'c',
    cpp: 'cc cpp cxx hpp',
    csharp: 'cs',
    go: 'go',
    java: 'java',
    javascript: 'js jsx mjs cjs',
    kotlin: 'kt',
    php: 'php',
    python: 'py',
    ruby: 'rb',
    rust: 'rs',
    swift: 'swift',
    typescript: 'ts tsx',
  }).flatMap(([language, extensions]) => extensions.split(' ').map((extension) => [extension, language])),
);

/** Without its location, a result would pass for a new finding, and its real finding for fixed. So it is left out. */
export function hasBrokenLocation({ locations }: Json): boolean {
  const [first] = list(locations);
  const { physicalLocation } = object(first);
  const { artifactLocation } = object(physicalLocation);
  return (
    !Array.isArray(locations ?? []) ||
    [first, physicalLocation, artifactLocation].some((member) => !isObject(member ?? {})) ||
    typeof (object(artifactLocation).uri ?? '') !== 'string'
  );
}

export function siteOf(result: Json, run: Json, findAddress: FindAddress): Site {
  const { physicalLocation, logicalLocations } = object(list(result.locations)[0]);
  const { artifactLocation, region, contextRegion } = object(physicalLocation);
  const [reference = {}] = objects(logicalLocations);
  const shared = itemAt(run.logicalLocations, reference.index);
  const name = string(reference.name ?? shared?.name);
  const logicalName = string(reference.fullyQualifiedName ?? shared?.fullyQualifiedName) ?? name;
  const snippetOf = (part: unknown): string | undefined =>
    string(object(object(part).snippet).text, MAX_SNIPPET_LENGTH);
  return {
    address: findAddress(object(artifactLocation ?? result.analysisTarget)),
    region: object(region),
    snippet: snippetOf(region),
    context: snippetOf(contextRegion),
    logicalName,
    scope: name ?? logicalName,
  };
}

export function isWebResult(result: Json, { address }: Site): boolean {
  if (address?.path === undefined && /^https?:/i.test(address?.uri ?? '')) return true;
  return string(object(result.webRequest).target) !== undefined;
}

export function webPlace(result: Json, { address }: Site): Place {
  const { method, target } = object(result.webRequest);
  const uri = (address?.path === undefined ? address?.uri : undefined) ?? string(target) ?? '';
  return { location: label(`${label(method, 10) ?? ''} ${safeAddress(uri)}`, MAX_LENGTH.place) };
}

function elsewhere({ address, logicalName }: Site): Place {
  const hasName = address && !NO_FILE.test(address.path ?? address.uri);
  const name = hasName ? (address.path ?? safeAddress(address.uri)) : logicalName;
  return { location: label(name && withoutValues(name), MAX_LENGTH.place) };
}

function fileOf({ address }: Site): string | undefined {
  const path = address?.path;
  return path === undefined || NO_FILE.test(path)
    ? undefined
    : truncate(printable(path).replace(/[\n\t]/g, ' '), MAX_LENGTH.place);
}

export function packagePlace(site: Site, isImage: boolean): Place {
  const path = fileOf(site);
  return path && !isImage && PACKAGE_FILE.test(path)
    ? { path, line: positive(site.region.startLine) }
    : elsewhere(site);
}

export function codePlace(site: Site, run: Json): Place {
  const path = fileOf(site);
  if (!path) return elsewhere(site);
  const { startLine, endLine, startColumn, endColumn, sourceLanguage } = site.region;
  const column = positive(startColumn);
  const isOneLine = positive(endLine ?? startLine) === positive(startLine);
  const language = label(sourceLanguage ?? site.address?.language ?? run.defaultSourceLanguage, MAX_LENGTH.key);
  return {
    path,
    line: positive(startLine),
    column,
    width: isOneLine ? positive((positive(endColumn) ?? 0) - (column ?? 1)) : undefined,
    language: language ?? LANGUAGES.get(path.slice(path.lastIndexOf('.') + 1)),
  };
}
