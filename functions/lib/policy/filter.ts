/** The `filter` condition's value: RSQL, checked and put in the words of Polaris's current API. */
import { isComparisonNode, type ComparisonNode, type ExpressionNode } from '@rsql/ast';
import rsql from '@rsql/builder';
import { parse } from '@rsql/parser';
import { distance } from 'fastest-levenshtein';
import * as z from 'zod';
import { FIX_BY_STATUSES } from '../model/finding.ts';
import { messageOf } from '../util/errors.ts';
import { unique } from '../util/lists.ts';
import { filter } from '../util/rsql.ts';
import { text } from './values.ts';

const MAX_LENGTH = 2000;
/** Each comparison costs calls of its own. */
const MAX_COMPARISONS = 20;

const RETIRED_KEYS: [RegExp, string][] = [
  [/^issue(Properties)?:family-id$/, 'occurrence:issue-id'],
  [/^issue(Properties)?:/, 'occurrence:'],
  [/^triageProperties:/, 'triage:'],
  [/^issueType:/, 'type:'],
];
const FAMILIES = ['occurrence', 'triage', 'type', 'context', 'derived', 'special'];
const KEYWORDS = new Map<string, readonly string[]>([
  ['derived:fix-by-status', FIX_BY_STATUSES],
  ['special:delta', ['new', 'common', 'resolved', 'new-in-test', 'new-post-test']],
]);

export function comparisonsOf(node: ExpressionNode): ComparisonNode[] {
  return isComparisonNode(node) ? [node] : [...comparisonsOf(node.left), ...comparisonsOf(node.right)];
}

export function comparesBranches(key: string): boolean {
  return key === 'special:absent-in-branch' || key === 'special:present-in-branch';
}

function translate(node: ExpressionNode): ExpressionNode {
  if (!isComparisonNode(node)) return { ...node, left: translate(node.left), right: translate(node.right) };
  const key = RETIRED_KEYS.reduce((name, [old, current]) => name.replace(old, current), node.left.selector);
  return rsql.comparison(key, node.operator, node.right.value);
}

/** Polaris keeps adding keys, so an unknown one is not refused here. `doctor` warns of it. */
function mistakeIn({ left: { selector: key }, operator, right: { value } }: ComparisonNode): string | undefined {
  const [family = '', name] = key.split(':');
  if (!name) return `has the key "${key}", which lacks a prefix. Write it like occurrence:severity or triage:status`;
  const meant = FAMILIES.find((known) => distance(family.toLowerCase(), known) <= 2);
  if (meant && meant !== family) return `has the unknown prefix "${family}:". Use "${meant}:"`;
  if (comparesBranches(key) && (operator !== '==' || Array.isArray(value)))
    return `must compare ${key} to one branch, with ==`;
  // Typographic quotes would become part of the value, which would then match nothing, or under `not` everything.
  if ([value].flat().some((one) => /^[‘“„]/.test(one))) return 'has typographic quotes. Type them again as \' or "';
  const keywords = KEYWORDS.get(key);
  if (keywords && (!['==', '=in='].includes(operator) || [value].flat().some((word) => !keywords.includes(word))))
    return `must compare ${key} with == or =in= to any of ${keywords.join(', ')}`;
  return undefined;
}

export const rsqlFilter = text.pipe(z.string().max(MAX_LENGTH)).transform((input, context) => {
  const refuse = (message: string): never => {
    context.addIssue({ code: 'custom', message });
    return z.NEVER;
  };
  let tree: ExpressionNode;
  try {
    tree = translate(parse(input));
  } catch (error) {
    return refuse(
      `is not RSQL. ${messageOf(error)} Join comparisons with ";" (and) or "," (or), as in occurrence:language=='Java';occurrence:severity=='high'`,
    );
  }
  const comparisons = comparisonsOf(tree);
  if (comparisons.length > MAX_COMPARISONS)
    return refuse(`has more than ${MAX_COMPARISONS} comparisons. Merge them with =in=`);
  const mistake = comparisons.map(mistakeIn).find((found) => found !== undefined);
  return mistake ? refuse(mistake) : filter(tree);
});

const GUIDANCE = [
  'version-name',
  'external-id',
  'critical-count',
  'high-count',
  'medium-count',
  'low-count',
  'unscored-count',
];

const NAMES = {
  occurrence: [
    ...'id issue-id occurrence-id cwe filename language location severity line-number local-effect'.split(' '),
    ...'base-risk-score solution workaround title description is-rapid checker coverity-events'.split(' '),
    ...'technical-description overall-score version component-id component-version-id component-origin-id'.split(' '),
    ...'vulnerability-source vulnerability-id linked-vulnerability-id component-name component-version-name'.split(' '),
    ...'component-origin-external-namespace component-origin-external-id'.split(' '),
    ...'published-date vendor-fix-date last-modified-date disclosure-date'.split(' '),
    ...['minor', 'major'].flatMap((size) => GUIDANCE.map((name) => `${size}-version-upgrade-guidance-${name}`)),
  ],
  triage: ['status', 'dismissal-reason', 'is-dismissed', 'owner', 'fix-by', 'comment', 'bts-export-status'],
  type: ['id', 'name', 'localized-name', 'in-taxon'],
  context: ['tool-type', 'tool-id'],
  derived: ['fix-by-status'],
  special: ['delta', 'absent-in-branch', 'present-in-branch'],
};

/** The keys that Polaris's Findings API documents for a filter on issues. */
export const FILTER_KEYS = Object.entries(NAMES).flatMap(([prefix, names]) => names.map((name) => `${prefix}:${name}`));

/** A taxonomy's name may follow `type:in-taxon`. */
export function undocumentedKeys(expression: string): string[] {
  const keys = comparisonsOf(parse(expression)).map(({ left }) => left.selector);
  return unique(keys).filter((key) => !FILTER_KEYS.includes(key) && !key.startsWith('type:in-taxon:'));
}
