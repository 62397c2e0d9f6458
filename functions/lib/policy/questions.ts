/** The conditions that a finding does not settle by itself: questions for its source, and look-ups in the feeds. */
import type { Change, Intent } from '../model/change.ts';
import { answerKey, isAboutProject, riskText, type Finding, type Question } from '../model/finding.ts';
import { FEEDS, type Feed, type Risk } from '../model/risk.ts';
import { unique } from '../util/lists.ts';
import { shortHash } from '../util/text.ts';
import type { Policy } from './schema.ts';
import { conditionsIn, nestedIn, type When } from './when.ts';

const KINDS = ['standard', 'filter', 'label', 'riskFactor'] as const;

/** For each factor, a question for each of its categories. */
export function riskTexts(factors: When['riskFactor'] = {}): string[][] {
  return Object.entries(factors).map(([factor, categories]) => categories.map((one) => riskText(factor, one)));
}

export function questionsIn(outer: When): Question[] {
  return nestedIn(outer).flatMap(({ when, negated }) => {
    const texts = { ...when, riskFactor: riskTexts(when.riskFactor).flat() };
    return KINDS.flatMap((kind) => (texts[kind] ?? []).map((text) => ({ kind, text, negated })));
  });
}

/** Each `label` and `riskFactor` that a policy asks about, once. */
export function projectQuestions(policy: Pick<Policy, 'rules' | 'routes'>): Question[] {
  const questions = askingConditions(policy).flatMap(questionsIn).filter(isAboutProject);
  return [...new Map(questions.map((question) => [answerKey(question), question])).values()];
}

export function isUnanswered(when: When, perBranch: Finding[]): boolean {
  return questionsIn(when).some((question) =>
    perBranch.some(({ answers }) => answers?.[answerKey(question)] === undefined),
  );
}

/** The conditions of those rules and routes that ask something. */
export function askingConditions({ rules, routes }: Pick<Policy, 'rules' | 'routes'>): When[] {
  return [...rules.filter(({ enabled }) => enabled), ...routes]
    .map(({ when }) => when)
    .filter((when) => questionsIn(when).length > 0);
}

/** Identifies a match of some conditions on one branch. The key changes when the conditions are edited. */
export function matchKey(when: When, { branch }: Finding): string {
  return shortHash([JSON.stringify(when), branch?.id ?? ''], 8);
}

const KEYS_CHANGED: Partial<Record<Change['kind'], RegExp>> = {
  status: /triage:status/,
  owner: /triage:owner/,
  fixBy: /(triage|derived):fix-by/,
};

/** Whether the policy's own changes, or the next scan, may end a match before its work is done. */
export function mayStopMatching(when: When, intents: Intent[]): boolean {
  const isChanged = (text: string): boolean =>
    intents.some(
      ({ change }) => KEYS_CHANGED[change.kind]?.test(text) || (change.comment && text.includes('triage:comment')),
    );
  return questionsIn(when).some(({ text }) => text.includes('special:delta') || isChanged(text));
}

// The feeds

const FEED_KEYS = { kev: 'knownExploited', epss: 'minEpss' } as const;

function feedsIn(conditions: When[]): Feed[] {
  return FEEDS.filter((feed) => conditions.some((when) => when[FEED_KEYS[feed]] !== undefined));
}

/** The feeds that a policy's conditions need. */
export function feedsOf(policy: Policy): Feed[] {
  return feedsIn(conditionsIn(policy));
}

export function asksFeeds(outer: When): boolean {
  return feedsIn(nestedIn(outer).map(({ when }) => when)).length > 0;
}

export function epssThresholds(policy: Policy): number[] {
  return unique(conditionsIn(policy).flatMap(({ minEpss }) => minEpss ?? []));
}

/** True if any CVE's score reaches the threshold. Otherwise unknown if some CVE has no score. */
export function reachesEpss({ scores }: Risk = {}, threshold: number): boolean | undefined {
  if (scores?.some((score) => score !== null && score >= threshold)) return true;
  return !scores || scores.includes(null) ? undefined : false;
}

/** The word that a reason uses for what has risen in a worsened finding. "Risk" covers both severity and the feeds. */
export function whatRose({ risk }: Finding): 'severity' | 'risk' {
  return risk ? 'risk' : 'severity';
}
