import type { Verdict } from '../../functions/lib/policy/conditions.ts';
import { unique } from '../../functions/lib/util/lists.ts';
import { oneLine, plural } from '../../functions/lib/util/text.ts';
import type { Explained, Explanation, Match } from '../operate/explain.ts';
import type { Query } from '../operate/query.ts';

/** More findings than this are listed, and not explained one by one. */
const MAX_EXPLAINED = 3;
const MAX_LISTED = 30;

function explanationLines({
  project,
  id,
  finding,
  risk,
  properties,
  codeOwners,
  rules,
  done,
  next,
}: Explanation): string[] {
  const propertyLines = Object.entries(properties).map(([key, value]) => `  ${oneLine(`${key}: ${value}`)}`);
  const word = (truth: Verdict['truth']): string => (truth === 'unknown' ? truth : truth ? 'yes' : 'no').padEnd(7);
  return [
    oneLine(`${project}: ${finding}`),
    oneLine(`Id: ${id}`),
    ...risk.map((line) => oneLine(`${line}.`)),
    ...(codeOwners ? [oneLine(`Code owners: ${codeOwners.join(', ') || 'none'}`)] : []),
    ...rules.flatMap(({ name, outcome, conditions }) => [
      `  ${oneLine(`${name} ${outcome}`)}`,
      ...conditions.map(({ condition, truth }) => `    ${word(truth)}  ${oneLine(condition)}`),
    ]),
    `Done so far:${done.length > 0 ? '' : ' nothing.'}`,
    ...done.map(
      ({ at, action, rule, reason }) => `  ${at.slice(0, 16)}Z  ${oneLine(`${action} (${rule}: ${reason})`)}`,
    ),
    oneLine(`Still to do: ${next.join(', ') || 'nothing'}.`),
    ...(propertyLines.length > 0 ? ['Properties:', ...propertyLines] : []),
  ];
}

function listLines(matches: Match[]): string[] {
  const lines = unique(
    matches.map(({ id, project, finding }) => `  ${oneLine(id)}  ${oneLine(`${project}: ${finding}`)}`),
  );
  return lines.length > MAX_LISTED ? [...lines.slice(0, MAX_LISTED), `  and ${lines.length - MAX_LISTED} more`] : lines;
}

export function matchLines({ text }: Query, explanations: Explanation[]): string[] {
  const count = unique(explanations.map(({ id }) => id)).length;
  const heading = oneLine(`${plural(count, 'finding')} match ${text}.`);
  if (count > MAX_EXPLAINED)
    return [`${heading} Give the start of an id to explain one, or --json for all.`, ...listLines(explanations)];
  const lines = explanations.flatMap((one) => ['', ...explanationLines(one)]);
  return count > 1 ? [heading, ...lines] : lines.slice(1);
}

export function noMatchLines(
  { text, id, isWholeId, ticketKey, line }: Query,
  { nearby, problems }: Explained,
): string[] {
  if (problems.length > 0 && nearby.length === 0) return [oneLine(`Nothing that could be read matches ${text}.`)];
  if (isWholeId)
    return [`No watched branch in scope holds finding ${id}, and the ledger knows nothing of it. Check "scope".`];
  if (ticketKey)
    return [
      `The ledger has no ticket ${ticketKey} in a project in scope. Check the key, and --state or --stack. For a ticket that has been moved, try its old key.`,
    ];
  if (nearby.length > 0) return [`No finding is on line ${line}. That file has these:`, ...listLines(nearby)];
  const what = id ? `whose id starts with ${id}, or one in a file of that name` : `in ${oneLine(text)}`;
  return [`No watched branch in scope holds a finding ${what}. Check the spelling, and "scope".`];
}
