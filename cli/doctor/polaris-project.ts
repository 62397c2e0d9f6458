/** Makes every kind of read that a pass makes in a Polaris project, and compares the responses with each other. */

import { planScans } from '../../functions/evaluate/commands.ts';
import {
  answerKey,
  DUE_STATUSES,
  EXTRAS,
  type Finding,
  type FindingPerBranch,
  FIX_BY_STATUSES,
  isAboutProject,
} from '../../functions/lib/model/finding.ts';
import type { Scan } from '../../functions/lib/model/scan.ts';
import { REPORT_IT } from '../../functions/lib/model/source.ts';
import { askingConditions, questionsIn } from '../../functions/lib/policy/questions.ts';
import { stillIncluded } from '../../functions/lib/policy/ticket.ts';
import { propertyKeysIn } from '../../functions/lib/policy/when.ts';
import { askSource } from '../../functions/lib/runtime/assess.ts';
import type { Invocation, Job } from '../../functions/lib/runtime/job.ts';
import { polarisSettings } from '../../functions/lib/runtime/sources.ts';
import { connectPolaris, type Polaris } from '../../functions/lib/sources/polaris/api.ts';
import { readCounts, readScanCounts } from '../../functions/lib/sources/polaris/counts.ts';
import { listIds, listIdsByQuery, listsAny, readByQuery } from '../../functions/lib/sources/polaris/findings.ts';
import { isDetected, readTriageHistory } from '../../functions/lib/sources/polaris/history.ts';
import { listProjectScans } from '../../functions/lib/sources/polaris/scans.ts';
import { findStandard, MAX_TAXA_IN_FILTER, taxaBelow } from '../../functions/lib/sources/polaris/taxonomies.ts';
import { listOccurrenceIds, readExtras } from '../../functions/lib/sources/polaris/ticket-details.ts';
import { ServiceError, SetupError } from '../../functions/lib/util/errors.ts';
import { groupBy, sum, unique, uniqueBy } from '../../functions/lib/util/lists.ts';
import { is, isIn } from '../../functions/lib/util/rsql.ts';
import { type Check, collect, failed, independently, ok, warning } from './check.ts';

// `doctor` checks what is assumed of Polaris itself, so it alone uses the client behind the source.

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
