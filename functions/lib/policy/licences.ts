/** Judges a component's licences by `polaris.licenses`. */

import { SEVERITIES, severityRank, type Severity } from '../model/finding.ts';
import type { Licence, Terms } from '../model/licence.ts';
import { letters } from './values.ts';

export type LicencePolicy = Partial<Record<Severity, string[]>>;

/** Each family as Polaris's pages name it, and its other spellings, in letters alone. */
const FAMILIES: Record<string, string[]> = {
  Permissive: [],
  'Weak Reciprocal': [],
  Reciprocal: [],
  AGPL: ['reciprocalagpl', 'reciprocalnetwork'],
  'Restricted Third Party Proprietary': ['restrictedproprietary'],
  Unknown: [],
};
export const FAMILY_NAMES = Object.keys(FAMILIES);

export function familyName(spelling: string): string {
  const key = letters(spelling);
  return FAMILY_NAMES.find((name) => letters(name) === key || FAMILIES[name]?.includes(key)) ?? spelling;
}

/** SPDX has renamed `GPL-2.0` to `GPL-2.0-only`, and `GPL-2.0+` to `GPL-2.0-or-later`. */
function spdxKey(id: string): string {
  return id
    .toLowerCase()
    .replace(/-only$/, '')
    .replace(/\+$/, '-or-later');
}

export function namesLicence(entry: string, { spdxId, name }: Licence): boolean {
  return [spdxId, name].some((known) => known !== undefined && spdxKey(known) === spdxKey(entry));
}

export function namesFamily(entry: string, { family }: Licence): boolean {
  return letters(familyName(entry)) === letters(familyName(family));
}

export interface Judgement {
  severity: Severity;
  /** The licence that gives it this severity. */
  licence: Licence;
}

function judgeOne(policy: LicencePolicy, licence: Licence): Judgement | undefined {
  const listing = (names: typeof namesLicence): Severity | undefined =>
    SEVERITIES.find((severity) => policy[severity]?.some((entry) => names(entry, licence)));
  const severity = listing(namesLicence) ?? listing(namesFamily);
  return severity && { severity, licence };
}

/** For AND, the most severe licence; for OR, the mildest. Undefined if every licence that the policy lists can be avoided. */
export function judge(policy: LicencePolicy, terms: Terms): Judgement | undefined {
  if (!('parts' in terms)) return judgeOne(policy, terms);
  const listed = terms.parts
    .flatMap((part) => judge(policy, part) ?? [])
    .toSorted(
      (a, b) => severityRank(a.severity) - severityRank(b.severity) || a.licence.id.localeCompare(b.licence.id),
    );
  if (terms.joint === 'AND') return listed[0];
  return listed.length === terms.parts.length ? listed.at(-1) : undefined;
}
