/** Finds the package that a result is about. SARIF has no member for a package, so each scanner uses a place of its own. */

import { MAX_LENGTH, type Result } from '../../model/result.ts';
import { compareVersions } from '../../util/versions.ts';
import { label, labels, object, objects, string, type Json } from './json.ts';
import { decoded } from './place.ts';

/** The least version above `installed` in a list such as "2.7.18, 3.1.9". Commit hashes are passed over. */
export function nearestUpgrade(installed: string | undefined, fixed: string): string | undefined {
  return fixed
    .split(/[\s,;|<>=]+/, 40)
    .filter((version) => /^(?:v|go)?\d[\w.:+~-]{0,90}$/.test(version) && !/^[\da-f]{32,}$/.test(version))
    .filter((version) => installed === undefined || compareVersions(version, installed) > 0)
    .toSorted(compareVersions)[0];
}

/** The fixed versions that a rule's help lists, by package. Empty if it says that there are none. */
export type Fixes = ReadonlyMap<string, string>;

interface Named {
  name?: string;
  version?: string;
  coordinates?: string;
}

interface PackageClues {
  result: Json;
  message: string;
  fields: ReadonlyMap<string, string>;
  logicalName: string | undefined;
  ruleProperties: Json;
  fixes: Fixes;
  isAdvisory: boolean;
}

const MAX_HELP_LENGTH = 200_000;
const MAX_LIST_LENGTH = 500;
const IN_MESSAGE = [
  / package: (\S{1,300}), version (\S{1,100}) was found/, // Grype
  / reports (\S{1,300}) at version (\S{1,100})/, // Older Grype
  /^Package '(\S{1,300})@([^\s@]{1,100})' is vulnerable/, // OSV-Scanner
  /introduces a vulnerable (\S{1,300}) package/, // Snyk
];

export function fixesOf(help: Json): Fixes {
  const text = string(help.text, MAX_HELP_LENGTH) ?? string(help.markdown, MAX_HELP_LENGTH) ?? '';
  const fixes = new Map<string, string>();
  const add = (name = '', versions = ''): void => {
    fixes.set(name, `${fixes.get(name) ?? ''} ${versions}`.slice(0, MAX_LIST_LENGTH));
  };
  const fields = fieldsOf(text);
  if (fields.has('fixversion')) add(fields.get('package'), fields.get('fixversion'));
  const table = text.split('### Fixed Versions', 2)[1] ?? '';
  for (const [, name, versions] of table.matchAll(/^\|[^|\n]*\| ([^|\n]*) \|([^|\n]*)\|/gm)) add(name, versions);
  const advice = /^(?:Upgrade|There is no fixed version for) (?:`[^`\n]*` )?`([^`\n]*)`(?: to version (.*))?/gm;
  for (const [, name, versions] of text.matchAll(advice)) add(name, versions);
  return fixes;
}

function fromPurl(text: string | undefined): Named | undefined {
  const [coordinates, type, path = '', version] = /^pkg:([\w.+-]+)\/(@?[^@?#]+)(?:@([^?#]+))?/.exec(text ?? '') ?? [];
  if (!coordinates) return undefined;
  // A distribution's packages stand under its name, which is no part of theirs.
  const name = /^(?:apk|deb|rpm)$/.test(type ?? '') ? path.slice(path.lastIndexOf('/') + 1) : path;
  return {
    name: decoded(type === 'maven' ? name.replace('/', ':') : name),
    version: version && decoded(version),
    coordinates,
  };
}

function fromNameAtVersion(text: string | undefined): Named | undefined {
  const [, name, version] = /^(@?[^\s@]+)@(v?\d[^\s@]*)$/.exec(text ?? '') ?? [];
  return name ? { name, version } : undefined;
}

function firstOf(properties: Json, ...keys: string[]): string | undefined {
  return keys.map((key) => label(properties[key], MAX_LENGTH.name)).find(Boolean);
}

function namedIn({ result, message, fields, logicalName, isAdvisory }: PackageClues): Named | undefined {
  const properties = object(result.properties);
  const purl = fromPurl(logicalName) ?? fromPurl(string(properties.purl));
  if (purl) return purl;
  const field = fields.get('package') ?? fields.get('component');
  if (field && (isAdvisory || fields.has('installedversion'))) {
    return { name: field, version: fields.get('installedversion') ?? fields.get('version') };
  }
  const [, name, version] = IN_MESSAGE.map((pattern) => pattern.exec(message)).find(Boolean) ?? [];
  if (!isAdvisory && !name) return undefined;
  return (
    fromNameAtVersion(logicalName) ?? {
      name: name ?? firstOf(properties, 'packageName', 'package', 'componentName', 'component'),
      version: version ?? firstOf(properties, 'packageVersion', 'installedVersion', 'componentVersion', 'version'),
    }
  );
}

/** Undefined unless the result names a package. */
export function packageOf(clues: PackageClues): Pick<Result, 'component' | 'fixAvailable'> | undefined {
  const named = namedIn(clues);
  const name = label(named?.name, MAX_LENGTH.name);
  if (!name) return undefined;
  const { result, fields, fixes, ruleProperties } = clues;
  const properties = object(result.properties);
  const version = label(named?.version, MAX_LENGTH.value);
  const ofRule = labels(ruleProperties.purls)
    .map(fromPurl)
    .find((purl) => purl?.version === version && (purl?.name === name || purl?.name?.endsWith(`:${name}`)));
  // Snyk may advise an upgrade of the dependency that brings the package in.
  const advised = objects(result.fixes)
    .map(({ description }) => fromNameAtVersion(string(object(description).text)?.split('Upgrade to ')[1]))
    .find(Boolean);
  const fixed =
    fields.get('fixedversion') ??
    firstOf(properties, 'fixedVersion', 'fixVersion') ??
    fixes.get(name) ??
    fixes.get(name.split('/')[0] ?? '') ??
    (advised?.name === name ? advised.version : undefined);
  const upgrade = fixed && nearestUpgrade(version, fixed);
  const stated = typeof properties.solutionAvailable === 'boolean' ? properties.solutionAvailable : undefined;
  const coordinates = label(named?.coordinates ?? ofRule?.coordinates, MAX_LENGTH.name);
  return {
    component: { name, version, coordinates, nearestUpgrade: upgrade || undefined },
    fixAvailable: upgrade || advised ? true : (stated ?? (fixed === undefined ? undefined : false)),
  };
}

/** The `Name: value` lines of a text, by their name in lower case without spaces. */
export function fieldsOf(text: string): Map<string, string> {
  const lines = [...text.matchAll(/^([A-Z][A-Za-z ]{1,20}):(.*)$/gm)];
  return new Map(
    lines.toReversed().map(([, name = '', value = '']) => [name.replaceAll(' ', '').toLowerCase(), value.trim()]),
  );
}
