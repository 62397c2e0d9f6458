/** Works out a branch's next snapshot of licence findings, from its components and the last snapshot. */

import { bySeverity } from '../../../model/finding.ts';
import { expressionOf, LICENCE_PREFIX, LICENCE_TOOL, licencesIn, type Terms } from '../../../model/licence.ts';
import { type Entry, hashOf, MAX_LENGTH, type Result, type Rules } from '../../../model/result.ts';
import { familyName, judge, type Judgement, type LicencePolicy } from '../../../policy/licences.ts';
import { groupBy, unique } from '../../../util/lists.ts';
import { oneLine, shortLine, truncate } from '../../../util/text.ts';
import type { ComponentVersion } from './components.ts';

const HELP = [
  '- Remove the component, or move to a version or another component under a licence that the policy does not list.',
  '- If it is offered under another licence too, or you have bought one, set that licence for it in Polaris.',
  '- If it is not shipped, exclude it in Polaris. That also dismisses its vulnerabilities.',
  '- If its use is acceptable, ask whoever keeps the policy for an exception.',
].join('\n');
const RULE = hashOf(HELP);
export const RULES: Rules = { [RULE]: { help: HELP } };

/** The same on every branch and with every ledger. Tickets carry it, so it must never change. */
function idOf({ name, version }: ComponentVersion): string {
  return LICENCE_PREFIX + hashOf(JSON.stringify([name, version]), 32).toUpperCase();
}

/** Changes when a component gets other licences, and not when one of them is renamed or put in another family. */
function termsHash(terms: Terms): string {
  return hashOf(expressionOf(terms, ({ id }) => id));
}

function messageOf(terms: Terms, { severity, licence }: Judgement): string {
  const described = expressionOf(terms, ({ name, family }) => `${name} [${familyName(family)}]`);
  const which =
    'parts' in terms ? `${licence.name} as ${severity}, and these terms allow nothing milder` : `it as ${severity}`;
  return `The component is under ${described}. The policy rates ${which}.`;
}

function resultOf(component: ComponentVersion, terms: Terms, judgement: Judgement, before?: Result): Result {
  const { severity, licence } = judgement;
  const family = familyName(licence.family);
  // One empty list of the excluded does not take an exclusion back.
  const isExcluded = component.looksExcluded && (component.isListedAsExcluded || before?.suppression !== undefined);
  const properties = {
    license: licence.spdxId ?? licence.name,
    'license-family': family,
    licenses: unique(licencesIn(terms).map((one) => expressionOf(one))).join(', '),
    dependency: component.dependency,
  };
  return {
    tool: LICENCE_TOOL,
    severity,
    type: truncate(oneLine(`${family} licence`), MAX_LENGTH.type),
    checker: LICENCE_TOOL,
    title: shortLine(expressionOf(terms), MAX_LENGTH.name),
    component: {
      name: truncate(component.name, MAX_LENGTH.name),
      version: shortLine(component.version, MAX_LENGTH.value),
    },
    message: shortLine(messageOf(terms, judgement), MAX_LENGTH.message),
    suppression: isExcluded ? { justification: shortLine(component.comment, MAX_LENGTH.message) } : undefined,
    properties: Object.fromEntries(
      Object.entries(properties).flatMap(([key, value]) => {
        const text = shortLine(value, MAX_LENGTH.value);
        return text ? [[key, text]] : [];
      }),
    ),
    rule: RULE,
    hashes: { code: termsHash(terms) },
  };
}

export interface Circumstances {
  policy: LicencePolicy;
  /** The last snapshot was taken under the same policy. */
  isSamePolicy: boolean;
  /** A component that is not listed has been removed. */
  absenceMeansGone: boolean;
}

/** What stands for the rows of one component version now, if anything. Polaris can have several. */
function nextResult(rows: ComponentVersion[], before: Result | undefined, how: Circumstances): Result | undefined {
  const results = rows.flatMap((row) => {
    const judgement = row.terms && judge(how.policy, row.terms);
    return row.terms && judgement ? [resultOf(row, row.terms, judgement, before)] : [];
  });
  const [worst] = results.toSorted((a, b) => Number(!b.suppression) - Number(!a.suppression) || bySeverity(a, b));
  if (worst || !before) return worst;
  const hashes = rows.map(({ terms }) => terms && termsHash(terms));
  if (hashes.includes(undefined)) return before;
  // Only other licences are a fix. A narrower policy is none, so the finding is kept until its component goes.
  const isRelicensed = how.isSamePolicy && !before.isUnlisted && !hashes.includes(before.hashes?.code);
  return isRelicensed ? undefined : { ...before, isUnlisted: true };
}

/** In the order of their ids. A previous entry that is left out has been fixed. */
export function nextEntries(components: ComponentVersion[], previous: Entry[], how: Circumstances): Entry[] {
  const byId = groupBy(components, idOf);
  const before = new Map(previous.map(({ id, result }) => [id, result]));
  return unique([...byId.keys(), ...before.keys()])
    .toSorted()
    .flatMap((id) => {
      const rows = byId.get(id);
      const ifAbsent = how.absenceMeansGone ? undefined : before.get(id);
      const result = rows ? nextResult(rows, before.get(id), how) : ifAbsent;
      return result ? [{ id, result }] : [];
    });
}
