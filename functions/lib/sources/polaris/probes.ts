/** How to ask Polaris about one comparison of a filter, so that every verdict rests on a row and none on an empty list. */
import type { ComparisonNode } from '@rsql/ast';
import rsql from '@rsql/builder';
import { type Answer, type Finding, FIX_BY_STATUSES } from '../../model/finding.ts';
import type { HandledScan } from '../../model/progress.ts';
import type { Branch, Project } from '../../model/project.ts';
import { comparesBranches } from '../../policy/filter.ts';
import { is, isIn, isNull } from '../../util/rsql.ts';
import type { Selection } from './findings.ts';

/** The findings that these selections list get this answer, unless an earlier probe gave them one. */
interface Probe {
  answer: Answer;
  selections: Selection[];
  /** It counts only if one of these lists anything at all, which shows that Polaris understood. */
  proof?: Selection[];
}

export interface Inquiry {
  probes: Probe[];
  /** Findings of which the comparison can say nothing. */
  lacks?: (finding: Finding) => boolean;
}

export interface Surroundings {
  project: Project;
  /** The project's branch with this name or id, if it has one, and the tools that have scanned it. */
  branch(nameOrId: string): Promise<{ id: string; tools: Set<string | undefined> } | undefined>;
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

function valueProbes(comparison: ComparisonNode, branchId: string | undefined): Probe[] {
  const {
    left: { selector: key },
    operator,
    right: { value },
  } = comparison;
  const where = (condition: Selection['condition']): Selection[] => [{ branchId, condition }];
  const yes = { answer: true, selections: where(comparison) };
  const [unset, set] = [where(isNull(key)), where(rsql.comparison(key, '=null=', 'false'))];
  if (operator === '=null=')
    return [yes, { answer: false, selections: String(value).toLowerCase() === 'false' ? unset : set }];
  const opposite = OPPOSITES.get(operator);
  if (!opposite)
    return [
      yes,
      { answer: false, selections: set, proof: yes.selections },
      { answer: null, selections: [...set, ...unset] },
    ];

  const no = { answer: false, selections: where(rsql.comparison(key, opposite, value)) };
  // Taxa take no `=null=`. A finding that is neither in one nor outside it has no taxon at all.
  if (key.startsWith('type:in-taxon'))
    return [yes, no, { answer: null, selections: where(undefined), proof: [...yes.selections, ...no.selections] }];
  if (key !== 'triage:status') return [yes, no, { answer: null, selections: unset }];
  // An untriaged finding may have no status at all, and is not-dismissed all the same.
  const matchesUntriaged = [value].flat().includes('not-dismissed') === ['==', '=in='].includes(operator);
  return [yes, no].map(({ answer, selections }) => ({
    answer,
    selections: answer === matchesUntriaged ? [...selections, ...unset] : selections,
  }));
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

/** A branch lacks every finding of a tool that never scanned it, which is no evidence. */
async function branchInquiry(
  key: string,
  name: string,
  branchId: string | undefined,
  around: Surroundings,
): Promise<Inquiry> {
  const baseId = around.project.branches[0]?.id;
  const other = baseId && (await around.branch(name));
  if (!other) return { probes: [], lacks: () => true };
  const absentThere = other.id === branchId ? [] : [{ branchId, condition: is('special:absent-in-branch', other.id) }];
  if (key === 'special:absent-in-branch') {
    const probes = [
      { answer: true, selections: absentThere },
      { answer: false, selections: [{ branchId: other.id }] },
    ];
    return { probes, lacks: ({ tool }) => !other.tools.has(tool) };
  }
  if (branchId === baseId || other.id === baseId) return { probes: [{ answer: false, selections: [{ branchId }] }] };
  // Polaris lists what that branch has and the one in scope lacks, so a finding's own branch would never list it.
  const base = await around.branch(baseId);
  const probes = [
    { answer: true, selections: [{ branchId: baseId, condition: is(key, other.id) }] },
    { answer: false, selections: [{ branchId: baseId }, ...absentThere] },
  ];
  return { probes, lacks: ({ tool }) => !base?.tools.has(tool) };
}

/** What to ask about the findings of one branch. */
export async function inquiryFor(
  comparison: ComparisonNode,
  branch: Branch | undefined,
  around: Surroundings,
): Promise<Inquiry> {
  const key = comparison.left.selector;
  const values = [comparison.right.value].flat();
  const branchId = branch?.id;
  if (comparesBranches(key)) return branchInquiry(key, values.join(), branchId, around);
  if (key === 'derived:fix-by-status') return { probes: keywordProbes(key, FIX_BY_STATUSES, values, [{ branchId }]) };
  if (key !== 'special:delta') return { probes: valueProbes(comparison, branchId) };
  // "latest" is refused where there are two tools.
  const scans = (await around.latestScans()).filter((scan) => !branch || scan.branchId === branchId);
  const wanted = values.flatMap((value) => (value === 'new' ? ['new-in-test', 'new-post-test'] : [value]));
  return {
    probes: keywordProbes(
      key,
      ['new-in-test', 'new-post-test', 'common'],
      wanted,
      scans.map(({ id }) => ({ testId: id })),
    ),
  };
}
