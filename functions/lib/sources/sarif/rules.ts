/** Finds the rule of each result, and reads the severity, CWEs, advisories and properties of a rule or a result. */

import type { Severity } from '../../model/finding.ts';
import { MAX_COUNT, MAX_LENGTH } from '../../model/result.ts';
import { unique } from '../../util/lists.ts';
import { oneLine } from '../../util/text.ts';
import { isObject, itemAt, type Json, label, labels, list, object, objects, string } from './json.ts';
import { type Fixes, fixesOf } from './packages.ts';
import { isSecretRule, withoutQuotes, withoutValues } from './redact.ts';

export interface Rating {
  severity: Severity;
  score?: number;
}

/** What a rule or a result says of its severity, the most trusted first. */
interface Ratings {
  security?: Rating;
  own?: Rating;
}

const WORDS = new Map<string | undefined, Severity>([
  ['critical', 'critical'],
  ['blocker', 'critical'],
  ['high', 'high'],
  ['important', 'high'],
  ['medium', 'medium'],
  ['moderate', 'medium'],
  ['low', 'low'],
  ['minor', 'low'],
  ['negligible', 'low'],
  ['info', 'informational'],
  ['information', 'informational'],
  ['informational', 'informational'],
]);
export const LEVELS = new Map<unknown, Severity>([
  ['error', 'high'],
  ['warning', 'medium'],
  ['note', 'low'],
  ['none', 'informational'],
]);
const PMD_PRIORITIES: Severity[] = ['high', 'high', 'medium', 'low', 'low'];
const RATING_KEY = /severity$|^(?:security)?risk$/i;

function byWord(value: unknown): Rating | undefined {
  const severity = WORDS.get(label(value, 20)?.toLowerCase());
  return severity && { severity };
}

/** GitHub's bands. Zero means that there is no score. */
function byScore(value: unknown): Rating | undefined {
  const score = Number(label(value, 20));
  if (!(score > 0 && score <= 10)) return undefined;
  if (score >= 9) return { severity: 'critical', score };
  if (score >= 7) return { severity: 'high', score };
  return { severity: score >= 4 ? 'medium' : 'low', score };
}

function byPriority({ ruleset, priority }: Json): Rating | undefined {
  const severity = ruleset !== undefined && typeof priority === 'number' ? PMD_PRIORITIES[priority - 1] : undefined;
  return severity && { severity };
}

/** `words` are other places where a rating may stand, such as tags. */
export function ratingsOf(properties: Json, words: readonly unknown[]): Ratings {
  const stated = properties['security-severity'];
  const named = Object.keys(properties).flatMap((key) => (RATING_KEY.test(key) ? [properties[key]] : []));
  return {
    security: byScore(stated) ?? byWord(stated),
    own: [...named, ...words].map(byWord).find(Boolean) ?? byPriority(properties),
  };
}

const ADVISORY =
  /\b(?:CVE-\d{4}-\d{4,9}|GHSA(?:-[a-z\d]{4}){3}|SNYK-[A-Z\d]{1,20}-[A-Z\d]{1,60}-\d{1,10}|(?:BDSA|GO|PYSEC|RUSTSEC|OSV|MAL|GMS|ALAS2?|ELSA|RHSA)-\d{4}[-:]\d{1,9}|(?:DSA|DLA|USN)-\d{1,6}-\d{1,2})\b/g;

/** The ids of advisories in some texts, CVEs first. */
export function advisoriesIn(texts: readonly (string | undefined)[]): string[] {
  const ids = unique(texts.flatMap((text) => text?.match(ADVISORY) ?? []));
  const cves = ids.filter((id) => id.startsWith('CVE-'));
  return unique([...cves, ...ids]).slice(0, MAX_COUNT.vulnerabilities);
}

/** The CWEs of a rule or a result. `taxa` refer to entries of any taxonomy, and `taxonomies` are the run's. */
export function cwesOf(properties: Json, taxa: readonly Json[], taxonomies: unknown): number[] {
  const related = taxa.flatMap(({ id, toolComponent }) => {
    const { name, index, guid } = object(toolComponent);
    const taxonomy =
      name ?? objects(taxonomies).find((known, at) => at === index || (guid && known.guid === guid))?.name;
    return label(taxonomy, 10)?.toUpperCase() === 'CWE' ? labels(id) : [];
  });
  const stated = [properties.cwe, properties.CWE, properties.cwes, properties.cweId].flatMap(labels);
  const texts = [...[...stated, ...related].map((id) => id.replace(/^\d/, 'CWE-$&')), ...labels(properties.tags)];
  const ids = texts.flatMap((text) => [...text.matchAll(/\bcwe[-_: ]{0,2}(\d{1,5})\b/gi)].map(([, id]) => Number(id)));
  return unique(ids.filter((id) => id > 0)).slice(0, MAX_COUNT.cwes);
}

type Property = [key: string, value: string];

const KEY = /^[a-z][\w./ -]*$/i;
/** Keys whose values a `Result` has in members of its own. */
const REPEATED_KEY = /^(?:id|name|description|security-severity|cwes?|cvssv\d_.*)$/i;
/** What may hold code, traffic, a credential or a person's name. */
const PRIVATE_KEY =
  /secret|passw|token|key|cred|cookie|sess|auth|mail|snippet|code$|source.|line|text|content|context|value|match$|offender|evidence|attack$|payload|request|response|header|body|raw|message|hash|fingerprint/i;

function valueOf(value: unknown): string | undefined {
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  const isWords = Array.isArray(value) && value.length <= 20 && value.every((item) => typeof item === 'string');
  const text = isWords ? value.join(', ') : value;
  return typeof text === 'string' && text.length <= MAX_LENGTH.value ? oneLine(text) : undefined;
}

/** The first few short values of a property bag. One that would need redacting is left out. */
export function propertiesOf(bag: Json, quotes: readonly string[]): Property[] {
  return Object.keys(bag)
    .slice(0, 50)
    .filter((key) => key.length <= MAX_LENGTH.key && KEY.test(key) && !REPEATED_KEY.test(key) && !PRIVATE_KEY.test(key))
    .flatMap((key): Property[] => {
      const value = valueOf(bag[key]);
      return value && withoutValues(withoutQuotes(value, quotes)) === value ? [[key, value]] : [];
    })
    .slice(0, MAX_COUNT.properties);
}

/** What all results of a rule share, worked out once. Its texts are as the log has them. */
export interface SarifRule {
  id: string | undefined;
  descriptor: Json;
  /** The driver or extension that defines the rule. */
  owner: Json;
  level: Severity | undefined;
  ratings: Ratings;
  cwes: number[];
  advisories: string[];
  fixes: Fixes;
  properties: Property[];
  isSecret: boolean;
}

interface Defined {
  descriptor: Json;
  owner: Json;
}

function componentsOf(run: Json): Json[] {
  const { driver, extensions } = object(run.tool);
  return [driver, ...list(extensions)].filter(isObject);
}

export function countRules(run: Json): number {
  return componentsOf(run).reduce((count, { rules }) => count + list(rules).length, 0);
}

function idOf(value: unknown): string | undefined {
  return label(value, MAX_LENGTH.name);
}

function describe(id: string | undefined, { descriptor, owner }: Defined, run: Json, scanner: string): SarifRule {
  const properties = object(descriptor.properties);
  const tags = labels(properties.tags);
  const taxa = objects(descriptor.relationships).map(({ target }) => object(target));
  const cwes = cwesOf(properties, taxa, run.taxonomies);
  const title = string(object(descriptor.shortDescription).text, MAX_LENGTH.name);
  // Snyk opens its description with the CVEs. Further on, a description may name unrelated ones.
  const opening = /^\(CVE-[^)]*\)/.exec(string(object(descriptor.fullDescription).text) ?? '')?.[0];
  const aliases = [descriptor.deprecatedIds, properties.cve, properties.aliases].flatMap(labels);
  return {
    id,
    descriptor,
    owner,
    level: LEVELS.get(object(descriptor.defaultConfiguration).level),
    ratings: ratingsOf(properties, tags),
    cwes,
    advisories: advisoriesIn([id, opening, ...aliases, ...tags]),
    fixes: fixesOf(object(descriptor.help)),
    properties: propertiesOf(properties, []),
    isSecret: isSecretRule(scanner, { cwes, checker: id, type: idOf(descriptor.name), title }, tags),
  };
}

/** A function that finds the rule of a result. A rule that the log does not describe has only its id. */
export function ruleFinder(run: Json, scanner: string): (result: Json) => SarifRule {
  const { driver, extensions } = object(run.tool);
  const byId = new Map<string | undefined, Defined>();
  for (const owner of componentsOf(run)) {
    for (const descriptor of list(owner.rules).filter(isObject)) {
      for (const key of [idOf(descriptor.id), idOf(descriptor.guid)]) {
        if (key && !byId.has(key)) byId.set(key, { descriptor, owner });
      }
    }
  }

  const described = new Map<unknown, SarifRule>();
  const find = (reference: Json, statedId: unknown, statedIndex: unknown): SarifRule => {
    const id = idOf(statedId) ?? idOf(reference.id);
    const owner = itemAt(extensions, object(reference.toolComponent).index) ?? object(driver);
    const indexed = itemAt(owner.rules, reference.index) ?? itemAt(owner.rules, statedIndex);
    // Indexes can be wrong, so the id decides. It may add one "/part" to the id of its rule.
    const defined =
      indexed && (id === undefined || idOf(indexed.id) === id)
        ? { descriptor: indexed, owner }
        : (byId.get(id ?? idOf(reference.guid)) ?? byId.get(id?.slice(0, Math.max(0, id.lastIndexOf('/')))));
    const key = defined?.descriptor ?? id;
    const rule =
      described.get(key) ??
      describe(idOf(defined?.descriptor.id) ?? id, defined ?? { descriptor: {}, owner }, run, scanner);
    described.set(key, rule);
    return rule;
  };

  for (const { ruleConfigurationOverrides } of objects(run.invocations)) {
    for (const { descriptor, configuration } of list(ruleConfigurationOverrides).filter(isObject)) {
      const level = LEVELS.get(object(configuration).level);
      if (level) find(object(descriptor), undefined, undefined).level = level;
    }
  }
  return (result) => find(object(result.rule), result.ruleId, result.ruleIndex);
}
