/** Copies into the ledger what the other functions only read from there: labels, risk factors and licences. */

import { isDeepStrictEqual } from 'node:util';
import type { PortfolioAnswers } from '../ledger/sources.ts';
import type { Project } from '../model/project.ts';
import { answerKey } from '../model/finding.ts';
import { sourceIdOf } from '../model/source-kind.ts';
import { projectQuestions } from '../policy/questions.ts';
import { connectPolaris } from '../sources/polaris/api.ts';
import { askPortfolio } from '../sources/polaris/labels.ts';
import { type Occasion, recordLicences } from '../sources/polaris/licences/record.ts';
import { HOUR_MS } from '../util/time.ts';
import type { Job } from './job.ts';
import type { Runtime } from './runtime.ts';
import { polarisSettings } from './sources.ts';

/** Half of the day for which they are believed. */
const REFRESH_MS = 12 * HOUR_MS;

/**
 * Reads the answers to `label` and `riskFactor` for all of these projects, if any lacks one or has old ones. Returns the
 * ids of the projects whose answers have changed.
 */
export async function refreshAnswers(runtime: Runtime, given: Project[], isForced = false): Promise<Set<string>> {
  const { policy, ledger, now } = runtime;
  const questions = projectQuestions(policy);
  const projects = given.filter((project) => sourceIdOf(project) === 'polaris');
  if (questions.length === 0 || projects.length === 0) return new Set();
  const items = await ledger.portfolioAnswers.getMany(projects.map(({ id }) => id));
  const stored = new Map(items.map(({ key, value }) => [key, value]));
  const at = now();
  const isOld = isForced || projects.some(({ id }) => at - (stored.get(id)?.at ?? -Infinity) >= REFRESH_MS);
  const due = questions.filter((one) => isOld || items.some(({ value }) => !(answerKey(one) in value.answers)));
  if (due.length === 0) return new Set();

  const answersFor = await askPortfolio(connectPolaris(polarisSettings(runtime)), due, projects);
  const entries = projects.map((project): [string, PortfolioAnswers] => {
    const { answers, failures } = answersFor(project);
    const kept = isOld ? undefined : stored.get(project.id);
    return [project.id, { at: kept?.at ?? at, answers: { ...kept?.answers, ...answers }, failures }];
  });
  await ledger.portfolioAnswers.putMany(entries.filter(([id, next]) => !isDeepStrictEqual(next, stored.get(id))));
  const hasChanged = ([id, { answers }]: [string, PortfolioAnswers]): boolean =>
    stored.has(id) && Object.entries(answers).some(([key, answer]) => stored.get(id)?.answers[key] !== answer);
  return new Set(entries.filter(hasChanged).map(([id]) => id));
}

/** For a project that CI has announced before any poll has seen it. */
export async function ensureAnswers(job: Job): Promise<void> {
  if (projectQuestions(job.policy).length === 0 || job.source.id !== 'polaris') return;
  const stored = await job.ledger.portfolioAnswers.get(job.project.id);
  if (job.now() - (stored?.value.at ?? -Infinity) >= 2 * REFRESH_MS) await refreshAnswers(job, [job.project]);
}

/** `occasion` is called only if the project can have licence findings. */
export async function refreshLicences(job: Job, occasion: () => Promise<Occasion>): Promise<void> {
  const policy = job.policy.polaris?.licenses;
  if (!policy || job.source.id !== 'polaris' || job.project.branches.length === 0) return;
  const polaris = connectPolaris(polarisSettings(job));
  await recordLicences({ ...job, polaris, policy, store: job.projectLedger }, await occasion());
}
