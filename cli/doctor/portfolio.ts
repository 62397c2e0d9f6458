/** Tries the policy's labels, risk factors and licences on the tenant. */

import { closest } from 'fastest-levenshtein';
import { licencesIn } from '../../functions/lib/model/licence.ts';
import { type Project, projectName } from '../../functions/lib/model/project.ts';
import { answerKey } from '../../functions/lib/model/finding.ts';
import { FAMILY_NAMES, familyName, judge, namesFamily, namesLicence } from '../../functions/lib/policy/licences.ts';
import { projectQuestions } from '../../functions/lib/policy/questions.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import type { Polaris } from '../../functions/lib/sources/polaris/api.ts';
import { askPortfolio } from '../../functions/lib/sources/polaris/labels.ts';
import { listLicences, readComponents } from '../../functions/lib/sources/polaris/licences/components.ts';
import { listPortfolioScans } from '../../functions/lib/sources/polaris/scans.ts';
import { unique } from '../../functions/lib/util/lists.ts';
import { formatCount, plural } from '../../functions/lib/util/text.ts';
import { type Check, failed, ok, REPORT_IT, warning } from './check.ts';

export async function* checkLabels(polaris: Polaris, policy: Policy, projects: Project[]): AsyncGenerator<Check> {
  const questions = projectQuestions(policy);
  const results = projects.map(await askPortfolio(polaris, questions, projects));
  yield* unique(results.flatMap(({ failures }) => failures)).map(failed);
  for (const question of questions) {
    const answers = results.map((result) => result.answers[answerKey(question)]);
    if (answers.includes(undefined)) continue;
    const count = answers.filter(Boolean).length;
    const text = `${question.kind} "${question.text}" holds for ${formatCount(count)} of ${plural(projects.length, 'project')}.`;
    yield (count > 0 ? ok : warning)(text);
  }
}

async function* checkNames(polaris: Polaris, entries: string[]): AsyncGenerator<Check> {
  const licences = await listLicences(polaris);
  const known = unique([
    ...FAMILY_NAMES,
    ...licences.flatMap(({ spdxId, family }) => [familyName(family), spdxId ?? []].flat()),
  ]);
  for (const entry of entries) {
    if (licences.some((licence) => namesLicence(entry, licence) || namesFamily(entry, licence))) continue;
    yield warning(
      FAMILY_NAMES.includes(familyName(entry))
        ? `Polaris lists no licence of the family "${entry}". It has: ${unique(licences.map(({ family }) => family)).join(', ') || 'none'}.`
        : `Polaris lists no licence or family "${entry}", which "polaris.licenses" names. Did you mean "${closest(entry, known)}"?`,
    );
  }
}

export async function* checkLicences(polaris: Polaris, policy: Policy, projects: Project[]): AsyncGenerator<Check> {
  const listed = policy.polaris?.licenses;
  if (!listed) return;
  yield* checkNames(polaris, unique(Object.values(listed).flat()));
  const { scans } = await listPortfolioScans(polaris, new Set());
  const scanned = new Set(scans.filter(({ tool }) => tool === 'sca').map(({ branchId }) => branchId));
  const project = projects.find(({ branches: [first] }) => first && scanned.has(first.id));
  if (!project) {
    yield warning(
      'No project in scope has a recent SCA scan of its default branch, so reading licences was not tried.',
    );
    return;
  }
  const name = projectName(project);
  const { components, isWhole } = await readComponents(polaris, {
    projectId: project.id,
    branchId: project.branches[0]?.id,
  });
  const terms = components.flatMap((component) => component.terms ?? []);
  if (!isWhole) yield warning(`Polaris lists no component of ${name}, or some that cannot be read.`);
  else if (terms.length === 0) yield failed(`The licences of the components of ${name} cannot be read. ${REPORT_IT}`);
  else {
    const licences = unique(terms.flatMap(licencesIn).map(({ id }) => id));
    const count = terms.filter((one) => judge(listed, one)).length;
    yield ok(
      `${name} has ${plural(components.length, 'component')} under ${plural(licences.length, 'licence')}, and ${formatCount(count)} cannot avoid one under "polaris.licenses".`,
    );
  }
}
