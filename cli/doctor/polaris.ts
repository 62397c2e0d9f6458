/** Checks what is assumed of Polaris itself, and so uses the client behind the `Source`. */

import { closest } from 'fastest-levenshtein';
import { planScans } from '../../functions/evaluate/commands.ts';
import type { Finding, FindingPerBranch } from '../../functions/lib/model/finding.ts';
import { answerKey, DUE_STATUSES, EXTRAS, FIX_BY_STATUSES, isAboutProject } from '../../functions/lib/model/finding.ts';
import { licencesIn } from '../../functions/lib/model/licence.ts';
import { type Project, projectName } from '../../functions/lib/model/project.ts';
import type { Scan } from '../../functions/lib/model/scan.ts';
import { REPORT_IT } from '../../functions/lib/model/source.ts';
import { FAMILY_NAMES, familyName, judge, namesFamily, namesLicence } from '../../functions/lib/policy/licences.ts';
import { askingConditions, projectQuestions, questionsIn } from '../../functions/lib/policy/questions.ts';
import type { Policy } from '../../functions/lib/policy/schema.ts';
import { WHOLE_PORTFOLIO } from '../../functions/lib/policy/scope.ts';
import { stillIncluded } from '../../functions/lib/policy/ticket.ts';
import { propertyKeysIn } from '../../functions/lib/policy/when.ts';
import { askSource } from '../../functions/lib/runtime/assess.ts';
import { type Invocation, type Job, jobFor } from '../../functions/lib/runtime/job.ts';
import { polarisSettings } from '../../functions/lib/runtime/sources.ts';
import { connectPolaris, type Polaris, UnsteadyList } from '../../functions/lib/sources/polaris/api.ts';
import { readCounts, readScanCounts } from '../../functions/lib/sources/polaris/counts.ts';
import { listIds, listIdsByQuery, listsAny, readByQuery } from '../../functions/lib/sources/polaris/findings.ts';
import { isDetected, readTriageHistory } from '../../functions/lib/sources/polaris/history.ts';
import { askPortfolio } from '../../functions/lib/sources/polaris/labels.ts';
import { listLicences, readComponents } from '../../functions/lib/sources/polaris/licences/components.ts';
import { discoverProjects, discoverUnfiltered, lookUpProjects } from '../../functions/lib/sources/polaris/portfolio.ts';
import { listProjectScans, listScans } from '../../functions/lib/sources/polaris/scans.ts';
import { findStandard, MAX_TAXA_IN_FILTER, taxaBelow } from '../../functions/lib/sources/polaris/taxonomies.ts';
import { listOccurrenceIds, readExtras } from '../../functions/lib/sources/polaris/ticket-details.ts';
import { ServiceError, SetupError } from '../../functions/lib/util/errors.ts';
import { groupBy, mapConcurrently, sum, unique, uniqueBy } from '../../functions/lib/util/lists.ts';
import { is, isIn } from '../../functions/lib/util/rsql.ts';
import { formatCount, plural } from '../../functions/lib/util/text.ts';
import { type Check, collect, failed, independently, namesOf, ok, warning } from './check.ts';

// One project: every kind of read that a pass makes, with the responses compared with each other.

interface PolarisJob extends Job {
  polaris: Polaris;
}

export function polarisOf({ runtime }: Invocation): Polaris {
  return connectPolaris(polarisSettings(runtime));
}

/** Tries the policy's `standard` and `filter` conditions on one project. */
async function* checkQuestions(job: PolarisJob, scans: Scan[], found: FindingPerBranch[]): AsyncGenerator<Check> {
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

function checkProperties({ policy, name }: PolarisJob, findings: Finding[]): Check[] {
  return propertyKeysIn(policy).map((key) =>
    findings.some(({ properties }) => properties?.has(key))
      ? ok(`Findings in ${name} have the property "${key}".`)
      : warning(`No finding in ${name} has the property "${key}". "plan" looks for it in every project.`),
  );
}

export const SMALL_PAGES = { pageSize: 10, rows: 25 };

async function* checkScans({ polaris, project, name }: PolarisJob, scans: Scan[]): AsyncGenerator<Check> {
  if (scans.length === 0)
    yield failed(
      `${name} has findings, but Polaris lists no completed scan of it, so nothing would ever be new. ${REPORT_IT}`,
    );
  for (const scan of uniqueBy(scans, ({ tool }) => tool)) {
    const fresh = await listIdsByQuery(polaris, project, { scanId: scan.id, delta: 'new' });
    await listIdsByQuery(polaris, project, { scanId: scan.id, delta: 'new-post-test' });
    await listIdsByQuery(polaris, project, { scanId: scan.id, delta: 'resolved' });
    const common = { testId: scan.id, condition: is('special:delta', 'common') };
    if (
      fresh.length === 0 &&
      (await listsAny(polaris, project, { testId: scan.id })) &&
      !(await listsAny(polaris, project, common))
    )
      yield failed(
        `By "special:delta", the findings of scan ${scan.id} are neither new nor common, so nothing would ever be new. ${REPORT_IT}`,
      );
  }
}

async function* checkFilters({ polaris, project }: PolarisJob, { id, branch }: Finding): AsyncGenerator<Check> {
  await readByQuery({ ...polaris, sample: SMALL_PAGES }, project, { all: true });
  const { findings } = await readByQuery(polaris, project, { ids: [id] });
  if (findings.size !== 1 || !findings.has(id))
    yield failed(`Polaris does not select findings by "occurrence:issue-id", which every pass relies on. ${REPORT_IT}`);
  await readByQuery(polaris, project, { due: DUE_STATUSES });
  const anyDeadline = { branchId: branch?.id, condition: isIn('derived:fix-by-status', FIX_BY_STATUSES) };
  if ((await listIds(polaris, project, anyDeadline, [id])).length === 0)
    yield failed(
      `Polaris does not select findings by "derived:fix-by-status", which sweeps and deadlines rely on. ${REPORT_IT}`,
    );
}

async function* checkDetails(job: PolarisJob, finding: Finding, all: Finding[]): AsyncGenerator<Check> {
  const { polaris, project, policy } = job;
  const warnings: string[] = [];
  await readTriageHistory(polaris, finding);
  if (!(await isDetected(polaris, project, finding.id)))
    yield warning(`The detection history of finding ${finding.id} does not show it as present. ${REPORT_IT}`);
  // Only a tenant whose triage call does not select by finding needs these.
  await listOccurrenceIds(polaris, { projectId: project.id, branchId: finding.branch?.id }, [finding.id]).catch(
    (error: unknown) => {
      if (!(error instanceof SetupError || error instanceof ServiceError)) throw error;
      warnings.push(`Triage by occurrence, which some tenants need, would not work. ${error.message}`);
    },
  );

  const include = stillIncluded(policy, EXTRAS);
  const samples = uniqueBy(all, ({ tool }) => tool).map((one) => [{ finding: one, include }]);
  await readExtras({ ...job, warn: (message) => void warnings.push(message) }, samples);
  yield* unique(warnings).map(warning);
}

/** Only the report uses these counts. */
async function* checkCounts({ polaris, project, name }: PolarisJob, all: Finding[]): AsyncGenerator<Check> {
  const listed = all.filter(({ branch, excluded }) => branch?.id === project.branches[0]?.id && !excluded);
  if (sum(await readCounts(polaris, project), ({ count }) => count) < listed.length)
    yield warning(
      `Polaris counts fewer findings in ${name} than it lists, so the report's figures will be low. It is assumed that counts by "triage:status" include findings that have none. ${REPORT_IT}`,
    );
  const byTool = groupBy(await readScanCounts(polaris, project), ({ tool, toolId }) => `${tool} ${toolId}`);
  const latest = sum([...byTool.values()], (counts) => counts.toSorted((a, b) => b.at - a.at)[0]?.count ?? 0);
  if (latest < listed.filter(({ tool }) => tool !== 'dast').length)
    yield warning(
      `Polaris's counts over time are below the findings of ${name}, so the report's trend will be low. It is assumed that they include dismissed findings and tell tools apart. ${REPORT_IT}`,
    );
}

export async function* checkProject(job: PolarisJob): AsyncGenerator<Check> {
  const { polaris, project, name } = job;
  const { findings, unreadable } = await readByQuery(polaris, project, { all: true });
  const all = [...findings.values()].flat();
  const [odd] = unreadable;
  if (odd) yield failed(`Finding ${odd.id ?? 'without an id'} in ${name} cannot be read: ${odd.why}. ${REPORT_IT}`);
  const [finding] = all;
  if (!finding) return;
  if (all.every(({ severity }) => !severity) || all.every(({ tool }) => !tool))
    yield warning(
      `No finding in ${name} has both a severity and a tool that this version knows, so rules on those match nothing. ${REPORT_IT}`,
    );
  if (all.some(({ exported }) => exported) && job.policy.jira?.skipExported)
    yield warning(
      `Some findings in ${name} count as exported by Polaris's own Jira integration, and get no ticket. If they have none, set "jira.skipExported: false".`,
    );

  const scans = (await listProjectScans(polaris, project, new Set())).scans.filter(({ isBranchScan }) => isBranchScan);
  const checks = await collect(
    independently(checkScans(job, scans), checkFilters(job, finding), checkDetails(job, finding, all)),
  );
  yield* checks;
  if (checks.every(({ level }) => level !== 'failed'))
    yield ok(`The scans, findings and histories of ${name} can be read. "doctor --write" checks the right to triage.`);
  for (const { text } of await collect(checkCounts(job, all))) yield warning(text);
  yield* checkProperties(job, all);
  yield* checkQuestions(job, scans, [...findings.values()]);
}

// The whole tenant: the token, the scope, the lists, and the policy's labels, risk factors and licences.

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
