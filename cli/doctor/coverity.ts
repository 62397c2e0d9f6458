import type { Finding } from '../../functions/lib/model/finding.ts';
import type { Project } from '../../functions/lib/model/project.ts';
import { REPORT_IT } from '../../functions/lib/model/source.ts';
import { WHOLE_PORTFOLIO } from '../../functions/lib/policy/scope.ts';
import { type Invocation, type Job, jobFor } from '../../functions/lib/runtime/job.ts';
import { coveritySettings } from '../../functions/lib/runtime/sources.ts';
import { connectCoverity, type Coverity } from '../../functions/lib/sources/coverity/api.ts';
import { readEvents, readOwners } from '../../functions/lib/sources/coverity/findings.ts';
import { probe } from '../../functions/lib/sources/coverity/issues.ts';
import { listProjects } from '../../functions/lib/sources/coverity/projects.ts';
import { listLatestRuns } from '../../functions/lib/sources/coverity/record.ts';
import { isNotFound, RetryLater, ServiceError } from '../../functions/lib/util/errors.ts';
import { groupBy, mapConcurrently } from '../../functions/lib/util/lists.ts';
import { plural } from '../../functions/lib/util/text.ts';
import { type Check, emptyScope, failed, independently, namesOf, ok, warning } from './check.ts';

/** Rules and deadlines depend on these facts, and no published response of Coverity shows their shape. */
const FACTS: Record<string, (finding: Finding) => unknown> = {
  'a severity': ({ severity }) => severity,
  'a path': ({ path }) => path,
  'a type': ({ type }) => type,
  'a CWE': ({ cwes }) => cwes[0],
};

async function* checkHistory({ source, name }: Job, findings: Finding[]): AsyncGenerator<Check> {
  const triaged = findings.find(({ triage }) => triage.status !== 'not-triaged');
  const sample = triaged ?? findings[0];
  const history = sample ? await source.readTriageHistory(sample) : [];
  if (!triaged) yield warning(`No issue in ${name} has been triaged, so what a triage history holds was not checked.`);
  else if (history.some(({ status }) => status)) yield ok(`The triage history of finding ${triaged.id} can be read.`);
  else
    yield failed(
      `The history of finding ${triaged.id} does not show its status, so a person's change could be overwritten unnoticed. ${REPORT_IT}`,
    );
}

async function* checkLine(coverity: Coverity, finding: Finding): AsyncGenerator<Check> {
  yield (await readEvents(coverity, finding))?.line
    ? ok(`The line of finding ${finding.id} can be read.`)
    : warning(`Coverity gives no line for finding ${finding.id}, so tickets may name only the file. ${REPORT_IT}`);
}

async function* checkOwnerList(coverity: Coverity, { project, branch }: Finding): AsyncGenerator<Check> {
  if (!coverity.setsOwners || !branch) return;
  const { size } = await readOwners(coverity, { project, branch });
  yield ok(`Owners can be read: ${plural(size, 'open issue')} on "${branch.name}" with one.`);
}

/** Reads one project as a pass does. */
async function* checkProject(job: Job, coverity: Coverity): AsyncGenerator<Check> {
  await job.source.recordScans?.(job, 'full');
  const found = await job.source.read(job.project, { all: true });
  const findings = [...found.findings.values()].map(([finding]) => finding);
  const [lost] = found.unreadable;
  if (lost)
    yield failed(
      `${plural(found.unreadable.length, 'finding')} in ${job.name} cannot be read: ${lost.why}. ${REPORT_IT}`,
    );
  const [first] = findings;
  if (!first) return;
  const dismissed = findings.filter(({ triage }) => triage.status === 'dismissed').length;
  yield ok(`${job.name} has ${plural(findings.length, 'finding')}, ${dismissed} of them dismissed.`);
  for (const [fact, valueOf] of Object.entries(FACTS))
    if (!findings.some(valueOf))
      yield warning(`No finding in ${job.name} has ${fact}, so no rule can match on it. ${REPORT_IT}`);
  yield* independently(checkHistory(job, findings), checkLine(coverity, first), checkOwnerList(coverity, first));
}

/** One request for each project. A project that the token may not read fails every pass. */
async function* checkEach(invocation: Invocation, coverity: Coverity, projects: Project[]): AsyncGenerator<Check> {
  const results = await mapConcurrently(projects, coverity.concurrency, async (project) => {
    const [branch] = project.branches;
    try {
      return { project, hasIssues: branch && (await probe(coverity, { project, branch })).issues.length > 0 };
    } catch (error) {
      if (isNotFound(error) || error instanceof RetryLater) return { project };
      if (!(error instanceof ServiceError)) throw error;
      return { project, why: error.message };
    }
  });
  for (const [why, alike] of groupBy(results, (result) => result.why))
    if (why) yield failed(`The issues of ${namesOf(alike.map(({ project }) => project))} cannot be read. ${why}`);
  const sample = results.find(({ hasIssues }) => hasIssues);
  if (sample) yield* checkProject(jobFor(invocation, sample.project), coverity);
  else yield warning('No Coverity project in scope lists an open issue now, so reading them was not tried.');
}

async function* checkRuns(coverity: Coverity): AsyncGenerator<Check> {
  const { scans } = await listLatestRuns(coverity, new Set());
  yield ok(`A poll can list the latest runs: ${plural(scans.length, 'project')} with one.`);
}

export async function* checkCoverity(invocation: Invocation): AsyncGenerator<Check> {
  const coverity = connectCoverity(coveritySettings(invocation.runtime));
  const { projects, warnings } = await listProjects(coverity);
  yield ok(`Coverity at ${coverity.url} accepts COVERITY_API_TOKEN.`);
  yield* warnings.map(warning);
  if (projects.length === 0) throw emptyScope('coverity', (await listProjects(coverity, WHOLE_PORTFOLIO)).projects);
  yield ok(`The scope matches ${plural(projects.length, 'project')} in Coverity: ${namesOf(projects)}.`);
  yield* independently(checkRuns(coverity), checkEach(invocation, coverity, projects));
}
