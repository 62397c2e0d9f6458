/** Checks Polaris as a whole: the token, the scope, the lists, and the policy's labels, risk factors and licences. */

import { closest } from 'fastest-levenshtein';
import { answerKey } from '../../functions/lib/model/finding.ts';
import { licencesIn } from '../../functions/lib/model/licence.ts';
import { type Project, projectName } from '../../functions/lib/model/project.ts';
import { REPORT_IT } from '../../functions/lib/model/source.ts';
import { FAMILY_NAMES, familyName, judge, namesFamily, namesLicence } from '../../functions/lib/policy/licences.ts';
import { projectQuestions } from '../../functions/lib/policy/questions.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { WHOLE_PORTFOLIO } from '../../functions/lib/policy/scope.ts';
import { type Invocation, jobFor } from '../../functions/lib/runtime/job.ts';
import { type Polaris, UnsteadyList } from '../../functions/lib/sources/polaris/api.ts';
import { listsAny } from '../../functions/lib/sources/polaris/findings.ts';
import { askPortfolio } from '../../functions/lib/sources/polaris/labels.ts';
import { listLicences, readComponents } from '../../functions/lib/sources/polaris/licences/components.ts';
import { discoverProjects, discoverUnfiltered, lookUpProjects } from '../../functions/lib/sources/polaris/portfolio.ts';
import { listScans } from '../../functions/lib/sources/polaris/scans.ts';
import { ServiceError, SetupError } from '../../functions/lib/util/errors.ts';
import { groupBy, mapConcurrently, unique, uniqueBy } from '../../functions/lib/util/lists.ts';
import { formatCount, plural } from '../../functions/lib/util/text.ts';
import { type Check, collect, failed, independently, namesOf, ok, warning } from './check.ts';
import { checkProject, polarisOf, SMALL_PAGES } from './polaris-project.ts';

async function* checkLabels(polaris: Polaris, policy: Policy, projects: Project[]): AsyncGenerator<Check> {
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

async function* checkLicences(polaris: Polaris, policy: Policy, projects: Project[]): AsyncGenerator<Check> {
  const listed = policy.polaris?.licenses;
  if (!listed) return;
  yield* checkNames(polaris, unique(Object.values(listed).flat()));
  const { scans } = await listScans(polaris, new Set());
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

/** The lists that a poll and a sweep start from. Short ones are read again in small pages, since they will grow. */
async function* checkLists(polaris: Polaris, projects: Project[]): AsyncGenerator<Check> {
  await listScans(polaris, new Set());
  await discoverProjects(polaris);
  const ids = projects.slice(0, 2).map(({ id }) => id);
  if ((await lookUpProjects(polaris, ids)).projects.length < ids.length)
    yield failed(`Polaris does not find projects by "project.id", which a poll relies on. ${REPORT_IT}`);
  try {
    await listScans({ ...polaris, sample: SMALL_PAGES }, new Set());
    await discoverUnfiltered({ ...polaris, sample: SMALL_PAGES });
    yield ok('The lists of projects and scans can be read, page by page.');
  } catch (error) {
    if (!(error instanceof UnsteadyList)) throw error;
    yield warning(`The lists of projects and scans can be read now, but not in small pages. ${error.message}`);
  }
}

/** One call for each project. A project that the token may not read fails every pass. */
async function* checkEach(invocation: Invocation, polaris: Polaris, projects: Project[]): AsyncGenerator<Check> {
  const results = await mapConcurrently(projects, polaris.concurrency, async (project) => {
    try {
      return { project, hasFindings: await listsAny(polaris, project, { branchId: project.branches[0]?.id }) };
    } catch (error) {
      if (!(error instanceof ServiceError)) throw error;
      return { project, why: error.message };
    }
  });
  for (const [why, alike] of groupBy(results, (result) => result.why)) {
    const names = namesOf(alike.map(({ project }) => project));
    if (why)
      yield failed(
        `The findings of ${names} cannot be read. ${why} Give the token's user the Contributor role there, or change "scope".`,
      );
  }
  // A DAST project has no branch, and one with several is read in another way.
  const withFindings = results.filter(({ hasFindings }) => hasFindings).map(({ project }) => project);
  const samples = uniqueBy(withFindings, ({ branches }) => Math.min(branches.length, 2));
  for (const project of samples)
    yield* await collect(checkProject({ ...jobFor(invocation, project), polaris: polarisOf(invocation) }));
  if (samples.length === 0) yield warning('No project in scope has findings yet, so reading them was not tried.');
}

export async function* checkPolaris(invocation: Invocation): AsyncGenerator<Check> {
  const polaris = polarisOf(invocation);
  const { policy } = invocation.runtime;
  const { projects, warnings } = await discoverUnfiltered(polaris);
  yield ok(`Polaris at ${polaris.url} accepts POLARIS_API_TOKEN.`);
  yield* warnings.map(warning);
  if (projects.length === 0) {
    const { projects: all } = await discoverUnfiltered(polaris, WHOLE_PORTFOLIO);
    throw new SetupError(
      all.length > 0
        ? `The scope matches no project. Change "scope" to match some of: ${namesOf(all)}.`
        : 'The token sees no project. Give its user a role in the applications.',
    );
  }
  yield ok(`The scope matches ${plural(projects.length, 'project')}: ${namesOf(projects)}.`);
  if (policy.scope.branches.length > 0 && projects.every(({ branches }) => branches.length < 2)) {
    yield warning('"scope.branches" matches no branch besides the default ones. Check its globs.');
  }
  yield* independently(
    checkLists(polaris, projects),
    checkEach(invocation, polaris, projects),
    checkLabels(polaris, policy, projects),
    checkLicences(polaris, policy, projects),
  );
}
