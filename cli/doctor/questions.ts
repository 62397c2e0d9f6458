import { planScans } from '../../functions/evaluate/scans.ts';
import type { Job } from '../../functions/lib/job.ts';
import { answerQuestions } from '../../functions/lib/polaris/answers.ts';
import { readProject } from '../../functions/lib/polaris/findings.ts';
import type { Scan } from '../../functions/lib/polaris/scans.ts';
import { answerKey, askingConditions, questionsIn } from '../../functions/lib/policy/questions.ts';
import { type Check, failed, ok, warning } from './check.ts';

/** Tries the policy's `standard` and `filter` conditions on one project. */
export async function* checkQuestions(job: Job, scans: Scan[]): AsyncGenerator<Check> {
  const questions = askingConditions(job.policy).flatMap((when) => questionsIn(when));
  if (questions.length === 0) return;
  const found = [...(await readProject(job.polaris, job.project)).findings.values()];
  const findings = found.flat();
  const latestScans = Object.values(planScans(job.project, scans, undefined).next.latest);
  const { withAnswers, failures } = await answerQuestions(job, questions, findings, { isWhole: true, latestScans });
  yield* failures.map(failed);
  const answered = found.flatMap(withAnswers);
  for (const question of findings.length > 0 ? questions : []) {
    if (answered.every(({ answers }) => answers?.[answerKey(question)] === null))
      yield warning(
        `No finding in ${job.name} has what ${question.text} asks about. Check the name of its branch or property.`,
      );
  }
  if (findings.length === 0) yield warning(`${job.name} has no findings, so "standard" and "filter" were not tried.`);
  else if (failures.length === 0) yield ok(`Polaris answers every "standard" and "filter" in ${job.name}.`);
}
