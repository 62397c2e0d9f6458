/** Answers `label` and `riskFactor` for many projects at once, and stores the answers in the ledger. */

import { isDeepStrictEqual } from 'node:util';
import * as z from 'zod';
import type { PortfolioAnswers } from '../../ledger/sources.ts';
import { answerKey, type Question, riskText } from '../../model/finding.ts';
import type { Project } from '../../model/project.ts';
import { isPermanent, OutOfTime, RetryLater, ServiceError } from '../../util/errors.ts';
import { mapConcurrently, unique } from '../../util/lists.ts';
import { filter, is } from '../../util/rsql.ts';
import { sameText } from '../../util/text.ts';
import { DAY_MS } from '../../util/time.ts';
import { type Polaris, type PolarisContext, readAll } from './api.ts';
import { listResources, portfolioId } from './portfolio.ts';

const MAX_NAMES = 20;
/** Stored answers are trusted for this long, and are read again after half of that time. */
const TRUSTED_MS = DAY_MS;

const named = z.object({ id: z.string(), name: z.string() });
const labelledSchema = z.object({ id: z.string(), labelIds: z.array(z.string()).nullish() });
const applicationSchema = labelledSchema.extend({
  riskFactorMapping: z.record(z.string(), z.string().nullable()).nullish(),
});
const scoringSchema = z.object({
  isEnabled: z.boolean(),
  riskFactors: z.array(named.extend({ defaultCategory: z.string().nullish(), categories: z.array(named) })),
});

/** Its message is the whole reason why a question has no answer. */
class Unanswerable extends Error {}

/** Gives undefined for a project of which Polaris says nothing. */
type Test = (project: Project) => boolean | undefined;

function list<T>(polaris: Polaris, path: string, kind: string, schema: z.ZodType<T>): Promise<T[]> {
  return readAll(polaris, {
    path: `/api/portfolios/${path}`,
    mediaType: `application/vnd.polaris.portfolios.${kind}-1+json`,
    paging: 'offset',
    query: { _includeLabelIds: kind === 'labels' ? undefined : true },
    read(row) {
      const { data } = schema.safeParse(row);
      if (!data) throw new ServiceError(`It lists its ${kind} in a form that cannot be read.`);
      return data;
    },
  });
}

function once<T>(read: () => Promise<T>): () => Promise<T> {
  let value: Promise<T> | undefined;
  return () => (value ??= read());
}

const byId = <T extends { id: string }>(rows: T[]): Map<string, T> => new Map(rows.map((row) => [row.id, row]));

/** Each list is read when a question first needs it. */
class Lists {
  readonly polaris: Polaris;
  readonly #inQuestion: Project[];

  constructor(polaris: Polaris, projects: Project[]) {
    this.polaris = polaris;
    this.#inQuestion = projects;
  }

  readonly #root = async (): Promise<string> => `${encodeURIComponent(await portfolioId(this.polaris))}/applications`;
  readonly labels = once(() => list(this.polaris, 'labels', 'labels', named));
  readonly applications = once(async () =>
    byId(await list(this.polaris, await this.#root(), 'applications', applicationSchema)),
  );
  readonly projects = once(async () => {
    const ids = unique(this.#inQuestion.map(({ application }) => application.id));
    const lists = await mapConcurrently(ids, this.polaris.concurrency, async (id) =>
      list(this.polaris, `${await this.#root()}/${encodeURIComponent(id)}/projects`, 'projects', labelledSchema),
    );
    return byId(lists.flat());
  });
  readonly scoring = once(() =>
    this.polaris.http({
      path: '/api/portfolios/risk-scoring',
      mediaType: 'application/vnd.polaris.portfolios.risk-scoring-settings-1+json',
      schema: scoringSchema,
    }),
  );
}

function choices(names: string[]): string {
  const quoted = names.slice(0, MAX_NAMES).map((name) => `"${name}"`);
  return names.length > 0 ? `It has ${quoted.join(', ')}${names.length > MAX_NAMES ? ', …' : '.'}` : 'It lists none.';
}

/** By each application's and project's own labels. It costs a call for each application, and needs a role in the organization. */
async function labelTestByIds(lists: Lists, name: string): Promise<Test> {
  const labels = await lists.labels().catch((error: unknown) => {
    if (!isPermanent(error)) throw error;
    throw new Unanswerable(
      `Polaris lists no project with the label "${name}", and the token may not list labels. Check its spelling and case, or give it to a project.`,
    );
  });
  const ids = labels.filter((label) => sameText(label.name, name)).map(({ id }) => id);
  if (ids.length === 0)
    throw new Unanswerable(`Polaris has no label "${name}". ${choices(labels.map((one) => one.name))}`);
  const [applications, projects] = [await lists.applications(), await lists.projects()];
  return ({ id, application }) => {
    const rows = [applications.get(application.id), projects.get(id)];
    if (rows.some((row) => row?.labelIds?.some((labelId) => ids.includes(labelId)))) return true;
    return rows.includes(undefined) ? undefined : false;
  };
}

async function labelTest(lists: Lists, name: string): Promise<Test> {
  const rows = await listResources(lists.polaris, filter(is('_labelName', name)), { _considerInheritedLabels: true });
  // Only a list that holds something shows that Polaris understood.
  if (rows.length === 0 || rows.includes(undefined)) return labelTestByIds(lists, name);
  // A label on a feature branch is not its project's.
  const ids = new Set(rows.map((row) => (row?.projectSubResourceType === 'BRANCH' ? row.id : row?.project.id)));
  return ({ id, branches: [first] }) => ids.has(first?.id ?? id);
}

async function riskTest(lists: Lists, text: string): Promise<Test> {
  const { isEnabled, riskFactors } = await lists.scoring();
  if (!isEnabled) throw new Unanswerable('Risk scoring is off in Polaris, so "riskFactor" has no answer. Turn it on.');
  const all = riskFactors.flatMap((factor) =>
    factor.categories.map(({ id, name }) => ({ factor, id, text: riskText(factor.name, name) })),
  );
  const wanted = all.find((category) => sameText(category.text, text));
  if (!wanted) throw new Unanswerable(`Polaris has no risk factor "${text}". ${choices(all.map((one) => one.text))}`);
  const applications = await lists.applications();
  return ({ application }) => {
    const row = applications.get(application.id);
    const category = row && (row.riskFactorMapping?.[wanted.factor.id] ?? wanted.factor.defaultCategory);
    return category ? category === wanted.id : undefined;
  };
}

/** A function that gives a project's answers, and why it lacks any. One question's failure leaves the others alone. */
export async function askPortfolio(
  polaris: Polaris,
  questions: Question[],
  projects: Project[],
): Promise<(project: Project) => { answers: Record<string, boolean>; failures: string[] }> {
  const lists = new Lists(polaris, projects);
  const tests = await mapConcurrently(questions, 1, async (question) => {
    const { kind, text } = question;
    const what = `the ${kind === 'label' ? 'label' : 'risk factor'} "${text}"`;
    try {
      const test = await (kind === 'label' ? labelTest : riskTest)(lists, text);
      return { question, test, why: `Polaris does not say whether the project has ${what}.` };
    } catch (error) {
      if (error instanceof Unanswerable) return { question, why: error.message };
      if (error instanceof OutOfTime || !(error instanceof ServiceError || error instanceof RetryLater)) throw error;
      return { question, why: `Polaris cannot say which projects have ${what}. ${error.message.replace(/\.?$/, '.')}` };
    }
  });
  return (project) => {
    const answers: Record<string, boolean> = {};
    const failures: string[] = [];
    for (const { question, test, why } of tests) {
      const answer = test?.(project);
      if (answer === undefined) failures.push(why);
      else answers[answerKey(question)] = answer;
    }
    return { answers, failures: unique(failures) };
  };
}

export async function refreshAnswers(polaris: Polaris, projects: Project[], isForced: boolean): Promise<Set<string>> {
  const { projectQuestions, portfolioAnswers } = polaris;
  if (projectQuestions.length === 0 || projects.length === 0) return new Set();
  const stored = await portfolioAnswers.byKey(projects.map(({ id }) => id));
  const at = polaris.now();
  const isOld = isForced || projects.some(({ id }) => at - (stored.get(id)?.at ?? -Infinity) >= TRUSTED_MS / 2);
  const known = [...stored.values()];
  const due = projectQuestions.filter((one) => isOld || known.some(({ answers }) => !(answerKey(one) in answers)));
  if (due.length === 0) return new Set();

  const answersFor = await askPortfolio(polaris, due, projects);
  const updates = projects.map((project): [string, PortfolioAnswers] => {
    const { answers, failures } = answersFor(project);
    const before = isOld ? undefined : stored.get(project.id);
    return [project.id, { at: before?.at ?? at, answers: { ...before?.answers, ...answers }, failures }];
  });
  await portfolioAnswers.putMany(updates.filter(([id, next]) => !isDeepStrictEqual(next, stored.get(id))));
  const hasChanged = ([id, { answers }]: [string, PortfolioAnswers]): boolean =>
    stored.has(id) && Object.entries(answers).some(([key, answer]) => stored.get(id)?.answers[key] !== answer);
  return new Set(updates.filter(hasChanged).map(([id]) => id));
}

/** Undefined if the project has no stored answers that are still trusted. */
export async function storedAnswers({ polaris, project }: PolarisContext): Promise<PortfolioAnswers | undefined> {
  const stored = (await polaris.portfolioAnswers.get(project.id))?.value;
  return stored && polaris.now() - stored.at <= TRUSTED_MS ? stored : undefined;
}

/** For a project that CI has announced before any poll has seen it. */
export async function ensureAnswers(context: PolarisContext): Promise<void> {
  const { polaris, project } = context;
  if (polaris.projectQuestions.length > 0 && !(await storedAnswers(context)))
    await refreshAnswers(polaris, [project], false);
}
