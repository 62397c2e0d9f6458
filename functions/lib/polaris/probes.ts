/** How to ask Polaris about one comparison of a filter, so that every verdict rests on a row and none on an empty list. */
import type { ComparisonNode } from '@rsql/ast';
import rsql from '@rsql/builder';
import { type Answer, type Branch, FIX_BY_STATUSES, type Project } from '../finding.ts';
import type { HandledScan } from '../ledger/scans.ts';
import { comparesBranches } from '../policy/filter.ts';
import type { Selection } from './findings.ts';
import { is, isIn, isNull } from './rsql.ts';

/** The findings that these selections list get this answer, unless an earlier probe gave them one. */
export interface Probe {
  answer: Answer;
  selections: Selection[];
}

export interface Surroundings {
  project: Project;
  /** The id of the project's branch with this name or id, if it has one. */
  branchId(nameOrId: string): Promise<string | undefined>;
  latestScans(): Promise<HandledScan[]>;
}

const OPPOSITE_PAIRS = [
  ['==', '!='],
  ['=in=', '=out='],
  ['<', '>='],
  ['>', '<='],
  ['=lt=', '=ge='],
  ['=gt=', '=le='],
] as const;
const OPPOSITES = new Map<string, string>(OPPOSITE_PAIRS.flatMap(([a, b]) => [[a, b] as const, [b, a] as const]));

function oppositeOf({ left: { selector: key }, operator, right: { value } }: ComparisonNode): Selection['condition'] {
  const opposite = OPPOSITES.get(operator);
  if (opposite) return rsql.comparison(key, opposite, value);
  // Of an operator without an opposite, all that can be shown is that Polaris knows the key.
  return rsql.comparison(key, '=null=', String(operator === '=null=' && String(value).toLowerCase() === 'false'));
}

/** Polaris takes only `==` and `=in=` for these keys, so the opposite is the other keywords. */
function keywordProbes(key: string, all: readonly string[], wanted: string[], scopes: Selection[]): Probe[] {
  return [true, false].map((answer) => {
    const keywords = all.filter((keyword) => wanted.includes(keyword) === answer);
    return {
      answer,
      selections: keywords.length > 0 ? scopes.map((scope) => ({ ...scope, condition: isIn(key, keywords) })) : [],
    };
  });
}

async function branchProbes(
  key: string,
  name: string,
  branchId: string | undefined,
  around: Surroundings,
): Promise<Probe[]> {
  const otherId = branchId && (await around.branchId(name));
  if (!otherId) return [{ answer: null, selections: [{ branchId }] }];
  const absentThere = otherId === branchId ? [] : [{ branchId, condition: is('special:absent-in-branch', otherId) }];
  if (key === 'special:absent-in-branch') {
    return [
      { answer: true, selections: absentThere },
      { answer: false, selections: [{ branchId: otherId }] },
    ];
  }
  // Polaris lists what that branch has and the one in scope lacks, so a finding's own branch would never list it.
  const base = { branchId: around.project.branches[0]?.id };
  const isBeyondBase = branchId !== base.branchId && otherId !== base.branchId;
  return [
    { answer: true, selections: isBeyondBase ? [{ ...base, condition: is(key, otherId) }] : [] },
    { answer: false, selections: isBeyondBase ? [base, ...absentThere] : [{ branchId }] },
  ];
}

/** The probes for the findings of one branch. The first is for "yes". */
export async function probesFor(
  comparison: ComparisonNode,
  branch: Branch | undefined,
  around: Surroundings,
): Promise<Probe[]> {
  const key = comparison.left.selector;
  const values = [comparison.right.value].flat();
  const branchId = branch?.id;
  if (comparesBranches(key)) return branchProbes(key, values.join(), branchId, around);
  if (key === 'derived:fix-by-status') return keywordProbes(key, FIX_BY_STATUSES, values, [{ branchId }]);
  if (key === 'special:delta') {
    // "latest" is refused where there are two tools.
    const scans = (await around.latestScans()).filter((scan) => !branch || scan.branchId === branchId);
    const wanted = values.flatMap((value) => (value === 'new' ? ['new-in-test', 'new-post-test'] : [value]));
    return keywordProbes(
      key,
      ['new-in-test', 'new-post-test', 'common'],
      wanted,
      scans.map(({ id }) => ({ testId: id })),
    );
  }
  return [
    { answer: true, selections: [{ branchId, condition: comparison }] },
    { answer: false, selections: [{ branchId, condition: oppositeOf(comparison) }] },
    // Taxa take no `=null=`: a finding that is neither in one nor outside it has no taxon at all.
    { answer: null, selections: [{ branchId, condition: key.startsWith('type:in-taxon') ? undefined : isNull(key) }] },
  ];
}
