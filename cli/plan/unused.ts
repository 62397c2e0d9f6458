/** Finds the parts of a policy that have no effect: rules and routes that match nothing, and conditions that are never known. */

import { isOpen } from '../../functions/lib/model/finding.ts';
import { SOURCE_IDS, sourceTitle, type SourceId } from '../../functions/lib/model/source-kind.ts';
import { describe, matches } from '../../functions/lib/policy/conditions.ts';
import { ticketOf, type Assessed } from '../../functions/lib/policy/decision.ts';
import { questionsIn } from '../../functions/lib/policy/questions.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { propertyKeysIn, type When } from '../../functions/lib/policy/when.ts';
import { usesCodeOwners } from '../../functions/lib/runtime/code-owners.ts';
import type { Job } from '../../functions/lib/runtime/job.ts';
import { isPresent, unique } from '../../functions/lib/util/lists.ts';
import { plural } from '../../functions/lib/util/text.ts';

const MAX_NAMES = 5;

interface Unused {
  see(job: Job, assessed: Assessed[]): void;
  unmatched(): { unmatchedRules: string[]; unmatchedRoutes: string[] };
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
  const title = sourceTitle(source);
  return asking.length > 0
    ? [
        `These conditions are unknown for findings from ${title}, so nothing that depends on one matches there: ${asking.join(', ')}.`,
      ]
    : [];
}

/** Whether an open finding meets a route's conditions, as it is or as the rules would leave it. */
function meets(when: When, { input, decision }: Assessed, now: number): boolean {
  const { perBranch, isNew, isWorsened, earlierMatches } = input;
  const views = [...(isOpen(perBranch) ? perBranch : []), ticketOf(decision)?.finding].filter(isPresent);
  return views.some((finding) => matches(when, { finding, isNew, isWorsened, earlierMatches, now }));
}

export function watchUnused(policy: Policy): Unused {
  const rules = new Set(policy.rules.filter(({ enabled }) => enabled).map(({ name }) => name));
  const routes = new Map(policy.routes.entries());
  const unseenKeys = new Set(propertyKeysIn(policy));
  const withoutOwners: string[] = [];
  const notAnswering = new Set<SourceId>();
  return {
    see({ name, source, now }, assessed) {
      for (const rule of assessed.flatMap(({ decision }) => decision.matched)) rules.delete(rule);
      for (const [index, { when }] of routes) if (assessed.some((one) => meets(when, one, now()))) routes.delete(index);
      const findings = assessed.flatMap(({ input }) => input.perBranch);
      if (!source.answerQuestions) notAnswering.add(source.id);
      for (const key of unseenKeys) if (findings.some(({ properties }) => properties?.has(key))) unseenKeys.delete(key);
      if (usesCodeOwners(policy) && findings.some(({ path }) => path) && !findings.some(({ codeOwners }) => codeOwners))
        withoutOwners.push(name);
    },
    unmatched: () => ({
      unmatchedRules: [...rules],
      unmatchedRoutes: [...routes].map(([index, { when }]) => `routes[${index}] (${describe(when)})`),
    }),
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
