/** Answers `label` and `riskFactor` from what the ledger has of the portfolio, and asks Polaris the rest. */

import { answerKey, isAboutProject, type Finding, type Question } from '../../model/finding.ts';
import { isLicenceId } from '../../model/licence.ts';
import type { Answered, Asking } from '../../model/source.ts';
import { mapNonEmpty } from '../../util/lists.ts';
import { answerQuestions } from './answers.ts';
import type { PolarisContext } from './api.ts';
import { storedAnswers } from './labels.ts';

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
    withAnswers: (sightings) =>
      mapNonEmpty(asked?.withAnswers(sightings) ?? sightings, (finding) => ({
        ...finding,
        answers: { ...(isLicenceId(finding.id) ? lacking : finding.answers), ...stored?.answers },
      })),
    failures: [...(asked?.failures ?? []), ...(questions.some(isMissing) ? why : [])],
  };
}
