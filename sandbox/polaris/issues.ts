import { createHash } from 'node:crypto';

export interface Property {
  key: string;
  value: unknown;
}

/** A finding as a scan reports it, before any triage. */
export interface Issue {
  id: string;
  type?: unknown;
  occurrenceProperties: Property[];
  excluded?: boolean;
  firstDetectedOn?: string;
  /** The lines of code around a SAST finding, whose own is the middle one. */
  source?: string[];
  /** Its other occurrences. */
  alsoAt?: [location: string, line: number][];
  /** How an SCA finding's package got in: a chain of packages, or a file. */
  matches?: (string[] | string)[];
  /** Members that replace the issue's own in every answer, to make it malformed. */
  corrupt?: Record<string, unknown>;
  /** Polaris fails on any page that would hold its properties. */
  failsLists?: boolean;
}

interface Common {
  type?: string;
  severity?: string;
  cwe?: number;
  description?: string;
  remediation?: string;
}

function hex(...parts: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 32);
}

/** The same name always gives the same UUID. */
export function uuidFor(...parts: unknown[]): string {
  return hex(...parts).replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12})$/, '$1-$2-4$3-8$4-$5');
}

function issue(identity: unknown[], common: Common & { type: string }, properties: Record<string, unknown>): Issue {
  const { type, severity = 'high', cwe, description, remediation } = common;
  const entries = (values: Record<string, unknown>): Property[] =>
    Object.entries(values).flatMap(([key, value]) => (value === undefined ? [] : [{ key, value }]));
  return {
    // Like Polaris's, it depends on the code and not on the project.
    id: hex(type, ...identity).toUpperCase(),
    type: {
      id: uuidFor(type),
      altName: type,
      _localized: { name: type, otherDetails: entries({ description, remediation }) },
    },
    occurrenceProperties: entries({ severity, cwe: cwe && `CWE-${cwe}`, ...properties }),
  };
}

/** The same finding, under the same id, with other properties. */
export function changed(original: Issue, properties: Record<string, unknown>): Issue {
  const kept = original.occurrenceProperties.filter(({ key }) => !(key in properties));
  const given = Object.entries(properties).map(([key, value]) => ({ key, value }));
  return { ...original, occurrenceProperties: [...kept, ...given] };
}

export function occurrenceIdsOf({ id, alsoAt = [] }: Issue): string[] {
  return Array.from({ length: alsoAt.length + 1 }, (_, index) => uuidFor(id, index));
}

export function sast(
  path: string,
  details: Common & { line?: number; language?: string; effect?: string } = {},
): Issue {
  const { line = 1, language = 'Java', effect } = details;
  const properties = {
    location: path,
    filename: path.split('/').at(-1),
    'line-number': line,
    language,
    'local-effect': effect,
  };
  return issue([path, line], { type: 'SQL Injection', cwe: 89, ...details }, properties);
}

interface ScaDetails extends Common {
  upgradeTo?: string;
  coordinates?: string;
  score?: number;
  title?: string;
  solution?: string;
}

export function sca(component: string, version: string, vulnerability: string, details: ScaDetails = {}): Issue {
  const { description, ...common } = details;
  return issue(
    [component, version, vulnerability],
    { type: 'Weak Input Validation', cwe: 20, ...common },
    {
      location: `${component} ${version}`,
      'component-name': component,
      'component-version-name': version,
      'component-origin-external-id': details.coordinates,
      'component-origin-id': uuidFor(component, version, details.coordinates),
      'vulnerability-id': vulnerability,
      'overall-score': details.score?.toFixed(1),
      'minor-version-upgrade-guidance-version-name': details.upgradeTo,
      title: details.title,
      description,
      solution: details.solution,
    },
  );
}

export function dast(url: string, details: Common = {}): Issue {
  const evidence = [
    {
      label: 'attack',
      attack: { scope: 'Data', segment: 'QueryString', payload: '<svg onload=alert(1)>', target: 'q' },
    },
  ];
  return issue(
    [url],
    { type: 'Cross-site Scripting', cwe: 79, ...details },
    { location: url, method: 'GET', evidence },
  );
}
