/** Has Polaris answer the policy's questions. Each comparison goes by itself, since a longer filter can answer 500. */
import rsql from '@rsql/builder';
import { isComparisonNode, type ComparisonNode, type ExpressionNode } from '@rsql/ast';
import { parse } from '@rsql/parser';
import { answerKey, type Answer, type Finding, type Question } from '../../model/finding.ts';
import type { Answered, Asking } from '../../model/source.ts';
import { comparisonsOf } from '../../policy/filter.ts';
import { mapConcurrently } from '../../util/concurrent.ts';
import { ServiceError } from '../../util/errors.ts';
import { groupBy, mapNonEmpty } from '../../util/lists.ts';
import { filter } from '../../util/rsql.ts';
import type { PolarisContext } from './api.ts';
import { listIds, listsAny, type Selection } from './findings.ts';
import { findBranch } from './portfolio.ts';
import { inquiryFor, type Inquiry, type Surroundings } from './probes.ts';
import { listProjectScans } from './scans.ts';
import { standardIds, UnknownStandard } from './taxonomies.ts';

/** A finding that is not in it has no answer. */
type Verdicts = Map<Finding, Answer>;

const CONCURRENT_COMPARISONS = 4;

/** Notes a failure to answer. A dead token or a request to wait concerns all the work, and is passed on. */
async function orNoted<T>(failures: string[], what: string, read: () => Promise<T>): Promise<T | undefined> {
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
  { probes, lacks }: Inquiry,
  findings: Finding[],
  { isWhole, negated }: Asking & { negated: boolean },
): Promise<[Finding, Answer][]> {
  const verdicts: [Finding, Answer][] = [];
  const left = new Map(findings.map((finding) => [finding.id, finding]));
  const settle = (ids: string[], answer: Answer): void => {
    for (const finding of ids.flatMap((id) => left.get(id) ?? []))
      if (left.delete(finding.id)) verdicts.push([finding, answer]);
  };
  settle(
    findings.flatMap((finding) => (lacks?.(finding) ? [finding.id] : [])),
    null,
  );
  for (const { answer, selections, proof } of probes) {
    // One match shows that Polaris understood. Outside `not`, nothing turns on why the rest do not match.
    if (!negated && verdicts.some(([, verdict]) => verdict)) settle([...left.keys()], false);
    if (left.size === 0 || !(await isProven(context, proof))) continue;
    for (const selection of selections) {
      context.checkTime();
      if (left.size > 0)
        settle(
          await listIds(context.polaris, context.project, selection, isWhole ? undefined : [...left.keys()]),
          answer,
        );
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

async function lookUpBranch({ polaris, project }: PolarisContext, name: string): ReturnType<Surroundings['branch']> {
  const branch = await findBranch(polaris, project, name);
  if (!branch) return undefined;
  const { scans } = await listProjectScans(polaris, { ...project, branches: [...project.branches, branch] }, new Set());
  // The findings that are being asked about came from one.
  if (scans.length === 0) throw new ServiceError('It lists no scan of the project.');
  return {
    id: branch.id,
    tools: new Set(
      scans.flatMap(({ isBranchScan, branchId, tool }) => (isBranchScan && branchId === branch.id ? [tool] : [])),
    ),
  };
}

function surroundingsOf(context: PolarisContext, { latestScans }: Asking): Surroundings {
  const { project } = context;
  const branches = new Map<string, ReturnType<Surroundings['branch']>>();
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

export async function answerQuestions(
  context: PolarisContext,
  questions: Question[],
  findings: Finding[],
  asking: Asking,
): Promise<Answered> {
  const failures: string[] = [];
  const expressions: { key: string; negated: boolean; tree: ExpressionNode }[] = [];
  for (const [key, alike] of groupBy(questions, answerKey)) {
    const [{ kind, text }] = alike;
    const tree = await orNoted(failures, `the ${kind} "${text}"`, async () =>
      kind === 'filter' ? parse(text) : rsql.in('type:in-taxon', await standardIds(context.polaris, text)),
    );
    if (tree) expressions.push({ key, tree, negated: alike.some(({ negated }) => negated) });
  }

  const around = surroundingsOf(context, asking);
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
      const found = await orNoted(failures, text, async () => {
        const ofBranches = await mapConcurrently(byBranch, 1, async (some) =>
          judge(context, await inquiryFor(alike[0].comparison, some[0].branch, around), some, how),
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
  return { withAnswers: (sightings) => mapNonEmpty(sightings, answered), failures };
}
