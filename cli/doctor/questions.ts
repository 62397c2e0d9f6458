import { planScans } from '../../functions/evaluate/scans.ts';
import { answerKey, isAboutProject, type Sightings } from '../../functions/lib/model/finding.ts';
import type { Scan } from '../../functions/lib/model/scan.ts';
import { askingConditions, questionsIn } from '../../functions/lib/policy/questions.ts';
import { askSource } from '../../functions/lib/runtime/assess.ts';
import { findStandard, MAX_TAXA_IN_FILTER, taxaBelow } from '../../functions/lib/sources/polaris/taxonomies.ts';
import { failed, ok, warning, type Check } from './check.ts';
import type { PolarisJob } from './polaris-job.ts';

/** Tries the policy's `standard` and `filter` conditions on one project. */
export async function* checkQuestions(job: PolarisJob, scans: Scan[], found: Sightings[]): AsyncGenerator<Check> {
  const questions = askingConditions(job.policy)
    .flatMap((when) => questionsIn(when))
    .filter((question) => !isAboutProject(question));
  if (questions.length === 0) return;
  const findings = found.flat();
  const latestScans = Object.values(planScans(job.project, scans, undefined).next.latest);
  const { withAnswers, failures } = await askSource(job, questions, findings, { isWhole: true, latestScans });
  yield* failures.map(failed);
  const answered = found.flatMap(withAnswers);
  for (const question of questions) {
    if (answered.every(({ answers }) => answers?.[answerKey(question)] === null))
      yield warning(
        `No finding in ${job.name} has what ${question.text} asks about. Check the name of its branch or property.`,
      );
  }
  if (failures.length > 0) return;
  for (const { text } of questions.filter(({ kind }) => kind === 'standard')) {
    const ids = await findStandard(job.polaris, text);
    if (ids.length + (await taxaBelow(job.polaris, ids)).length > MAX_TAXA_IN_FILTER)
      yield warning(
        `"${text}" has too many categories to name in a filter, so it is assumed that Polaris's "type:in-taxon" covers them. Check in "plan" that its rule matches.`,
      );
  }
  yield ok(`Polaris answers every "standard" and "filter" in ${job.name}.`);
}
