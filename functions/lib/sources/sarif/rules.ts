import type { Severity } from '../../model/finding.ts';
import { MAX_LENGTH } from '../../model/result.ts';
import { advisoriesIn, cwesOf } from './identifiers.ts';
import { isObject, itemAt, type Json, label, labels, list, object, objects, string } from './json.ts';
import { type Fixes, fixesOf } from './packages.ts';
import { type Property, propertiesOf } from './properties.ts';
import { isSecretRule } from './secrets.ts';
import { levelOf, type Ratings, ratingsOf } from './severity.ts';

/** What all results of a rule share, worked out once. Its texts are as the log has them. */
export interface Rule {
  id: string | undefined;
  descriptor: Json;
  /** The driver or extension that defines it. */
  owner: Json;
  level: Severity | undefined;
  ratings: Ratings;
  cwes: number[];
  advisories: string[];
  fixes: Fixes;
  properties: Property[];
  isSecret: boolean;
}

/** Finds the rule of a result. One that the log does not describe has only its id. */
export type FindRule = (result: Json) => Rule;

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

function describe(id: string | undefined, { descriptor, owner }: Defined, run: Json, scanner: string): Rule {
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
    level: levelOf(object(descriptor.defaultConfiguration).level),
    ratings: ratingsOf(properties, tags),
    cwes,
    advisories: advisoriesIn([id, opening, ...aliases, ...tags]),
    fixes: fixesOf(object(descriptor.help)),
    properties: propertiesOf(properties, []),
    isSecret: isSecretRule(scanner, { cwes, checker: id, type: idOf(descriptor.name), title }, tags),
  };
}

export function ruleFinder(run: Json, scanner: string): FindRule {
  const { driver, extensions } = object(run.tool);
  const byId = new Map<string | undefined, Defined>();
  for (const owner of componentsOf(run)) {
    for (const descriptor of list(owner.rules).filter(isObject)) {
      for (const key of [idOf(descriptor.id), idOf(descriptor.guid)]) {
        if (key && !byId.has(key)) byId.set(key, { descriptor, owner });
      }
    }
  }

  const described = new Map<unknown, Rule>();
  const find = (reference: Json, statedId: unknown, statedIndex: unknown): Rule => {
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
      const level = levelOf(object(configuration).level);
      if (level) find(object(descriptor), undefined, undefined).level = level;
    }
  }
  return (result) => find(object(result.rule), result.ruleId, result.ruleIndex);
}
