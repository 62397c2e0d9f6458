/**
 * Has Polaris answer the policy's `filter` and `standard` conditions. Each comparison is asked by itself, since a longer
 * filter can fail with status 500. Every verdict rests on a row that Polaris lists, and none on an empty list.
 */

import { type ComparisonNode, type ExpressionNode, isComparisonNode } from '@rsql/ast';
import rsql from '@rsql/builder';
import { parse } from '@rsql/parser';
import type { Answer, Finding, Question } from '../../model/finding.ts';
import { answerKey, FIX_BY_STATUSES, isAboutProject } from '../../model/finding.ts';
import { isLicenceId } from '../../model/licence.ts';
import type { HandledScan } from '../../model/progress.ts';
import type { Branch, Project } from '../../model/project.ts';
import type { Answered, Asking } from '../../model/source.ts';
import { comparesBranches, comparisonsOf } from '../../policy/filter.ts';
import { ServiceError } from '../../util/errors.ts';
import { groupBy, mapConcurrently, mapNonEmpty } from '../../util/lists.ts';
import { filter, is, isIn, isNull } from '../../util/rsql.ts';
import type { PolarisContext } from './api.ts';
import { listIds, listsAny, type Selection } from './findings.ts';
import { storedAnswers } from './labels.ts';
import { findBranch } from './portfolio.ts';
import { listProjectScans } from './scans.ts';
import { standardIds, UnknownStandard } from './taxonomies.ts';

/** The findings that these selections list get this answer, unless an earlier probe gave them one. */
interface Probe {
  answer: Answer;
  selections: Selection[];
  /** The probe counts only if one of these selections lists something, which shows that Polaris understood the filter. */
  proof?: Selection[];
}

interface ProbePlan {
  probes: Probe[];
  /** Findings of which the comparison can say nothing. */
  lacks?: (finding: Finding) => boolean;
}

interface ProjectLookups {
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
  const { left, operator, right } = comparison;
  const [key, value] = [left.selector, right.value];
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
async function branchPlan(
  key: string,
  name: string,
  branchId: string | undefined,
  lookups: ProjectLookups,
): Promise<ProbePlan> {
  const baseId = lookups.project.branches[0]?.id;
  const other = baseId && (await lookups.branch(name));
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
  // Polaris lists what the named branch has and the queried branch lacks, so the default branch is the one to query.
  const base = await lookups.branch(baseId);
  const probes = [
    { answer: true, selections: [{ branchId: baseId, condition: is(key, other.id) }] },
    { answer: false, selections: [{ branchId: baseId }, ...absentThere] },
  ];
  return { probes, lacks: ({ tool }) => !base?.tools.has(tool) };
}

/** What to ask about the findings of one branch. */
async function planFor(
  comparison: ComparisonNode,
  branch: Branch | undefined,
  lookups: ProjectLookups,
): Promise<ProbePlan> {
  const key = comparison.left.selector;
  const values = [comparison.right.value].flat();
  const branchId = branch?.id;
  if (comparesBranches(key)) return branchPlan(key, values.join(), branchId, lookups);
  if (key === 'derived:fix-by-status') return { probes: keywordProbes(key, FIX_BY_STATUSES, values, [{ branchId }]) };
  if (key !== 'special:delta') return { probes: valueProbes(comparison, branchId) };
  // Scans are named by id, because Polaris refuses `latest` in a project with two tools.
  const scans = (await lookups.latestScans()).filter((scan) => !branch || scan.branchId === branchId);
  const wanted = values.flatMap((value) => (value === 'new' ? ['new-in-test', 'new-post-test'] : [value]));
  const scopes = scans.map(({ id }) => ({ testId: id }));
  return { probes: keywordProbes(key, ['new-in-test', 'new-post-test', 'common'], wanted, scopes) };
}

/** A finding that is not in the map has no answer. */
type Verdicts = Map<Finding, Answer>;

const CONCURRENT_COMPARISONS = 4;

/** Adds a failed read to `failures`. A rejected token or a request to wait concerns all the work, and is rethrown. */
async function orFailure<T>(failures: string[], what: string, read: () => Promise<T>): Promise<T | undefined> {
  try {
    return await read();
  } catch (error) {
    if (error instanceof UnknownStandard) failures.push(error.message);
    else if (error instanceof ServiceError && error.status !== 429)
      failures.push(`Polaris cannot answer ${what}. ${error.message.replace(/\.?$/, '.')}`);
    else throw error;
    return undefined;
  }
}

async function isProven({ polaris, project }: PolarisContext, proof: Selection[] | undefined): Promise<boolean> {
  for (const selection of proof ?? []) if (await listsAny(polaris, project, selection)) return true;
  return proof === undefined;
}

/** The verdicts on the findings of one branch. */
async function judge(
  context: PolarisContext,
  { probes, lacks }: ProbePlan,
  findings: Finding[],
  { isWhole, negated }: Asking & { negated: boolean },
): Promise<[Finding, Answer][]> {
  const verdicts: [Finding, Answer][] = [];
  const left = new Map(findings.map((finding) => [finding.id, finding]));
  const settle = (ids: string[], answer: Answer): void => {
    for (const finding of ids.flatMap((id) => left.get(id) ?? []))
      if (left.delete(finding.id)) verdicts.push([finding, answer]);
  };
  const lacking = findings.filter((finding) => lacks?.(finding)).map(({ id }) => id);
  settle(lacking, null);
  for (const { answer, selections, proof } of probes) {
    // One match shows that Polaris understood. Outside `not`, nothing turns on why the rest do not match.
    if (!negated && verdicts.some(([, verdict]) => verdict)) settle([...left.keys()], false);
    if (left.size === 0 || !(await isProven(context, proof))) continue;
    for (const selection of selections) {
      context.checkTime();
      const among = isWhole ? undefined : [...left.keys()];
      if (left.size > 0) settle(await listIds(context.polaris, context.project, selection, among), answer);
    }
  }
  return verdicts;
}

function combine(
  node: ExpressionNode,
  answerTo: (comparison: ComparisonNode) => Answer | undefined,
): Answer | undefined {
  if (isComparisonNode(node)) return answerTo(node);
  const sides = [combine(node.left, answerTo), combine(node.right, answerTo)];
  const decisive = node.operator === ',' || node.operator === 'or';
  if (sides.includes(decisive)) return decisive;
  if (sides.includes(undefined)) return undefined;
  return sides.includes(null) ? null : !decisive;
}

async function lookUpBranch({ polaris, project }: PolarisContext, name: string): ReturnType<ProjectLookups['branch']> {
  const branch = await findBranch(polaris, project, name);
  if (!branch) return undefined;
  const { scans } = await listProjectScans(polaris, { ...project, branches: [...project.branches, branch] }, new Set());
  // The findings that are being asked about came from a scan, so an empty list is a fault.
  if (scans.length === 0) throw new ServiceError('It lists no scan of the project.');
  const own = scans.filter(({ isBranchScan, branchId }) => isBranchScan && branchId === branch.id);
  return { id: branch.id, tools: new Set(own.map(({ tool }) => tool)) };
}

function projectLookups(context: PolarisContext, { latestScans }: Asking): ProjectLookups {
  const { project } = context;
  const branches = new Map<string, ReturnType<ProjectLookups['branch']>>();
  return {
    project,
    branch(name) {
      const branch = branches.get(name) ?? lookUpBranch(context, name);
      branches.set(name, branch);
      return branch;
    },
    latestScans,
  };
}

async function answerQuestions(
  context: PolarisContext,
  questions: Question[],
  findings: Finding[],
  asking: Asking,
): Promise<Answered> {
  const failures: string[] = [];
  const expressions: { key: string; negated: boolean; tree: ExpressionNode }[] = [];
  for (const [key, alike] of groupBy(questions, answerKey)) {
    const [{ kind, text }] = alike;
    const tree = await orFailure(failures, `the ${kind} "${text}"`, async () =>
      kind === 'filter' ? parse(text) : rsql.in('type:in-taxon', await standardIds(context.polaris, text)),
    );
    if (tree) expressions.push({ key, tree, negated: alike.some(({ negated }) => negated) });
  }

  const lookups = projectLookups(context, asking);
  const byBranch = [...groupBy(findings, ({ branch }) => branch?.id).values()];
  const uses = expressions.flatMap(({ tree, negated }) =>
    comparisonsOf(tree).map((comparison) => ({ comparison, negated })),
  );
  const verdicts = new Map<ComparisonNode, Verdicts | undefined>();
  await mapConcurrently(
    [...groupBy(uses, ({ comparison }) => filter(comparison))],
    CONCURRENT_COMPARISONS,
    async ([text, alike]) => {
      const how = { ...asking, negated: alike.some(({ negated }) => negated) };
      const found = await orFailure(failures, text, async () => {
        const ofBranches = await mapConcurrently(byBranch, 1, async (some) =>
          judge(context, await planFor(alike[0].comparison, some[0].branch, lookups), some, how),
        );
        return new Map(ofBranches.flat());
      });
      if (found && found.size < findings.length)
        failures.push(`Polaris does not say whether some findings match ${text}. Check that it knows this key.`);
      for (const { comparison } of alike) verdicts.set(comparison, found);
    },
  );

  const answered = (finding: Finding): Finding => ({
    ...finding,
    answers: Object.fromEntries(
      expressions.map(({ key, tree }) => [key, combine(tree, (comparison) => verdicts.get(comparison)?.get(finding))]),
    ),
  });
  return { withAnswers: (perBranch) => mapNonEmpty(perBranch, answered), failures };
}

const NOT_READ = "The project's labels and risk factors have not been read in the last day.";

export async function answerAll(
  context: PolarisContext,
  questions: Question[],
  findings: Finding[],
  asking: Asking,
): Promise<Answered> {
  const ofFindings = questions.filter((question) => !isAboutProject(question));
  const own = findings.filter(({ id }) => !isLicenceId(id));
  const latestScans: Asking['latestScans'] = async () =>
    (await asking.latestScans()).filter(({ id }) => !isLicenceId(id));
  const asked =
    own.length > 0 ? await answerQuestions(context, ofFindings, own, { ...asking, latestScans }) : undefined;
  const stored = ofFindings.length < questions.length ? await storedAnswers(context) : undefined;
  const isMissing = (question: Question): boolean =>
    isAboutProject(question) && stored?.answers[answerKey(question)] === undefined;
  const why = stored?.failures.length ? stored.failures : [NOT_READ];
  // Polaris's filters and standards know nothing of a licence finding.
  const lacking = Object.fromEntries(ofFindings.map((question) => [answerKey(question), null]));
  return {
    withAnswers: (perBranch) =>
      mapNonEmpty(asked?.withAnswers(perBranch) ?? perBranch, (finding) => ({
        ...finding,
        answers: { ...(isLicenceId(finding.id) ? lacking : finding.answers), ...stored?.answers },
      })),
    failures: [...(asked?.failures ?? []), ...(questions.some(isMissing) ? why : [])],
  };
}
