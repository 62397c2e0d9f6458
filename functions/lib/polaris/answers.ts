/** Has Polaris answer the policy's questions. Each comparison goes by itself, since a longer filter can answer 500. */
import { type ComparisonNode, type ExpressionNode, isComparisonNode } from '@rsql/ast';
import rsql from '@rsql/builder';
import { parse } from '@rsql/parser';
import { mapConcurrently } from '../concurrent.ts';
import { ServiceError } from '../errors.ts';
import type { Answer, Finding, Sightings } from '../finding.ts';
import type { Job } from '../job.ts';
import type { HandledScan } from '../ledger/scans.ts';
import { groupBy, mapNonEmpty } from '../lists.ts';
import { comparisonsOf } from '../policy/filter.ts';
import { answerKey, type Question } from '../policy/questions.ts';
import { listIds } from './findings.ts';
import { findBranchId } from './portfolio.ts';
import { probesFor, type Surroundings } from './probes.ts';
import { filter } from './rsql.ts';
import { findStandard, UnknownStandard } from './taxonomies.ts';

export interface Asking {
  /** The findings are the whole project, so whole lists cost less than asking by id. */
  isWhole?: boolean;
  /** Each tool's latest scan, where the ledger does not know it yet. */
  latestScans?: HandledScan[];
}

export interface Answered {
  /** One of the findings that were asked about, with its answers. */
  withAnswers: (sightings: Sightings) => Sightings;
  /** Why some questions have no answer. */
  failures: string[];
}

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

async function judge(
  job: Job,
  around: Surroundings,
  comparison: ComparisonNode,
  findings: Finding[],
  { isWhole, negated }: Asking & { negated: boolean },
): Promise<Verdicts> {
  const verdicts: Verdicts = new Map();
  for (const onBranch of groupBy(findings, ({ branch }) => branch?.id).values()) {
    const left = new Map(onBranch.map((finding) => [finding.id, finding]));
    for (const { answer, selections } of await probesFor(comparison, onBranch[0].branch, around)) {
      // One match shows that Polaris understood. Outside `not`, nothing turns on why the rest do not match.
      const isSettled = answer === false && !negated && left.size < onBranch.length;
      const ids = isSettled ? [...left.keys()] : [];
      for (const selection of isSettled || left.size === 0 ? [] : selections) {
        job.checkTime();
        for (const id of await listIds(job.polaris, job.project, selection, isWhole ? undefined : [...left.keys()]))
          ids.push(id);
      }
      for (const id of ids) {
        const finding = left.get(id);
        if (finding) verdicts.set(finding, answer);
        left.delete(id);
      }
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

function surroundingsOf({ polaris, project, ledger }: Job, { latestScans }: Asking): Surroundings {
  const branchIds = new Map<string, Promise<string | undefined>>();
  return {
    project,
    branchId(name) {
      const id = branchIds.get(name) ?? findBranchId(polaris, project, name);
      branchIds.set(name, id);
      return id;
    },
    latestScans: async () => latestScans ?? Object.values((await ledger.progress.get(project.id))?.value.latest ?? {}),
  };
}

export async function answerQuestions(
  job: Job,
  questions: Question[],
  findings: Finding[],
  asking: Asking = {},
): Promise<Answered> {
  const failures: string[] = [];
  if (questions.length === 0 || findings.length === 0) return { withAnswers: (sightings) => sightings, failures };
  const expressions: { key: string; negated: boolean; tree: ExpressionNode }[] = [];
  for (const [key, alike] of groupBy(questions, answerKey)) {
    const [{ kind, text }] = alike;
    const tree = await orNoted(failures, `the ${kind} "${text}"`, async () =>
      kind === 'filter' ? parse(text) : rsql.in('type:in-taxon', await findStandard(job.polaris, text)),
    );
    if (tree) expressions.push({ key, tree, negated: alike.some(({ negated }) => negated) });
  }

  const around = surroundingsOf(job, asking);
  const uses = expressions.flatMap(({ tree, negated }) =>
    comparisonsOf(tree).map((comparison) => ({ comparison, negated })),
  );
  const verdicts = new Map<ComparisonNode, Verdicts | undefined>();
  await mapConcurrently(
    [...groupBy(uses, ({ comparison }) => filter(comparison))],
    CONCURRENT_COMPARISONS,
    async ([text, alike]) => {
      const how = { ...asking, negated: alike.some(({ negated }) => negated) };
      const found = await orNoted(failures, text, () => judge(job, around, alike[0].comparison, findings, how));
      if (found && found.size < findings.length)
        failures.push(`Polaris lists some findings neither for nor against ${text}. Check that it knows this key.`);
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
