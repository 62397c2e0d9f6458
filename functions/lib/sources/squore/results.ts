/** Turns Squore's findings into results. Their ids in Squore are dropped, since those may not last. */

import { SEVERITIES, type Severity } from '../../model/finding.ts';
import { hashOf, MAX_LENGTH, type Result, type Rules } from '../../model/result.ts';
import type { SquorePolicy } from '../../policy/schema.ts';
import { asMarkdown, sameText, shortLine, truncate } from '../../util/text.ts';
import { compareText, keyOf } from '../snapshot/traits.ts';
import { isRelaxed, type FindingRow } from './findings.ts';

type Mapping = NonNullable<SquorePolicy['severities']>;
type Category = FindingRow['definition']['categories'][number];

const DEFAULTS: Mapping = {
  critical: ['BLOCKER', 'CRITICAL'],
  high: ['MANDATORY', 'HIGH'],
  medium: ['MAJOR', 'REQUIRED', 'MEDIUM'],
  low: ['MINOR', 'ADVISORY', 'LOW'],
  informational: ['INFORMATION', 'INFO'],
};

/** What a policy may call a level, the shortest first. Other scales have a `HIGH` too, so only severity's stands alone. */
function namesOf({ level: { id = '' }, scale }: Category): string[] {
  const dot = id.lastIndexOf('.');
  const level = id.slice(dot + 1);
  const scales = [id.slice(0, Math.max(dot, 0)), scale.id, scale.name].filter(Boolean);
  return [...(/severity/i.test(scales.join()) ? [level] : []), ...scales.map((name) => `${name}.${level}`)];
}

/** `level` names the rule's level, for the message when it has no severity. */
function rate({ definition }: FindingRow, own: Mapping = {}): { severity?: Severity; level?: string } {
  const names = definition.categories.flatMap(namesOf);
  const within = (mapping: Mapping): Severity | undefined =>
    SEVERITIES.find((severity) => mapping[severity]?.some((entry) => names.some((name) => sameText(name, entry))));
  return { severity: within(own) ?? within(DEFAULTS), level: names.find((name) => !name.includes('.')) ?? names[0] };
}

interface Results {
  /** By tool, and then by `positionOf`. */
  byTool: Map<string, Map<string, Result>>;
  rules: Rules;
  warnings: string[];
}

type Place = Pick<Result, 'path' | 'line' | 'location'> & { within?: string };

/** Tells the results of one analysis apart. */
export function positionOf({ checker, path, location, line, hashes }: Result): string {
  return keyOf(checker, path ?? location, hashes?.scope, line);
}

function readPlace({ location = '', artefact }: FindingRow['locations'][number]): Place {
  const [path, name] = [artefact.path?.replaceAll('\\', '/'), artefact.name].map((one) =>
    shortLine(one, MAX_LENGTH.place),
  );
  if (!path) return { location: name };
  // Display text, such as "Line: 438" or "Zeile: 1.438".
  const digits = /^\p{L}+\s*:\s*(\d{1,7}(?:[,.\s]\d{3})?)/u.exec(location)?.[1]?.replace(/\D/g, '');
  return { path, line: Number(digits) || undefined, within: name && !path.endsWith(name) ? name : undefined };
}

/** Of several places, such as the copies of a clone, the same one in every analysis. */
function firstPlace({ locations }: FindingRow): Place {
  const nameOf = ({ path, location }: Place): string => path ?? location ?? '';
  return (
    locations
      .map(readPlace)
      .toSorted((a, b) => compareText(nameOf(a), nameOf(b)) || (a.line ?? 0) - (b.line ?? 0))[0] ?? {}
  );
}

function resultOf(row: FindingRow, rules: Rules): Result {
  const { id, name, description } = row.definition;
  const { within, ...place } = firstPlace(row);
  const checker = shortLine(id, MAX_LENGTH.name) ?? id;
  // Escaping can double its length.
  const text = shortLine(description, MAX_LENGTH.text / 2);
  const rule = text && hashOf(text);
  if (rule) rules[rule] = { description: asMarkdown(text) };
  return {
    tool: 'sast',
    type: shortLine(shortLine(name, MAX_LENGTH.type) ?? id, MAX_LENGTH.type) ?? id,
    checker,
    ...place,
    message: shortLine(within && `In ${within}.`, MAX_LENGTH.message),
    suppression: isRelaxed(row) ? { justification: shortLine(row.status, MAX_LENGTH.value) } : undefined,
    properties: { rule: truncate(checker, MAX_LENGTH.value) },
    rule,
    // Matching follows a moved function only for findings with a message. Squore gives none, so the rule stands in.
    hashes: { message: hashOf(checker), scope: within && hashOf(within) },
  };
}

export function resultsOf(rows: FindingRow[], severities: SquorePolicy['severities']): Results {
  const byTool: Results['byTool'] = new Map();
  const rules: Rules = {};
  const [levels, statuses] = [new Set<string>(), new Set<string>()];
  for (const row of rows) {
    const { severity, level = 'none' } = rate(row, severities);
    if (!severity) levels.add(level);
    if (!isRelaxed(row) && !/^(open|confirmed)/i.test(row.status)) statuses.add(row.status || 'none');
    const result = { ...resultOf(row, rules), severity };
    const tool = shortLine(row.tool, MAX_LENGTH.value) ?? 'Squore';
    const results = byTool.get(tool) ?? new Map<string, Result>();
    byTool.set(tool, results);
    // Findings that nothing tells apart are one, which is open while any of them is.
    const twin = results.get(positionOf(result));
    if (!twin || twin.suppression) results.set(positionOf(result), result);
  }
  const naming = (names: Set<string>, text: string): string[] =>
    names.size > 0 ? [`${text}: ${shortLine([...names].toSorted().join(', '), MAX_LENGTH.name)}.`] : [];
  const warnings = [
    ...naming(levels, 'Findings have no severity until squore.severities lists their level'),
    ...naming(statuses, 'Findings count as open, since their status in Squore is not known here'),
  ];
  return { byTool, rules, warnings };
}
