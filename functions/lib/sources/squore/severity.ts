/** Maps the levels of a site's scales to our severities. */

import { SEVERITIES, type Severity } from '../../model/finding.ts';
import type { SquorePolicy } from '../../policy/squore.ts';
import { sameText } from '../../util/text.ts';
import type { FindingRow } from './findings.ts';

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
export function rate({ definition }: FindingRow, own: Mapping = {}): { severity?: Severity; level?: string } {
  const names = definition.categories.flatMap(namesOf);
  const within = (mapping: Mapping): Severity | undefined =>
    SEVERITIES.find((severity) => mapping[severity]?.some((entry) => names.some((name) => sameText(name, entry))));
  return { severity: within(own) ?? within(DEFAULTS), level: names.find((name) => !name.includes('.')) ?? names[0] };
}
