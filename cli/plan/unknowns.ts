/** Finds what the policy asks about and no finding has or a source cannot answer, since a rule on it then matches nothing without a word. */

import type { Finding } from '../../functions/lib/model/finding.ts';
import { SOURCE_IDS, type SourceId, sourceKindOf } from '../../functions/lib/model/source-kind.ts';
import { usesCodeOwners } from '../../functions/lib/runtime/code-owners.ts';
import type { Job } from '../../functions/lib/runtime/job.ts';
import { questionsIn } from '../../functions/lib/policy/questions.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { propertyKeysIn } from '../../functions/lib/policy/when.ts';
import { unique } from '../../functions/lib/util/lists.ts';
import { plural } from '../../functions/lib/util/text.ts';

const MAX_NAMES = 5;

export interface Unknowns {
  see(job: Pick<Job, 'name' | 'source'>, findings: Finding[]): void;
  warnings(): string[];
}

/** Names the rules and routes that ask a source what only Polaris can answer, unless their `source` leaves it out. */
function unansweredIn({ rules, routes }: Policy, source: SourceId): string[] {
  const asking = [
    ...rules.filter(({ enabled }) => enabled).map(({ name, when }) => ({ owner: `rule "${name}"`, when })),
    ...routes.map(({ when }, index) => ({ owner: `routes[${index}]`, when })),
  ].flatMap(({ owner, when }) => {
    const kinds = unique(questionsIn(when).map(({ kind }) => kind));
    return kinds.length > 0 && (when.source?.includes(source) ?? true) ? [`${kinds.join(' and ')} in ${owner}`] : [];
  });
  const { title } = sourceKindOf({ source });
  return asking.length > 0
    ? [
        `These conditions are unknown for findings from ${title}, so nothing that depends on one matches there: ${asking.join(', ')}.`,
      ]
    : [];
}

export function watchUnknowns(policy: Policy): Unknowns {
  const unseenKeys = new Set(propertyKeysIn(policy));
  const withoutOwners: string[] = [];
  const notAnswering = new Set<SourceId>();
  return {
    see({ name, source }, findings) {
      if (!source.answerQuestions) notAnswering.add(source.id);
      for (const key of unseenKeys) if (findings.some(({ properties }) => properties?.has(key))) unseenKeys.delete(key);
      if (usesCodeOwners(policy) && findings.some(({ path }) => path) && !findings.some(({ codeOwners }) => codeOwners))
        withoutOwners.push(name);
    },
    warnings() {
      const names = withoutOwners.toSorted().slice(0, MAX_NAMES).join(', ');
      return [
        ...SOURCE_IDS.filter((id) => notAnswering.has(id)).flatMap((id) => unansweredIn(policy, id)),
        ...[...unseenKeys].map(
          (key) => `No finding has the property "${key}". "polaris-triage explain" lists the properties of a finding.`,
        ),
        ...(names
          ? [
              `"codeOwner" is unknown in ${plural(withoutOwners.length, 'project')}: ${names}${withoutOwners.length > MAX_NAMES ? ', …' : ''}. Have CI send CODEOWNERS, as docs/owners.md#codeowners shows.`,
            ]
          : []),
      ];
    },
  };
}
