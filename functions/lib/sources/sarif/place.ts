import { MAX_LENGTH, type Result } from '../../model/result.ts';
import { printable, truncate } from '../../util/text.ts';
import { isObject, itemAt, type Json, label, list, object, objects, positive, string } from './json.ts';
import type { Address, FindAddress } from './paths.ts';
import { safeAddress, withoutValues } from './redact.ts';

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

/** Read as having no place, such a result would pass for a new finding, and its old one for fixed. */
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
